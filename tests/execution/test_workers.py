"""The life of worker processes: stuck replications, logs, leaks and threads."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import simprune as sp
from helpers import (
    GRIDS,
    SLEEPER,
    answer,
    assert_same_state,
    is_gone,
    noisy,
    noisy_blocks,
    run_python,
    seed_of,
    small_study,
    wait_until,
)
from simprune._execution import available_cores, child, scheduler

pytestmark = [pytest.mark.usefixtures("doubts_expected"), pytest.mark.slow]

ONE = {"systems": [0.0]}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(scheduler, "_PATIENCE", 0.3)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("where", ["processes", "threads"])
def test_a_call_ends_though_all_that_is_not_needed_is_stuck(where):
    serial = small_study(**ONE)
    expected = answer(serial.check(GRIDS))
    # Threads cannot be ended, so they are left one to work with.
    count = 200 if where == "processes" else 1
    stuck = {seed_of(0, serial.replications + n, **ONE) for n in range(count)}
    over = threading.Event()
    wait = (lambda: time.sleep(600)) if where == "processes" else over.wait

    def simulator(mean, rng):
        if sp.integer_seed(rng) in stuck:
            wait()
        return noisy(mean, rng)

    with ThreadPoolExecutor(2) as threads:
        options = {"workers": 2} if where == "processes" else {"executor": threads}
        try:
            with small_study(simulator, **ONE, **options) as study:
                assert answer(study.check(GRIDS, timeout=120)) == expected
        finally:
            over.set()
    assert_same_state(study, serial)


@pytest.mark.usefixtures("impatient")
def test_a_timeout_leaves_work_under_way_and_the_next_call_takes_it_over():
    gate, runs = threading.Event(), []

    def simulator(mean, rng):
        runs.append(sp.integer_seed(rng))
        gate.wait()
        return noisy(mean, rng)

    with ThreadPoolExecutor(3) as threads:
        study = small_study(simulator, executor=threads, verify=False)
        try:
            wait_until(lambda: study.check(GRIDS, timeout=0.05).complete or len(runs) == 3)
            assert not study.check(GRIDS, timeout=0.05).replications
        finally:
            gate.set()
        assert study.check(GRIDS).complete
    assert [runs.count(seed) for seed in runs[:3]] == [1, 1, 1]
    serial = small_study()
    serial.check(GRIDS)
    assert_same_state(study, serial)


@pytest.mark.parametrize("workers", [None, 2])
def test_replication_timeout_ends_a_replication_with_its_subprocess(workers, tmp_path):
    target, mended = seed_of(2, 23), tmp_path / "mended"

    def simulator(mean, rng):
        if sp.integer_seed(rng) == target and not mended.exists():
            program = subprocess.Popen(SLEEPER)
            (tmp_path / str(program.pid)).touch()
            program.wait()
        return noisy(mean, rng)

    serial = small_study()
    with small_study(simulator, workers=workers, replication_timeout=1.5) as study:
        with pytest.raises(sp.SimulatorError, match=r"replication_timeout=1\.5") as caught:
            study.check(GRIDS)
        assert (caught.value.system, caught.value.replication) == (2, 23)
        programs = [int(mark.name) for mark in tmp_path.iterdir()]
        assert programs
        wait_until(lambda: all(map(is_gone, programs)))
        mended.touch()
        assert answer(study.check(GRIDS)) == answer(serial.check(GRIDS))
    assert_same_state(study, serial)


def test_closing_keeps_logs_and_prints_and_leaves_no_process(tmp_path):
    (tmp_path / "logged.py").write_text(
        "import atexit, os\n"
        "log = open(f'log{os.getpid()}', 'w')\n"
        "def run(mean, rng):\n"
        "    atexit.register(log.write, 'e'); log.write('r')\n"
        "    print('p', end=''); os.write(1, b'd')\n"
        "    return rng.normal(mean, size=2)\n"
    )
    source = """
        import contextlib, logged, psutil
        from helpers import GRIDS, small_study
        with open("printed", "w") as file, contextlib.redirect_stdout(file):
            with small_study(logged.run, workers=2, verify=False) as study:
                study.check(GRIDS)
        print(study.simulated, len(psutil.Process().children(recursive=True)))
    """
    simulated, left = map(int, run_python(source, cwd=tmp_path).split())
    written = "".join(each.read_text() for each in tmp_path.glob("log[0-9]*"))
    written += (tmp_path / "printed").read_text()
    assert len({written.count(letter) for letter in "repd"}) == 1
    assert written.count("r") >= simulated > 0 == left


def test_a_leaking_worker_is_renewed(monkeypatch, tmp_path):
    monkeypatch.setattr(child, "_LARGEST_LEAK", 8 << 20)

    def leaks(mean, rng):
        vars(sys).setdefault("leaked", []).append(b"x" * (1 << 20))
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.02)
        return noisy(mean, rng)

    with small_study(leaks, **ONE, n0=40, workers=2, verify=False) as study:
        study.check(GRIDS, max_replications=40)
    pids = [int(mark.name) for mark in tmp_path.iterdir()]
    assert len(pids) > 2
    assert not any(map(psutil.pid_exists, pids))


@pytest.mark.parametrize("chosen", [None, 3])
def test_workers_share_the_cores_unless_the_user_has_chosen(chosen, monkeypatch):
    names = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"]
    for name in names:
        monkeypatch.delenv(name, raising=False)
    if chosen:
        monkeypatch.setenv(names[0], str(chosen))

    def threads(*_):
        return [int(os.environ.get(name, 0)) for name in names]

    with small_study(threads, **ONE, workers=2, verify=False) as study:
        study.check(GRIDS)
    share = max(1, available_cores() // 2)
    assert study.summary()["mean"].tolist() == ([chosen, 0] if chosen else [share, share])


@pytest.mark.parametrize("reopened", [False, True])
def test_bad_values_that_were_run_ahead_are_not_blamed_on_a_mended_model(reopened, tmp_path):
    broken = [True]

    @sp.vectorized
    def simulator(mean, rng, n):
        rows = noisy_blocks(mean, rng, n)
        rows[-1] = np.nan if broken else rows[-1]
        return rows

    study, unbroken = (
        small_study(simulator, n0=5, path=tmp_path / "s"),
        small_study(noisy_blocks, n0=5),
    )
    # Every system stops short of the NaN at the end of its first block.
    assert study.check({"a": 1000}).replications < study.simulated - 5
    if not reopened:
        with pytest.raises(sp.SimulatorError, match="NaN"):
            study.check(GRIDS)
    broken.clear()
    if reopened:
        study = small_study(simulator, n0=5, path=tmp_path / "s")
    assert answer(study.check(GRIDS)) == answer(unbroken.check(GRIDS))
