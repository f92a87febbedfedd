"""Replications and models that are not what they seem: cut short, edited, or partly timed."""

import contextlib
import itertools
import os
import signal
import time
import types

import numpy as np
import pytest

import simprune as sp
from helpers import GRIDS, assert_same_state, noisy, small_study


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.simprune"


@contextlib.contextmanager
def handled(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, before)


def leave(*_):
    raise SystemExit(5)


def carries_on():
    return np.full((20, 2), 25.0)


def complains():
    raise RuntimeError("training was interrupted")


@pytest.mark.parametrize("is_vectorized", [False, True])
@pytest.mark.parametrize(
    ("number", "handler", "stop", "reaction"),
    [
        (signal.SIGINT, signal.default_int_handler, KeyboardInterrupt, carries_on),
        (signal.SIGINT, signal.default_int_handler, KeyboardInterrupt, complains),
        (signal.SIGTERM, leave, SystemExit, carries_on),
    ],
)
def test_a_run_that_swallows_an_interrupt_is_not_kept(
    number, handler, stop, reaction, is_vectorized, path
):
    def model(interrupted_call):
        calls = itertools.count()

        def block(mean, rng, n):
            try:
                if next(calls) == interrupted_call:
                    signal.raise_signal(number)
            except BaseException:
                return reaction()
            return mean + rng.normal(size=(n, 2))

        return sp.vectorized(block) if is_vectorized else lambda mean, rng: block(mean, rng, 1)[0]

    with handled(number, handler), small_study(model(3), path=path) as study, pytest.raises(stop):
        study.check(GRIDS)
    with small_study(model(None), path=path) as resumed:
        resumed.check(GRIDS)
    unbroken = small_study(model(None))
    unbroken.check(GRIDS)
    assert_same_state(resumed, unbroken)


@pytest.mark.slow
def test_a_run_that_swallows_its_timeout_is_not_kept():
    def model(mean, rng):
        with contextlib.suppress(BaseException):
            time.sleep(60)
        return 25, 25

    with small_study(model, replication_timeout=0.3) as study:
        with pytest.raises(sp.SimulatorError, match="replication_timeout"):
            study.replicate(1, systems=[0])
        assert study.simulated == 0


def staffing(settings, **options):
    return sp.Study(
        lambda servers, rng: rng.normal(settings.demand / servers),
        systems=range(1, 9),
        constraints=[sp.AtMost("wait", 0.1), sp.AtMost("cost", known=lambda servers: servers)],
        bounds="adaptive",
        seed=1,
        **options,
    )


@pytest.mark.parametrize("workers", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_setting_changed_between_calls_is_refused_until_it_is_undone(workers):
    settings = types.SimpleNamespace(demand=10)
    with staffing(settings, workers=workers) as study:
        assert study.best("cost", {"wait": 4}).system == 3
        settings.demand, before = 5, study.replications
        for limit in (4, 2.2):
            with pytest.raises(sp.StudyFileError, match=r"changed since .* undo the change"):
                study.best("cost", {"wait": limit})
        assert study.replications == before
        settings.demand = 10
        assert study.best("cost", {"wait": 2.2}).system == 5


def test_an_edit_to_the_winner_alone_is_seen_on_resume_and_between_calls(path):
    extra = [0]

    def cost(policy, rng):
        return rng.normal(abs(policy - 3) + extra[0] * (policy == 3))

    options = {"systems": range(10), "constraints": [sp.AtMost("cost", 0.2)], "bounds": "adaptive"}
    study = sp.Study(cost, **options, seed=1, path=path)
    assert study.best("cost").system == 3
    extra[0] = 50
    for again in (lambda: study.best("cost"), lambda: sp.Study(cost, **options, path=path)):
        with pytest.raises(sp.StudyFileError, match="for system 3 was"):
            again()


def test_a_change_to_a_rare_event_is_seen_in_the_run_that_had_one():
    risk = [0.05]
    constraints = [sp.AtMost("late", 0.02, support=(0, 1))]
    study = sp.Study(
        lambda _, rng: rng.random() < risk[0], systems=[0], constraints=constraints, seed=1
    )
    study.replicate(100)
    risk[0] = 1e-6
    with pytest.raises(sp.StudyFileError, match=r"replication \d+ of 'late'.* was 1 and is now 0"):
        study.replicate(200)


def test_a_system_that_is_written_another_way_is_replayed_on_resume(path):
    def model(features, rng):
        return noisy(features if type(features) is int else 10 * features, rng)

    with small_study(model, systems=range(9), path=path) as study:
        study.replicate(20)
    with pytest.raises(sp.StudyFileError, match=r"system 1 was written 1 and is now written 1\.0"):
        small_study(model, systems=[0, 1.0, *range(2, 9)], path=path)


def test_a_call_that_times_out_is_checked_too():
    calls = itertools.count()

    def model(mean, rng):
        time.sleep(0.005)
        return noisy(mean + next(calls), rng)

    with pytest.warns(sp.GuaranteeWarning, match="another result"):
        assert not small_study(model).replicate(10**4, timeout=0.05).complete


@pytest.mark.slow
def test_an_output_that_cannot_repeat_is_named_and_the_others_still_guard_the_file(path):
    def run(sign):
        def train(size, rng):
            return {"a": rng.normal(sign * size, 0.1), "b": os.urandom(2)[0] + time.time() % 1}

        with small_study(train, path=path, bounds="adaptive") as study:
            with pytest.warns(sp.GuaranteeWarning, match="'b' gave another result"):
                study.best("a")
            doubts = study.diagnose()
        return set(doubts.constraint[doubts.doubt == "not repeatable"])

    assert run(1) == run(1) == {"b"}
    with pytest.raises(sp.StudyFileError, match="of 'a' for"):
        run(-1)


@pytest.mark.slow
def test_the_checks_do_not_fork(monkeypatch):
    forks = []
    monkeypatch.setattr(os, "fork", lambda: forks.append(1), raising=False)
    with small_study(workers=2) as study:
        study.check(GRIDS)
        workers = study._engine.execution._pool
        study.check(GRIDS)
        assert study._engine.execution._pool is workers
    assert not forks
