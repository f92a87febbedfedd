"""What pairs save, how often they err, and how they scale.

Prints tables of docs/reference/benchmarks.md and docs/reference/method.md. Run with `make bench`,
and with `make error-rates` for the errors.
"""

import math
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import NormalDist

import numpy as np

import simprune as sp
from choosing import kn
from error_rates import print_row, print_tables

CORRELATIONS = (0, 0.5, 0.9)
DECLARED = 'normal, `tail="normal"`'  # has no guard for skewness, so errors come nearest to alpha


def correlated(means, correlation, seed):
    """Unit normals. Row n holds replication n of every system, and is the same for every method."""
    rows, rng = [], np.random.default_rng(seed)

    def first(count):
        while len(rows) < count:
            shared, own = rng.normal(size=(1000, 1)), rng.normal(size=(1000, len(means)))
            rows.extend(means + math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * own)
        return rows

    return first


def best_of(first, tolerance, paired):
    """From recorded rows, of which it takes more until they suffice."""
    options = {"constraints": [sp.AtMost("y", tolerance)], "bounds": "adaptive", "paired": paired}
    count = 2000
    while True:
        choice = sp.Study(sp.Recorded(np.transpose(first(count))), **options).best("y")
        if choice.complete and choice.to_frame().r[0] < count:
            return choice.replications
        count *= 4


