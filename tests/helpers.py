"""Small problems and comparisons that many tests share."""

import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np

import simprune as sp

ROOT = Path(__file__).parent.parent
WINDOWS = sys.platform == "win32"
#: Options of `start_python`, for a process that `press_ctrl_c` is to reach.
OWN_CONSOLE = {"creationflags": subprocess.CREATE_NO_WINDOW} if WINDOWS else {}
#: A program that outlasts any test.
SLEEPER = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
MEANS = [0.0, 0.4, 0.8, 1.2, 1.6]
CONSTRAINTS = [sp.AtMost("a", 0.3), sp.AtLeast("b", 0.3)]
GRIDS = {"a": [0.2, 0.6, 1.0, 1.4], "b": [0.2, 0.6, 1.0, 1.4]}
CALLS = {
    "check": lambda study, **budget: study.check(GRIDS, **budget),
    "tighten": lambda study, **budget: study.tighten(GRIDS, order="ranked", **budget),
    "frontier": lambda study, **budget: study.frontier(GRIDS, **budget),
}


def noisy(mean, rng):
    return {"a": mean + rng.normal(), "b": mean + rng.normal()}


@sp.vectorized
def noisy_blocks(mean, rng, n):
    return mean + rng.normal(size=(n, 2))


def small_study(simulator=noisy, **options):
    defaults = {"systems": MEANS, "constraints": CONSTRAINTS, "seed": 7}
    return sp.Study(simulator, **{**defaults, **options})


def normal_model():
    return sp.models.Normal(np.transpose([MEANS, MEANS]), names=["a", "b"])


def answer(result):
    """A result's content as plain data."""
    if isinstance(result, sp.Pass):
        return {name: decisions.tolist() for name, decisions in result.decisions.items()}
    if isinstance(result, sp.Frontier):
        return [answer(point) for point in result.points]
    return result.thresholds, result.indices.tolist()


def assert_same_state(one, other):
    # Imported here, since every worker that runs `noisy` imports this module.
    import pandas as pd

    assert one.replications == other.replications > 0
    pd.testing.assert_frame_equal(one.summary(), other.summary(), check_exact=True)


def seed_of(system, replication, **options):
    study = small_study(lambda _, rng: (sp.integer_seed(rng), 0), **options)
    return study.observations(system, replication, 1)[0, 0]


def is_gone(pid):
    import psutil

    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def run_told(study, call, twin):
    """Tells what `twin` would simulate until `call` completes; returns its result and the trips."""
    trips = 0
    while not (result := call()).complete:
        runs, trips = study.ask(), trips + 1
        rows = [
            twin.observations(*place, 1)[0]
            for place in zip(runs.system, runs.replication, strict=True)
        ]
        names = [each.name for each in study.constraints if each.known is None]
        study.tell(runs.assign(**dict(zip(names, np.transpose(rows), strict=True))))
    return result, trips


def start_python(source, *arguments, **options):
    """A separate interpreter that can import these helpers."""
    prelude = f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r})\n"
    command = [sys.executable, "-c", prelude + textwrap.dedent(source), *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


def press_ctrl_c(process):
    """Windows sends it to a whole console, and only from a process that is attached to it."""
    if not WINDOWS:
        return process.send_signal(signal.SIGINT)
    source = """
        import ctypes
        api = ctypes.WinDLL("kernel32")
        api.FreeConsole()
        assert api.AttachConsole(int(sys.argv[1])) and api.SetConsoleCtrlHandler(None, True)
        assert api.GenerateConsoleCtrlEvent(0, 0)
    """
    run_python(source, process.pid)


def die():
    """Ends this process on the spot, as a kill does."""
    os.kill(os.getpid(), 9)


def run_python(source, *arguments, **options):
    process = start_python(source, *arguments, **options)
    output, _ = process.communicate(timeout=240)
    assert process.returncode == 0, output
    return output


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
