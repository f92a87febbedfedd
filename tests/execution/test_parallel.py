"""One conformance suite for every way to run a Python simulator, and what can go wrong there."""

import collections
import multiprocessing
import os
import random
import subprocess
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import ciw
import numpy as np
import pytest
from distributed import Client, LocalCluster

import simprune as sp
from helpers import (
    CALLS,
    CONSTRAINTS,
    GRIDS,
    MEANS,
    OWN_CONSOLE,
    answer,
    assert_same_state,
    die,
    is_gone,
    noisy,
    noisy_blocks,
    press_ctrl_c,
    seed_of,
    small_study,
    start_python,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("doubts_expected")


def globally_seeded(mean, rng):
    ciw.seed(sp.integer_seed(rng))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1)],
        service_distributions=[ciw.dists.Exponential(2)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(6)
    records = simulation.get_all_records()
    return mean + records[-1].service_time - 0.5, mean + records[0].arrival_date - 1


CASES = {
    "plain": (noisy, {}),
    "spawning lambda": (
        lambda mean, rng: [mean + child.normal() for child in rng.spawn(2)],
        {"crn": True},
    ),
    "vectorized": (noisy_blocks, {"batch": 3}),
    "ciw": (globally_seeded, {}),
    "support": (
        lambda mean, rng: (2 * (rng.random() < mean / 2), mean + rng.normal()),
        {"constraints": [sp.AtMost("a", 0.3, support=(0, 2)), CONSTRAINTS[1]], "batch": 2},
    ),
}


@pytest.fixture(scope="module")
def dask_client():
    # Two threads a worker, on which a globally seeded model would go wrong if given the chance.
    options = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        # Any free port: the manual's example may be running on the usual one.
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def spawned_executor():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(params=["workers", "dask_client", "spawned_executor"])
def parallel(request):
    if request.param == "workers":
        return {"workers": 2}
    return {"executor": request.getfixturevalue(request.param)}


@pytest.mark.parametrize("case", CASES)
def test_parallel_equals_serial(parallel, case):
    simulator, options = CASES[case]
    serial = small_study(simulator, **options)
    with small_study(simulator, **options, **parallel) as study:
        # Each call asks for more than the last, and one study starts its workers only once.
        for call in map(CALLS.get, ("tighten", "frontier", "check")):
            expected = call(serial)
            budget = expected.replications // 2
            assert call(study, max_replications=budget).replications == budget
            assert answer(call(study)) == answer(expected)
            assert_same_state(study, serial)


def test_best_and_second_thoughts_equal_serial(parallel):
    def ask(study):
        first = study.best("cost", {"a": 1}).index
        study.add([0.6, 2.0])
        study.set_tolerances({"b": 0.2})
        return first, study.best("b", {"a": 1.1}).index, study.estimate({"a": 0.3}).replications

    constraints = [*CONSTRAINTS, sp.AtLeast("cost", known=lambda mean: mean)]
    serial = small_study(bounds="adaptive", constraints=constraints)
    with small_study(bounds="adaptive", constraints=constraints, **parallel) as study:
        assert ask(study) == ask(serial)
        assert_same_state(study, serial)


@pytest.mark.parametrize("as_executor", [False, True])
def test_dask_does_not_disturb_a_model_that_seeds_the_global_generator(dask_client, as_executor):
    def slow(_, rng):
        random.seed(sp.integer_seed(rng))
        print("A model may print.")
        # A worker draws from `random` for each heartbeat, of which it sends two a second.
        time.sleep(0.8)
        return [random.random() == random.Random(sp.integer_seed(rng)).random()] * 2

    executor = dask_client.get_executor() if as_executor else dask_client
    study = small_study(slow, systems=[0, 1], n0=2, executor=executor)
    study.check({"a": 0}, max_replications=4)
    assert study.summary()["mean"].tolist() == [1] * 4


def test_one_hard_system_fills_every_worker_and_nothing_is_run_twice():
    runs, together = collections.Counter(), threading.Barrier(8, timeout=30)

    def simulator(mean, rng):
        runs[sp.integer_seed(rng)] += 1
        # Past the first stage, eight replications must be under way at once to get through.
        if 40 < next(tickets) <= 48:
            together.wait()
        time.sleep(0.002)
        return noisy(mean, rng)

    tickets, options = iter(range(1, 10**6)), {"systems": [0], "constraints": [sp.AtMost("a", 0.1)]}
    serial = small_study(**options)
    with ThreadPoolExecutor(8) as executor:
        study = small_study(simulator, executor=executor, verify=False, **options)
        for thresholds in ({"a": 0.15}, {"a": [0, 0.05, -0.05]}):
            assert answer(study.check(thresholds)) == answer(serial.check(thresholds))
    assert set(runs.values()) == {1}
    assert study.simulated == runs.total() >= study.replications == serial.replications


class CountsArrivals:
    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        self.folder = state["folder"]
        with Path(self.folder, str(os.getpid())).open("a") as log:
            log.write("x")

    def __call__(self, mean, rng):
        return noisy(mean, rng)


def test_each_worker_loads_the_simulator_once(parallel, tmp_path):
    with small_study(CountsArrivals(tmp_path), **parallel) as study:
        study.check(GRIDS)
        study.check({"a": np.arange(0, 2, 0.1)})
    assert {log.read_text() for log in tmp_path.iterdir()} == {"x"}


def failing_at(system, replication, fault, switch):
    target = seed_of(system, replication)

    def simulator(mean, rng):
        if sp.integer_seed(rng) == target and switch.exists():
            return fault()
        return noisy(mean, rng)

    switch.touch()
    return simulator


def assert_ends_as_unbroken(study):
    unbroken = small_study()
    assert answer(study.check(GRIDS)) == answer(unbroken.check(GRIDS))
    assert_same_state(study, unbroken)


class Unpicklable(Exception):
    def __init__(self, code, detail):
        super().__init__(f"{code} {detail}")


def raise_unpicklable():
    raise Unpicklable(7, "jammed")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: (0, np.nan), type(None)),
        (raise_unpicklable, Exception),
    ],
)
def test_a_failure_in_a_worker_is_named_and_loses_nothing(parallel, fault, cause, tmp_path):
    with small_study(failing_at(2, 23, fault, tmp_path / "broken"), **parallel) as study:
        with pytest.raises(sp.SimulatorError, match=r"system 0\.8, replication 23") as caught:
            study.check(GRIDS)
        assert isinstance(caught.value.__cause__, cause)
        (tmp_path / "broken").unlink()
        assert_ends_as_unbroken(study)


