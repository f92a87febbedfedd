"""Simulators written in Python: one replication a call, or a block of them."""

import bisect
import dataclasses
import functools
import inspect
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from simprune._asked.settings import Settings
from simprune._asked.systems import Levels, Systems
from simprune._errors import InvalidTypeError, OutputError, SimulatorError
from simprune._state.runs import Rows, RunStore
from simprune._validate import show

from . import interrupts, originals, outputs
from .base import KEPT, MOST_KEPT, Simulator
from .streams import Streams

_LARGEST_BLOCK = 8192


def _growing_block_ends() -> list[int]:
    ends = [0, 20]
    while ends[-1] // 3 < _LARGEST_BLOCK:
        ends.append(ends[-1] + max(10, ends[-1] // 3))
    return ends


# Part of the file format. Past the first few, a block is a quarter of all replications up to its
# end, which bounds the share that is run ahead unused.
_BLOCK_ENDS = _growing_block_ends()


def require_signature(function: object, *parameters: str) -> None:
    if not callable(function):
        raise InvalidTypeError(f"The simulator must be a function, not {show(function)}.")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*parameters)
    except TypeError:
        raise InvalidTypeError(
            f"The simulator takes {signature}, but will be called as f({', '.join(parameters)}). "
            "A plain simulator is f(system, rng); one marked @sp.vectorized is f(system, rng, n)."
        ) from None


class Vectorized:
    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)

    def __call__(self, system: Any, rng: np.random.Generator, n: int) -> Any:
        return self.__wrapped__(system, rng, n)


def vectorized(function: Callable[..., Any]) -> Vectorized:
    """Marks `f(system, rng, n)` as giving `n` independent replications at once.

    It returns an array of shape (n, constraints), or a dict of arrays of length `n`.
    """
    require_signature(function, "system", "rng", "n")
    return Vectorized(function)


class PythonSimulator(Simulator):
    """Runs in units: a replication, or a block. Picklable, so that workers can hold a copy."""

    runs_user_code = True

    def __init__(self, function: Callable[..., Any], systems: Systems, settings: Settings) -> None:
        super().__init__(systems, settings)
        self._function, self._given, self._items = function, systems, systems.items
        self._threads = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        """The plans of a Space are left behind. A worker learns them from its tasks."""
        given, space = self._given, self.settings.space
        systems = space._systems((given.levels or ())[:1]) if space else given
        return type(self), (self._function, systems, self.settings)

    def extend(self, systems: Systems) -> None:
        new = originals.copied(Systems(systems.items[len(self._items) :])).items
        kept = dataclasses.replace(systems, items=(*self.systems.items, *new))
        self.systems = systems if self.systems is self._given else kept
        self._given, self._items = systems, systems.items

    def plans(self, systems: Iterable[int]) -> dict[int, Levels]:
        """What a worker must `learn` to run these."""
        levels = self._given.levels
        return {system: levels[system] for system in systems} if levels else {}

    def learn(self, plans: Mapping[int, Levels]) -> None:
        if (space := self.settings.space) is not None:
            items = [*self._items, *[None] * (max(plans, default=0) + 1 - len(self._items))]
            for system, levels in plans.items():
                items[system] = items[system] or space._plan(levels)
            self.systems, self._items = Systems(items), items

    def keep_originals(self) -> None:
        """From now on `systems` is a copy, out of reach of a model that writes to its system."""
        if self.systems is self._given:
            self.systems = originals.copied(self._given)

    def altered(self, among: Iterable[int]) -> list[int]:
        kept = self.systems.items
        return [each for each in among if not originals.is_unchanged(kept[each], self._items[each])]

    def parts(self, systems: Iterable[int]) -> list[object]:
        """The user's objects that replications of these systems start from."""
        return [self._function, *(self._items[system] for system in systems)]

    def streams(self) -> Streams:
        """The calling thread's own."""
        if not hasattr(self._threads, "streams"):
            self._threads.streams = Streams(self.settings)
        streams: Streams = self._threads.streams
        return streams

    @abstractmethod
    def run_unit(self, runs: RunStore, streams: Streams, system: int, start: int) -> int:
        """Puts the replications from `start` to the end of its unit in `runs`; returns that end."""

    def rows(self, system: int, start: int, count: int) -> Rows:
        runs, streams, position = RunStore(self.settings.columns), self.streams(), start
        while position < start + count:
            position = self.run_unit(runs, streams, system, position)
        return runs.rows(system, start, count)

    def place_of_unit(self, system: int, replication: int) -> str:
        unit = self.unit(replication)
        if len(unit) == 1:
            return self.place(system, replication)
        return f"{self.systems.describe(system)}, replications {unit.start} to {unit.stop - 1}"

    def _raised(self, system: int, replication: int, error: BaseException) -> SimulatorError:
        interrupts.raise_again()
        if isinstance(error, SystemExit) and interrupts.came_from_a_signal(error):
            raise error
        detail = f"it called sys.exit({error.code!r})" if isinstance(error, SystemExit) else error
        message = (
            f"The simulator raised {type(error).__name__} at "
            f"{self.place_of_unit(system, replication)}: {detail}\n{KEPT}"
        )
        return SimulatorError(message, system, replication)

    def _unusable(
        self, system: int, replication: int, error: outputs.UnusableOutput
    ) -> OutputError:
        subject = "The result" if error.name is None else f"The output {error.name!r}"
        message = f"{subject} of {self.place_of_unit(system, replication)} {error.problem}. {KEPT}"
        return OutputError(message, system, replication, error.name)


