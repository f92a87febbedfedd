"""Worker processes, the scheduler's ceiling and the cost of saving. Run with `make bench`."""

import contextlib
import logging
import statistics
import sys
import tempfile
import time
import uuid
from concurrent.futures import Executor, Future
from pathlib import Path

import numpy as np

import harness
import simprune as sp
from harness import costs, duration, faster, medians, row
from simprune._paper import inventory as paper

THRESHOLDS = {"y": [0.25, 0.75]}


def busy(mean, rng):
    """Five milliseconds of processor time, however many processes share the cores."""
    end = time.thread_time() + 0.005
    while time.thread_time() < end:
        pass
    return mean + rng.standard_normal()


def sleeping(mean, rng):
    time.sleep(0.02)
    return mean + rng.standard_normal()


def study_of(simulator, systems, tolerance, **options):
    return sp.Study(
        simulator,
        systems=systems,
        constraints=[sp.AtMost("y", tolerance)],
        seed=1,
        progress=False,
        **options,
    )


def consumed(*arguments, **options):
    """Starting and ending the workers is part of the cost."""
    with study_of(*arguments, **options) as study:
        return study.check(THRESHOLDS).replications


@contextlib.contextmanager
def dask_client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def processes():
    """Runs of about 20 seconds in series, and the fixed cost that shorter ones would feel."""
    problems = {"30 systems": (np.linspace(0, 1, 30), 0.25), "one hard system": ([0.25], 0.02)}
    for name, problem in problems.items():
        times = medians(
            {n: lambda n=n, problem=problem: consumed(busy, *problem, workers=n) for n in (1, 2)},
            rounds=3,
        )
        faster(f"5 ms simulator, {name}, two workers", times[2], "serial", times[1], at_least=1.8)

    def start():
        with study_of(busy, [0.25], 0.02, workers=2) as study:
            return study.check(THRESHOLDS, max_replications=2).replications / 2

    seconds = medians({"start": start})["start"]
    row("starting and ending two workers, in all", duration(seconds), "", seconds, unit=" s")


def cluster():
    problem = busy, np.linspace(0, 1, 30), 0.25
    with dask_client() as client:
        cases = {
            "dask": lambda: consumed(*problem, executor=client),
            "serial": lambda: consumed(*problem),
        }
        times = medians(cases, rounds=3)
    faster("5 ms simulator, 30 systems, two Dask workers", times["dask"], "serial", times["serial"])


def many_workers():
    grids = {"y": np.linspace(-1, 1, 9)}
    problems = {
        "check, 100 systems": (np.linspace(0, 1, 100), 0.25, lambda study: study.check(THRESHOLDS)),
        "check, one hard system": ([0.25], 0.02, lambda study: study.check(THRESHOLDS)),
        "tighten, 100 systems": (np.linspace(0, 1, 100), 0.12, lambda study: study.tighten(grids)),
    }
    for name, (systems, tolerance, call) in problems.items():
        shares = []
        for _ in range(3):
            with study_of(sleeping, systems, tolerance, workers=32) as study:
                # Starts the workers, which takes seconds where 32 interpreters share two cores.
                while len(study.history) < 1 or study.simulated < 32:
                    study.check(THRESHOLDS, max_replications=32)
                before = study.simulated
                call(study)
                busy_share = 0.02 * (study.simulated - before) / (32 * study.history[-1].seconds)
                shares.append((100 * busy_share, 100 * (1 - study.replications / study.simulated)))
        busy_share, unused = map(statistics.median, zip(*shares, strict=True))
        work, done = f"20 ms sleeper, 32 workers, {name}", f"{study.replications:,}"
        row(f"{work}: busy", done, "", busy_share, at_least=85, unit="%")
        row(f"{work}: unused", done, "", unused, at_most=10, unit="%")


class Instant(Executor):
    """Runs a task at once and reports each replication as slow, so that a task holds just one."""

    def __init__(self):
        self.tasks, self.inside = 0, 0.0

    def submit(self, function, *arguments):
        began, future = time.perf_counter(), Future()
        outcome = function(*arguments)
        outcome.seconds = 10.0 * sum(map(len, outcome.rows))
        future.set_result(outcome)
        self.tasks += 1
        self.inside += time.perf_counter() - began
        return future


def ceiling():
    """The scheduler's own time per task. No replication is slow, so nothing else limits it."""

    def quick(mean, rng):
        return mean + rng.standard_normal()

    for workers in (1, 1000):
        rates = []
        for _ in range(3):
            executor = Instant()
            study = study_of(
                quick, np.linspace(0, 1, 1000), 0.25, executor=executor, workers=workers
            )
            study.check(THRESHOLDS, timeout=3)
            rates.append(executor.tasks / (study.history[-1].seconds - executor.inside))
        rate = statistics.median(rates)
        row(
            f"scheduler alone, k = 1,000, results {workers:,} at a time",
            duration(1 / rate),
            "",
            rate,
            unit=" tasks/s",
        )
    with dask_client() as client:
        executor = client.get_executor(pure=False)
        seconds = medians({"dask": lambda: len(list(executor.map(abs, range(1000))))}, rounds=3)[
            "dask"
        ]
    row(
        "Dask alone, empty tasks, local cluster",
        duration(seconds),
        "",
        1 / seconds,
        unit=" tasks/s",
    )


def saving():
    with tempfile.TemporaryDirectory() as folder:
        problems = {
            "5 ms simulator": lambda path: consumed(busy, np.linspace(0, 1, 8), 0.25, path=path),
            "inventory RF, built in": lambda path: (
                paper.study(1, path=path, progress=False).check(paper.GRIDS).replications
            ),
        }
        for name, run in problems.items():
            cases = {
                "on": lambda run=run: run(Path(folder, uuid.uuid4().hex)),
                "off": lambda run=run: run(None),
            }
            times = medians(cases, rounds=3)
            costs(f"saving, {name}", times["on"], "no file", times["off"], at_most=1.05)


if __name__ == "__main__":
    harness.run([processes, cluster, many_workers, ceiling, saving], sys.argv[1:])
