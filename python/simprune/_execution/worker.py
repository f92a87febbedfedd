"""What runs in a worker."""

import contextlib
import pickle
import threading
import time
import traceback
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from simprune._errors import SimulatorError
from simprune._simulators import interrupts
from simprune._simulators.python import PythonSimulator
from simprune._state.runs import Rows, RunStore
from simprune._types import Floats

from . import shipping

_MOST_CACHED = 8
_Kept = TypeVar("_Kept")
_simulators: OrderedDict[str, shipping.Shipment] = OrderedDict()
# Models such as Ciw's seed a global generator, so a process runs one replication at a time.
_one_at_a_time = threading.Lock()


class WorkerDied(Exception):
    """The task may be tried again."""


class Overran(Exception):
    """A replication was ended for time. args: system, replication."""


class Piece(NamedTuple):
    system: int
    start: int
    stop: int


class Errand(list[Piece]):
    """Pieces, with the plans of a Space that they are of."""

    def __init__(self, pieces: Sequence[Piece], simulator: PythonSimulator) -> None:
        super().__init__(pieces)
        self.plans = simulator.plans(piece.system for piece in pieces)


@dataclass
class Failure:
    """A SimulatorError in a form that survives the way back, whatever its cause."""

    error: SimulatorError
    cause: bytes | None
    trace: str

    @classmethod
    def of(cls, error: SimulatorError) -> "Failure":
        import cloudpickle

        cause = None
        with contextlib.suppress(Exception):
            cause = cloudpickle.dumps(error.__cause__)
        trace = "".join(traceback.format_exception(error.__cause__)) if error.__cause__ else ""
        # Some libraries make pickle carry an exception's chain, so the copy has none.
        unchained = type(error)(str(error), error.system, error.replication, error.output)
        return cls(unchained, cause, trace)

    def restored(self) -> SimulatorError:
        if self.trace:
            try:
                cause = pickle.loads(self.cause or b"")
                cause.add_note(f"In the worker:\n{self.trace}")
            except Exception:
                cause = RuntimeError(f"In the worker:\n{self.trace}")
            self.error.__cause__ = cause
        return self.error


@dataclass
class Outcome:
    #: The rows of the first pieces; the last of them may be cut short.
    rows: list[Floats] = field(default_factory=list)
    names: Sequence[str] = ()
    #: Why the work ended after the last row, if not for time.
    failure: Failure | None = None
    drew_nothing: list[int] = field(default_factory=list)
    seconds: float = 0.0
    #: The size of a child process afterwards, in bytes.
    memory: int = 0

    def whole(self, piece: Piece) -> Rows | None:
        """The rows of a task of one piece that had no time limit."""
        return None if self.failure else Rows(self.names, self.rows[0][: piece.stop - piece.start])


def run(
    simulator: PythonSimulator,
    pieces: Sequence[Piece],
    seconds: float,
    announce: Callable[[int, int], None] | None = None,
) -> Outcome:
    """Runs the pieces in order, and hands back early if they take much longer than expected."""
    began, outcome, streams = time.perf_counter(), Outcome(), simulator.streams()
    if isinstance(pieces, Errand):
        simulator.learn(pieces.plans)
    runs, done = RunStore(simulator.settings.columns), []
    with interrupts.watching():
        for system, start, stop in pieces:
            position = start
            while position < stop and outcome.seconds <= seconds and outcome.failure is None:
                if announce is not None:
                    announce(system, position)
                try:
                    end = simulator.run_unit(runs, streams, system, position)
                except SimulatorError as error:
                    outcome.failure = Failure.of(error)
                else:
                    if not position and streams.is_untouched():
                        outcome.drew_nothing.append(system)
                    position = end
                outcome.seconds = time.perf_counter() - began
            done.append((system, start, position - start))
            if position < stop:
                break
    outcome.names, outcome.rows = runs.names, [runs.rows(*each).values for each in done]
    return outcome


def run_cached(
    token: str, payload: bytes | None, pieces: Sequence[Piece], seconds: float
) -> Outcome | None:
    """None asks for the payload, which is the pickled simulator that `token` names."""
    with _one_at_a_time:
        if (shipment := recall(_simulators, token, payload, shipping.unpack)) is None:
            return None
        with shipment.settings.applied():
            return run(shipment.simulator, pieces, seconds)


def recall(
    cache: OrderedDict[str, _Kept],
    token: str,
    payload: bytes | None,
    load: Callable[[bytes], _Kept],
) -> _Kept | None:
    """What `token` names, loaded from `payload` if new. Only the most recently used are kept."""
    if token not in cache:
        if payload is None:
            return None
        cache[token] = load(payload)
        if len(cache) > _MOST_CACHED:
            cache.popitem(last=False)
    cache.move_to_end(token)
    return cache[token]
