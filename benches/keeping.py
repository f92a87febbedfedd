"""What it costs to keep every run. Run it with no arguments, or with benchmarks' names."""

import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import simprune as sp
from harness import costs, duration, medians, row, run
from simprune._state.runs import RunStore

NAMES = [f"y{index}" for index in range(10)]


def ten_outputs(_, rng):
    return dict(zip(NAMES, rng.random(10).tolist(), strict=True))


def study_of(systems, path=None):
    constraints = [sp.AtMost("y0", 0.01)]
    options = {"bounds": "adaptive", "seed": 1, "path": path, "verify": False}
    return sp.Study(ten_outputs, systems=range(systems), constraints=constraints, **options)


def overhead():
    """The store's part includes reading the result, which a study must do in any case."""

    def simulator(mean, rng):
        return {"y": mean + rng.standard_normal()}

    rng, count = np.random.Generator(np.random.Philox(1)), 100_000

    def whole():
        study = sp.Study(simulator, systems=[0.0] * 20, constraints=[sp.AtMost("y", 1)], seed=1)
        return study.replicate(count // 20).replications

    def alone():
        for _ in range(count):
            simulator(0.0, rng)
        return count

    def offer(result):
        add = RunStore(["y"]).store.add_result
        for replication in range(count):
            add(0, replication, result)
        return count

    cases = {"kept": lambda: offer({"y": 0.5}), "declined": lambda: offer(())}
    times = medians({"whole": whole, "alone": alone, **cases}, 9)
    keeping = times["kept"] - times["declined"]
    rest = times["whole"] - times["alone"] - keeping
    costs("a plain simulator's overhead", rest + keeping, "without keeping", rest, at_most=1.15)


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096


def measure_a_million(systems, path):
    with study_of(systems, path) as study:
        study.replicate(1)
        before = resident()
        for count in np.unique(np.geomspace(2, 10**6 // systems, 12).round()):
            study.replicate(count)
        grown = resident() - before
    import pandas  # noqa: F401

    began = time.perf_counter()
    assert study.runs().shape == (10**6, 13)
    print(grown / 1e6, Path(path).stat().st_size / 1e6, time.perf_counter() - began)


def million():
    """Each in a process of its own, for its memory."""
    for systems in (100, 20_000):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, __file__, "--million", str(systems), f"{folder}/study"]
            memory, disk, seconds = map(float, subprocess.check_output(command).split())
        work = f"a million runs of 10 outputs, {systems:,} systems"
        row(f"{work}: memory", "", "", memory, at_most=120, unit=" MB")
        row("the same: file", "", "", disk, at_most=120, unit=" MB")
        row("the same: `runs()`", duration(seconds), "", seconds, at_most=3, unit=" s")


def saving():
    with tempfile.TemporaryDirectory() as folder:
        cases = {}
        for held in (10, 10_000):
            study = study_of(100, f"{folder}/{held}")
            study.replicate(held)

            def more(study=study, counts=itertools.count(held + 1)):  # noqa: B008
                study.replicate(next(counts))
                return 1

            cases[held] = more
        times = medians(cases, 15)
    costs("saving 100 runs after a million", times[10_000], "after 1,000", times[10], at_most=1.5)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--million"]:
        measure_a_million(int(sys.argv[2]), sys.argv[3])
    else:
        run([overhead, million, saving], sys.argv[1:])