class InLockstep(Executor):
    """Runs each task at once and calls it slow, so that every round runs one replication a slot."""

    def submit(self, function, *arguments):
        future, outcome = Future(), function(*arguments)
        outcome.seconds = 10.0
        future.set_result(outcome)
        return future


@pytest.mark.parametrize("fault", ["1 / 0", "(np.nan, 0)"])
def test_a_failure_past_the_stopping_stage_is_no_error(fault, tmp_path):
    def noted_fault():
        (tmp_path / "reached").touch()
        return 1 / 0 if fault == "1 / 0" else (np.nan, 0)

    serial = small_study(systems=MEANS[:1])
    expected, stop = answer(serial.check(GRIDS)), serial.replications
    target = seed_of(0, stop, systems=MEANS[:1])
    # The first round runs all the replications that are needed, and the faulty one.
    study = small_study(
        lambda mean, rng: noted_fault() if sp.integer_seed(rng) == target else noisy(mean, rng),
        systems=MEANS[:1],
        executor=InLockstep(),
        workers=stop + 1,
    )
    assert answer(study.check(GRIDS)) == expected
    assert_same_state(study, serial)
    assert (tmp_path / "reached").exists()


def test_a_model_that_holds_the_global_generators_gets_the_workers_own(parallel):
    from random import gauss

    from numpy.random import normal

    def simulator(mean, rng):
        random.seed(sp.integer_seed(rng))
        np.random.seed(sp.integer_seed(rng))  # noqa: NPY002
        return gauss(mean, 1), normal(mean)  # noqa: NPY002

    serial = small_study(simulator)
    with small_study(simulator, **parallel) as study:
        assert answer(study.check(GRIDS)) == answer(serial.check(GRIDS))
    assert_same_state(study, serial)
    assert study.diagnose().empty


