"""Runs survive kills, and a second study goes on from them."""

import collections
import sys

import pytest

import simprune as sp
from helpers import run_python, start_python, wait_until

pytestmark = pytest.mark.slow

KILLER = """
    import os, random, signal, time
    import numpy as np
    import pandas
    import simprune as sp
    from helpers import noisy, small_study
    from simprune._running import call
    from simprune._running.engine import Engine

    path, chance = sys.argv[1], random.Random(1)
    # Saves then take most of the time, and so most of the kills.
    call._SLICE_SECONDS, Engine.whole_save = 1e-4, Engine.save
    call.Throttle.run_if_due = lambda _, chore: chore()

    def model(mean, rng):
        return noisy(mean, rng) | {"c": rng.random()}

    def save(engine):
        engine.whole_save()
        os.write(writing, b"%d " % engine.ledger.kernel.total)

    options = {"bounds": "adaptive", "n0": 5}
    unbroken, saved, torn = small_study(model, **options), 0, 0
    small_study(model, **options, path=path).close()
    for _ in range(200):
        reading, writing = os.pipe()
        if not (child := os.fork()):
            Engine.save = save
            small_study(model, **options, path=path).replicate(10**9)
        os.close(writing)
        with open(reading, "rb") as reports:
            reports.peek(1)
            time.sleep(chance.uniform(0, 0.02))
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            saved = max(saved, *map(int, reports.read().split()))
        torn += os.path.exists(path + "-journal")
        study = sp.Study.open(path)
        runs = study.runs()
        assert len(runs) == study.replications == study.simulated >= saved
        for system, count in runs.groupby("system").size().items():
            unbroken.replicate(count, systems=[system])
        assert runs.equals(unbroken.runs()) and study.summary().equals(unbroken.summary())
    print(saved, torn)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="200 processes start quickly only by a fork")
def test_200_kills_lose_no_saved_run_and_never_part_runs_from_state(tmp_path):
    saved, in_the_middle_of_a_save = map(int, run_python(KILLER, tmp_path / "study").split())
    assert saved > 200
    assert in_the_middle_of_a_save > 0


CLINIC = """
    import time
    import numpy as np, simpy
    import simprune as sp

    def clinic(plan, rng):
        env, waits = simpy.Environment(), []
        nurses = simpy.Resource(env, plan["nurses"])

        def patient(arrival, service):
            yield env.timeout(arrival)
            with nurses.request() as turn:
                yield turn
                waits.append(env.now - arrival)
                yield env.timeout(service)

        for each in zip(rng.exponential(6, 30).cumsum(), rng.gamma(3, 5, 30)):
            env.process(patient(*each))
        env.run()
        time.sleep(float(pause))
        with open(log, "a") as file:
            print(plan["nurses"], sp.integer_seed(rng), file=file)
        return {"wait": np.mean(waits), "closing": env.now}

    old, log, pause, new = sys.argv[1:]
    constraints = [sp.AtMost("wait", 0.5), sp.AtMost("cost", known={"nurses": 300})]
    nurses, limits, files = [2, 3, 4, 5], {"wait": 4}, {"seed": 1, "path": old}
    if new:
        constraints.append(sp.AtMost("closing", 5))
        nurses, limits, files = [6, 5, 4, 3], limits | {"closing": 215}, {"path": new, "reuse": old}
    systems = sp.grid(nurses=nurses)
    options = {"systems": systems, "constraints": constraints, "bounds": "adaptive"}
    with sp.Study(clinic, **options, **files) as study:
        print(study.best("cost", limits).complete)
"""


def test_a_simpy_study_is_killed_resumed_and_reused_with_no_run_made_twice(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    with start_python(CLINIC, old, tmp_path / "killed", 0.05, "") as process:
        try:
            wait_until(lambda: old.exists() and sp.Study.open(old).replications)
        finally:
            process.kill()
    at_the_kill, log = sp.Study.open(old), tmp_path / "log"
    assert not at_the_kill.history[-1].complete
    for path in ("", new):
        assert run_python(CLINIC, old, log, 0, path) == "True\n"
    before, after = (sp.Study.open(path).runs() for path in (old, new))
    both = {*zip(before.nurses, before.replication, strict=True)}
    fresh = {*zip(after.nurses, after.replication, strict=True)} - both
    assert 0 < len(fresh) < len(after)
    calls = collections.Counter(log.read_text().splitlines())
    spot_checks = calls.total() - (len(both) - at_the_kill.replications) - len(fresh)
    # Each of the two scripts replays a few runs when it opens a file, and three for its call.
    assert 0 < spot_checks <= 2 * (6 + 3)
