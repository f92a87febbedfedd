"""Error rates and costs at the hardest thresholds, on outputs that are not normal.

Prints the table in docs/non-normal.md. Run with `make error-rates`.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import simprune as sp

ALPHA, BATCH, CUSTOMERS, LOAD = 0.05, 50, 20, 0.7


@dataclass(frozen=True)
class Output:
    name: str
    draw: Callable
    mean: float
    tolerance: float
    support: tuple | None = None


def mm1_wait(rng, n):
    """The mean wait of consecutive customers, the first of whom meets the steady state."""
    wait = (rng.random(n) < LOAD) * rng.exponential(1 / (1 - LOAD), n)
    total = np.zeros(n)
    for _ in range(CUSTOMERS):
        total += wait
        wait = np.maximum(0, wait + rng.exponential(1, n) - rng.exponential(1 / LOAD, n))
    return total / CUSTOMERS


def bernoulli(p, tolerance):
    return Output(f"Bernoulli, p = {p}", lambda rng, n: rng.random(n) < p, p, tolerance, (0, 1))


OUTPUTS = [
    Output("normal", lambda rng, n: rng.normal(size=n), 0, 0.1),
    Output("exponential", lambda rng, n: rng.exponential(size=n), 1, 0.1),
    Output("lognormal", lambda rng, n: rng.lognormal(size=n), math.exp(0.5), 0.2),
    bernoulli(0.001, 0.0005),
    bernoulli(0.02, 0.01),
    bernoulli(0.06, 0.01),
    bernoulli(0.5, 0.05),
    Output("M/M/1 wait", mm1_wait, LOAD / (1 - LOAD), 0.25),
]


def measure(output, method, runs):
    """The share of runs with a wrong decision, the mean replications, and the share that warned."""
    simulator = sp.vectorized(lambda _, rng, n: output.draw(rng, n))
    constraint = sp.AtMost(
        "y", output.tolerance, support=output.support if method == "support" else None
    )
    thresholds = {"y": [output.mean - output.tolerance, output.mean + output.tolerance]}
    outcomes = []
    for seed in range(runs):
        batch = BATCH if method == "batch" else 1
        study = sp.Study(
            simulator, systems=[0], constraints=[constraint], alpha=ALPHA, batch=batch, seed=seed
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sp.GuaranteeWarning)
            is_wrong = study.check(thresholds).decisions["y"].tolist() != [[0, 1]]
        outcomes.append((is_wrong, study.replications, bool(caught)))
    return np.mean(outcomes, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4000)
    runs = parser.parse_args().runs
    print(
        "| output | tolerance | method | wrong | std. error | replications | warned | within 5% |"
    )
    print("| --- | ---: | --- | ---: | ---: | ---: | ---: | --- |")
    for output in OUTPUTS:
        for method in ["default", "batch", "support"][: 3 if output.support else 2]:
            wrong, replications, warned = measure(output, method, runs)
            error = math.sqrt(wrong * (1 - wrong) / runs)
            verdict = (
                "yes"
                if wrong <= ALPHA
                else "borderline"
                if wrong - 2 * error <= ALPHA
                else "**no**"
            )
            cells = [output.name, output.tolerance, method, f"{wrong:.1%}", f"{error:.1%}"]
            cells += [f"{replications:,.0f}", f"{warned:.0%}", verdict]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