def against_kn(seeds=24):
    print_row("means", "tolerance", "systems", *(f"correlation {each}" for each in CORRELATIONS))
    print_row("---", *["---:"] * 5)
    spaced, behind = "evenly spaced, 0.2 apart", "all but one 0.2 behind"
    layouts = [(spaced, 0.2, 10), (behind, 0.2, 10), (behind, 0.2, 100)]
    for name, tolerance, k in [*layouts, (spaced, 0.02, 10), (spaced, 0.02, 100)]:
        means, cells = 0.2 * (np.arange(k) if name == spaced else np.minimum(np.arange(k), 1)), []
        for correlation in CORRELATIONS:
            counts = []
            for seed in range(seeds if k == 10 else seeds // 3):
                first = correlated(means, correlation, seed)
                ours = [best_of(first, tolerance, paired) for paired in (False, True)]
                counts.append([*ours, kn(lambda n, first=first: first(n + 1)[n], tolerance)[1]])
            cells.append("; ".join(f"{count:,.0f}" for count in np.mean(counts, axis=0)))
        print_row(name, tolerance, k, *cells)


def flow_line(seeds=1):
    print_row("flow line", "replications", "seconds", "right by the exact means")
    print_row("---", *["---:"] * 3)
    line = sp.models.FlowLine()
    exact, began = line.exact_means()[:, 0], time.perf_counter()
    options = {"constraints": [sp.AtLeast("throughput", 0.1)], "paired": True}
    choices = [sp.Study(line, **options, seed=1 + seed).best("throughput") for seed in range(seeds)]
    right = sum(exact[choice.index] >= exact.max() - 0.1 for choice in choices)
    print_row(
        "with pairs",
        f"{np.mean([choice.replications for choice in choices]):,.0f}",
        f"{(time.perf_counter() - began) / seeds:.2g}",
        f"{right} of {seeds}",
    )


def scaling(rounds=5):
    """Medians of the rounds. Memory is the process's growth, which includes the kernel's."""
    print_row("call", "replications", "processor time", "memory")
    print_row("---", *["---:"] * 3)
    for call in ("best", "compare"):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            costs = list(pool.map(cost_of, [call] * 2 * rounds, (1000, 10_000) * rounds))
        ratios = np.median(np.divide(costs[1::2], costs[::2]), axis=0)
        print_row(f"`{call}`", *(f"{ratio:.1f}x" for ratio in ratios))


def cost_of(call, systems):
    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    rng = np.random.default_rng(1)
    data = rng.normal(0, 0.3, (systems, 1500))
    data += rng.normal(size=1500)
    data += np.linspace(0, 2, systems)[:, None]
    began, before = time.process_time(), peak()
    study = sp.Study(sp.Recorded(data), constraints=[sp.AtMost("y", 0.3)], paired=True, workers=1)
    result = study.best("y") if call == "best" else study.compare(systems // 2)
    assert result.complete
    return study.replications, time.process_time() - began, peak() - before


def queue_wait(scores):
    """The waits that rank as these normal scores do."""
    return _WAITS[np.searchsorted(_SCORES, scores)]


def _waits(count=50_000, load=0.7):
    """An M/M/1 queue's mean waits of 20 customers, ascending, with mean 0 and variance 1."""
    rng = np.random.default_rng(0)
    wait, total = rng.exponential(1 / (1 - load), count) * (rng.random(count) < load), 0
    for _ in range(20):
        total = total + wait
        wait = np.maximum(0, wait + rng.exponential(1, count) - rng.exponential(1 / load, count))
    return np.sort((total - total.mean()) / total.std())


_WAITS = _waits()
_SCORES = np.array([NormalDist().inv_cdf(rank / len(_WAITS)) for rank in range(1, len(_WAITS))])


def noise(shape, correlation, systems, count, rng):
    """Of mean 0. A negative correlation holds between odd and even systems."""
    if shape == "zero in 95% of runs":
        differs = rng.random((systems, count)) < 0.05
        jumps = differs * rng.exponential(3, (systems, count)) * (np.arange(systems) % 2)[:, None]
        return queue_wait(rng.normal(size=count)) + jumps - 0.15 * (np.arange(systems) % 2)[:, None]
    signs = np.where(np.arange(systems) % 2, math.copysign(1, correlation), 1)[:, None]
    scores = math.sqrt(abs(correlation)) * signs * rng.normal(size=count)
    scores += math.sqrt(1 - abs(correlation)) * rng.normal(size=(systems, count))
    return queue_wait(scores) if shape == "queue" else scores


def errors_of_pairs(shape, correlation, systems, seed, tolerance=0.5):
    """Whether a comparison was wrong, a difference missed, and a choice wrong.

    Half of the systems are equal, and the others just over a tolerance behind. The baseline is
    the one that looks best after the first stage, and then the one that looks worst.
    """
    rng, means = np.random.default_rng(seed), 1.001 * tolerance * (np.arange(systems) % 2)
    data = sp.Recorded(means[:, None] + noise(shape, correlation, systems, 1500, rng))
    constraint = sp.AtMost("y", tolerance, tail="normal" if shape == DECLARED else None)
    study, racing = (sp.Study(data, constraints=[constraint], n0=20, paired=True) for _ in "ab")
    looks, is_wrong, is_missed = study.replicate(20).to_frame()["mean"], False, False
    for baseline in (looks.argmin(), looks.argmax()):
        rows = study.compare(baseline).to_frame()
        truth = means[rows.system] - means[baseline]
        is_right = {"better": truth < 0, "worse": truth > 0, "same": abs(truth) <= tolerance}
        is_wrong |= any(((rows.verdict == word) & ~right).any() for word, right in is_right.items())
        is_missed |= not ((rows.low <= truth) & (truth <= rows.high)).all()
    choice = racing.best("y")
    assert choice.complete
    return is_wrong, is_missed, means[choice.index] > 0


def errors(runs=((2, 400), (20, 200), (200, 60))):
    print_row("outputs", "correlation", *(f"{systems} systems" for systems, _ in runs))
    print_row("---", *["---:"] * (1 + len(runs)))
    cases = [(shape, each) for shape in ("normal", "queue") for each in (0, 0.9, -0.5)]
    for shape, correlation in [*cases, ("zero in 95% of runs", ""), (DECLARED, 0.9)]:
        with warnings.catch_warnings(action="ignore", category=sp.GuaranteeWarning):
            rates = [
                np.mean(
                    [errors_of_pairs(shape, correlation, k, seed) for seed in range(count)], axis=0
                )
                for k, count in runs
            ]
        print_row(
            shape, correlation, *("; ".join(f"{rate:.1%}" for rate in each) for each in rates)
        )


def main():
    tables = {"kn": against_kn, "flow-line": flow_line, "scaling": scaling, "errors": errors}
    print_tables(tables, ["kn", "flow-line", "scaling"], __doc__)


if __name__ == "__main__":
    main()