class PlainSimulator(PythonSimulator):
    kind = "plain"

    def __init__(self, function: Callable[..., Any], systems: Systems, settings: Settings) -> None:
        require_signature(function, "system", "rng")
        super().__init__(function, systems, settings)

    def result(self, streams: Streams, system: int, replication: int) -> object:
        try:
            result = self._function(self._items[system], streams.at(system, replication))
        except (Exception, SystemExit) as error:
            raise self._raised(system, replication, error) from error
        if interrupts.raised:
            interrupts.raise_again()
        return result

    def numbers_of(self, result: object, system: int, replication: int) -> dict[str, float]:
        """For a result that the kernel cannot read itself."""
        try:
            return outputs.numbers_of(result, self.settings.columns)
        except outputs.UnusableOutput as error:
            raise self._unusable(system, replication, error) from error.__cause__

    def run_unit(self, runs: RunStore, streams: Streams, system: int, start: int) -> int:
        result = self.result(streams, system, start)
        if not runs.store.add_result(system, start, result):
            runs.store.add_result(system, start, self.numbers_of(result, system, start))
        return start + 1


class VectorizedSimulator(PythonSimulator):
    kind = "vectorized"
    most_kept = MOST_KEPT

    def unit(self, replication: int) -> range:
        if replication >= _BLOCK_ENDS[-1]:
            start = replication - (replication - _BLOCK_ENDS[-1]) % _LARGEST_BLOCK
            return range(start, start + _LARGEST_BLOCK)
        index = bisect.bisect(_BLOCK_ENDS, replication)
        return range(_BLOCK_ENDS[index - 1], _BLOCK_ENDS[index])

    def run_unit(self, runs: RunStore, streams: Streams, system: int, start: int) -> int:
        unit = self.unit(start)
        try:
            rng = streams.at(system, unit.start)
            result = self._function(self._items[system], rng, len(unit))
        except (Exception, SystemExit) as error:
            raise self._raised(system, start, error) from error
        interrupts.raise_again()
        try:
            names, values = outputs.block(result, self.settings.columns, len(unit))
        except outputs.UnusableOutput as error:
            raise self._unusable(system, start, error) from error.__cause__
        runs.add(system, start, Rows(names, values[start - unit.start :]))
        return unit.stop
