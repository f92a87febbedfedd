"""What choosing the best system costs, and how often it errs.

Prints tables of docs/reference/benchmarks.md, and the errors in docs/reference/method.md.
Run with `make bench`, and with `make error-rates` for the errors.
"""

import math
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import simprune as sp
from error_rates import ALPHA, print_row, print_tables
from simprune._paper import inventory

NOISE = {
    "normal": lambda rng, size: rng.normal(size=size),
    "lognormal": lambda rng, size: (rng.lognormal(size=size) - math.exp(0.5)) / 2.161,
    "lognormal, mirrored": lambda rng, size: -NOISE["lognormal"](rng, size),
}


def kn(row, delta, n0=20):
    """Kim and Nelson's (2001) procedure with c = 1 where less is better.

    `row(n)` gives replication n of every system. Returns the choice and the replications taken.
    """
    first = np.array([row(n) for n in range(n0)])
    k = first.shape[1]
    h2 = (n0 - 1) * ((2 * ALPHA / (k - 1)) ** (-2 / (n0 - 1)) - 1)
    covariance = np.cov(first, rowvar=False)
    variances = np.add.outer(covariance.diagonal(), covariance.diagonal()) - 2 * covariance
    heights, alive, sums = h2 * variances / (2 * delta), np.arange(k), first.sum(axis=0)
    r, taken, floor = n0, n0 * k, 0.0
    while True:
        # No system can go before it trails the leader by the lowest allowance.
        lowest = max(0, floor - delta * r / 2)
        behind = np.flatnonzero(sums - sums.min() > lowest)
        allowances = np.maximum(0, heights[behind] - delta * r / 2)
        gone = behind[(sums[behind, None] - sums > allowances).any(axis=1)]
        if len(gone) or r == n0:
            kept = np.setdiff1d(np.arange(len(alive)), gone)
            alive, sums, heights = alive[kept], sums[kept], heights[np.ix_(kept, kept)]
            if len(alive) == 1:
                return alive[0], taken
            floor = heights[~np.eye(len(alive), dtype=bool)].min()
        sums = sums + row(r)[alive]
        r, taken = r + 1, taken + len(alive)


