"""Runs replications as this process would, in a fork that can crash or hang at no cost."""

import contextlib
import math
import os
import pickle
import select
import signal
import sys
import warnings
from collections.abc import Sequence
from time import perf_counter

from simprune._family import Family
from simprune._simulators.python import PythonSimulator
from simprune._types import Floats

from . import worker
from .worker import Piece

#: Windows has no fork, and the system libraries of macOS do not survive one.
IS_AVAILABLE = sys.platform == "linux"


def replay(
    simulator: PythonSimulator, pieces: Sequence[Piece], deadline: float
) -> list[Floats | None]:
    """The rows of each piece, or None where there were none in time."""
    found: list[Floats | None] = []
    with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
        reading, writing = os.pipe()
        with open(reading, "rb") as replies:
            with open(writing, "wb") as sink:
                # Python warns that a fork may hang, which the deadline allows for.
                with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                    pid = os.fork()
                if not pid:
                    try:
                        _go_quiet()
                        outcomes = [worker.run(simulator, [each], math.inf) for each in pieces]
                        pickle.dump(list(map(worker.Outcome.whole, outcomes, pieces)), sink)
                        sink.flush()
                    finally:
                        os._exit(0)
            with contextlib.ExitStack() as ending:
                ending.callback(os.waitpid, pid, 0)
                ending.callback(os.kill, pid, signal.SIGKILL)
                ending.callback(Family(pid).kill)
                waiting = select.poll()
                waiting.register(replies, select.POLLIN)
                if waiting.poll(1000 * min(max(deadline - perf_counter(), 0), 1e6)):
                    found = pickle.load(replies)
    return found or [None] * len(pieces)


def _go_quiet() -> None:
    import faulthandler
    import resource

    os.setsid()
    faulthandler.disable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in range(3):
        os.dup2(nowhere, descriptor)
    # The old streams are kept, since collecting them would write out the parent's buffers.
    vars(sys)["_streams_before_fork"] = sys.stdout, sys.stderr
    sys.stdout = sys.stderr = os.fdopen(nowhere, "w")