@pytest.mark.parametrize("parallel", ["dask_client", "spawned_executor"], indirect=True)
def test_replication_timeout_holds_on_an_executor(parallel, tmp_path):
    simulator = failing_at(2, 23, lambda: time.sleep(600), tmp_path / "broken")
    with (
        small_study(simulator, replication_timeout=1.5, **parallel) as study,
        pytest.raises(sp.SimulatorError, match=r"1\.5 seconds at system 0\.8, replication 23"),
    ):
        study.check(GRIDS)


def test_closing_ends_a_stuck_replication_on_dask(dask_client, tmp_path):
    def endless(mean, rng):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    with small_study(endless, executor=dask_client, workers=1) as study:
        wait_until(lambda: study.check(GRIDS, timeout=0.1).complete or any(tmp_path.iterdir()))
    assert all(is_gone(int(mark.name)) for mark in tmp_path.iterdir())


@pytest.mark.parametrize("parallel", ["workers", "dask_client"], indirect=True)
def test_a_killed_workers_task_is_retried(parallel, tmp_path):
    switch = tmp_path / "broken"

    def die_once():
        switch.unlink()
        die()

    with small_study(failing_at(2, 23, die_once, switch), **parallel) as study:
        assert_ends_as_unbroken(study)
    assert not switch.exists()


@pytest.mark.parametrize("parallel", ["workers", "dask_client"], indirect=True)
def test_a_replication_that_keeps_killing_workers_is_named(parallel, tmp_path):
    with small_study(
        failing_at(2, 23, lambda: os._exit(9), tmp_path / "broken"), **parallel
    ) as study:
        with pytest.raises(
            sp.SimulatorError,
            match=r"died each of the 3 times .* system 0\.8, replication 23",
        ):
            study.check(GRIDS)
        (tmp_path / "broken").unlink()
        assert_ends_as_unbroken(study)


@pytest.mark.parametrize("stop", [press_ctrl_c, subprocess.Popen.kill])
def test_no_worker_or_child_of_one_is_left_behind(stop, tmp_path):
    source = """
        import ctypes, os, pathlib, subprocess, time
        from helpers import GRIDS, SLEEPER, WINDOWS, small_study
        folder = pathlib.Path(sys.argv[1])
        def endless(mean, rng):
            for pid in (subprocess.Popen(SLEEPER).pid, os.getpid()):
                (folder / str(pid)).touch()
            # Native code that keeps the GIL.
            ctypes.PyDLL("kernel32").Sleep(600_000) if WINDOWS else ctypes.PyDLL(None).sleep(600)
        study = small_study(endless, workers=2)
        try:
            study.check(GRIDS)
        except KeyboardInterrupt:
            time.sleep(600)
    """
    with start_python(source, tmp_path, **OWN_CONSOLE) as process:
        try:
            wait_until(lambda: len(list(tmp_path.iterdir())) == 4)
            stop(process)
            wait_until(lambda: all(is_gone(int(mark.name)) for mark in tmp_path.iterdir()))
            assert stop is not press_ctrl_c or process.poll() is None
        finally:
            process.kill()


def test_what_cannot_reach_the_workers_is_explained():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to workers"):
        small_study(lambda mean, rng: lock and noisy(mean, rng), workers=2).check(GRIDS)
    with ThreadPoolExecutor(1) as executor:
        study = small_study(executor=executor)
    with pytest.raises(sp.SimulatorError, match="executor is running"):
        study.check(GRIDS)
    with pytest.raises(ValueError, match="Python simulators only"):
        small_study(sp.models.Normal(np.zeros((5, 2)), names=["a", "b"]), executor=executor)