def against_kn(seeds=5):
    print_row("means", "tolerance", "systems", "KN", "`best`", "ratio")
    print_row("---", *["---:"] * 5)
    spaced, behind = "evenly spaced, 0.2 apart", "all but one 0.2 behind"
    for name, delta in [(spaced, 0.2), (behind, 0.2), (spaced, 0.02)]:
        for k in (10, 100, 1000):
            means = 0.2 * (np.arange(k) if name == spaced else np.minimum(np.arange(k), 1))
            runs = seeds * max(1, 400 // k)
            draws = (partial(np.random.default_rng(seed).normal, means) for seed in range(runs))
            theirs = np.mean([kn(lambda _, draw=draw: draw(), delta)[1] for draw in draws])
            options = {"constraints": [sp.AtMost("y1", delta)], "bounds": "adaptive"}
            studies = (
                sp.Study(sp.models.Normal(means), **options, seed=seed) for seed in range(runs)
            )
            ours = np.mean([study.best("y1").replications for study in studies])
            print_row(
                name, delta, f"{k:,}", f"{theirs:,.0f}", f"{ours:,.0f}", f"{ours / theirs:.2f}"
            )


def models(flow_seeds=3):
    print_row("problem", "replications", "target", "seconds", "right by the exact means")
    print_row("---", *["---:"] * 4)

    def row(problem, target, make, call, is_right, seeds):
        began, results = time.perf_counter(), [call(make(seed)) for seed in range(1, seeds + 1)]
        seconds, mean = (
            (time.perf_counter() - began) / seeds,
            np.mean([each.replications for each in results]),
        )
        print_row(
            problem,
            f"{mean:,.0f}",
            f"{target:,}",
            f"{seconds:.2g}",
            f"{sum(map(is_right, results))} of {seeds}",
        )

    shortage, cost = inventory.exact_means().T
    row(
        "inventory, `tighten` in equal order",
        300_000,
        inventory.adaptive_study,
        lambda study: study.tighten(inventory.GRIDS),
        lambda found: found.thresholds == {"shortage": 0.03, "cost": 116},
        10,
    )
    row(
        "inventory, least cost with shortage at most 0.03",
        260_000,
        inventory.adaptive_study,
        lambda study: study.best("cost", {"shortage": 0.03}),
        lambda choice: (
            shortage[choice.index] < 0.031
            and cost[choice.index] <= cost[shortage <= 0.029].min() + 0.1
        ),
        10,
    )
    line = sp.models.FlowLine()
    exact = line.exact_means()[:, 0]
    for name, target, tail, n0 in (
        ("57,624 designs", 3_800_000, None, 20),
        ('with `tail="normal"` and `n0=10`', 2_600_000, "normal", 10),
    ):
        options = {"constraints": [sp.AtLeast("throughput", 0.1, tail=tail)], "n0": n0}
        row(
            f"flow line, {name}",
            target,
            lambda seed, options=options: sp.Study(line, **options, bounds="adaptive", seed=seed),
            lambda study: study.best("throughput"),
            lambda choice: exact[choice.index] >= exact.max() - 0.1,
            flow_seeds,
        )


def busy_workers(workers=32, pause=0.05):
    print_row("objective", "workers busy", "run and not used")
    print_row("---", "---:", "---:")

    def sleeper(index, rng):
        time.sleep(pause)
        return rng.normal(index / 15)

    constraints = [sp.AtLeast("y", 0.3), sp.AtMost("cost", known=float)]
    for name, question in {"simulated": ("y",), "known": ("cost", {"y": 3.5})}.items():
        with ThreadPoolExecutor(workers) as executor:
            study = sp.Study(
                sleeper,
                systems=range(60),
                constraints=constraints,
                bounds="adaptive",
                seed=1,
                executor=executor,
                verify=False,
            )
            study.best(*question)
        busy = study.simulated * pause / workers / study.history[-1].seconds
        print_row(name, f"{busy:.0%}", f"{1 - study.replications / study.simulated:.0%}")


def errors_of_best(shape, rivals, adds, runs, tolerance=0.3):
    """The share of wrong choices and the mean replications, where only one choice is right.

    It meets the limit by just its tolerance. Half of its rivals are just over a tolerance behind,
    and half are far better but miss the limit by just over its tolerance. With `adds`, the study
    begins with the right system and gains the rivals in two lots, each after an answer.
    """
    over = 1.001 * tolerance
    means = np.array([(0, -tolerance), *[(over, -1), (-1, over)] * (rivals // 2)])
    simulator = sp.vectorized(lambda index, rng, n: means[index] + NOISE[shape](rng, (n, 2)))
    constraints = [sp.AtMost("objective", tolerance), sp.AtMost("limited", tolerance)]
    lots = [range(1), range(rivals // 2), range(rivals + 1)] if adds else [range(rivals + 1)]
    outcomes = []
    for seed in range(runs):
        study = sp.Study(
            simulator,
            systems=lots[0],
            constraints=constraints,
            bounds="adaptive",
            seed=seed,
            verify=False,
        )
        with warnings.catch_warnings(action="ignore", category=sp.GuaranteeWarning):
            chosen = {
                (study.add(lot), study.best("objective", {"limited": 0}).index)[1] for lot in lots
            }
        outcomes.append((chosen != {0}, study.replications))
    return np.mean(outcomes, axis=0)


def errors(runs=((2, 1000), (20, 300), (200, 60))):
    print_row("outputs", "rivals", *(f"{rivals} rivals" for rivals, _ in runs))
    print_row("---", "---", *["---:"] * len(runs))
    for shape in NOISE:
        for adds in (False, True):
            rates = [errors_of_best(shape, rivals, adds, count)[0] for rivals, count in runs]
            print_row(
                shape,
                "added after looking" if adds else "there from the start",
                *(f"{rate:.1%}" for rate in rates),
            )


def main():
    tables = {"models": models, "kn": against_kn, "workers": busy_workers, "errors": errors}
    print_tables(tables, ["models", "kn", "workers"], __doc__)


if __name__ == "__main__":
    main()
