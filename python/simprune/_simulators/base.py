"""What every simulator offers, and the ones that run inside the kernel."""

import contextlib
import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from simprune._asked.constraints import AtMost
from simprune._asked.requests import Request
from simprune._asked.settings import Settings
from simprune._asked.systems import Systems
from simprune._errors import InvalidValueError, OutputError, SimulatorError
from simprune._kernel import LARGEST_OBSERVATION, BadObservation, Goal, Kernel, Source
from simprune._state.findings import DataDoubt
from simprune._state.ledger import Ledger
from simprune._state.runs import Rows
from simprune._types import Bools, Floats, Ints
from simprune._words import counted

KEPT = "All earlier work is kept; mend the simulator and make the same call again."
#: 128 MiB of values. Simulators that can make so many are quick to make them again.
MOST_KEPT = 2**24


class Simulator(ABC):
    #: Names the random streams in a study file. What a simulator can do is said below.
    kind: str
    #: Whether it can run fresh replications.
    can_simulate = True
    #: Whether it is a user's function, which may not be what it seems.
    runs_user_code = False
    #: How many values of its runs a study keeps; None for all.
    most_kept: int | None = None
    #: What to do about an incomplete call.
    advice = "Repeat the call to go on."
    #: What was made of a table, in a sentence.
    understood = ""
    #: What speaks against recorded or told data; None where the data are not at hand.
    data_doubts: Sequence[DataDoubt] | None = None

    def __init__(self, systems: Systems, settings: Settings) -> None:
        self.systems = systems
        self.settings = settings

    @abstractmethod
    def rows(self, system: int, start: int, count: int) -> Rows:
        """Those replications, run again, with every output."""

    def read(self, system: int, start: int, count: int) -> Floats:
        """The same, with the kernel's columns alone."""
        return self.rows(system, start, count).values[:, : len(self.settings.columns)].copy()

    def extend(self, systems: Systems) -> None:
        """Takes on further plans of a Space. `systems` begin with the present ones."""
        self.systems = systems

    def unit(self, replication: int) -> range:
        """The replications that are run together with this one."""
        return range(replication, replication + 1)

    def at_hand(self, ledger: Ledger) -> Ints:
        """By system, the count that it can reach without a new replication."""
        counts = ledger.kernel.counts()
        for system in ledger.with_runs_ahead():
            counts[system] = ledger.runs.unbroken(system, int(counts[system]))
        return counts

    def contradictions(self, ledger: Ledger) -> list[DataDoubt]:
        """What the results that are at hand, and were not needed, say against the intervals."""
        return []

    def advice_on(self, ledger: Ledger, request: Request) -> str:
        """The advice for that request, which has just been left incomplete."""
        return self.advice

    def identity(self) -> dict[str, Any]:
        """What must be the same for a stored study to go on with this simulator."""
        return {"kind": self.kind}

    def place(self, system: int, replication: int) -> str:
        return f"{self.systems.describe(system)}, replication {replication}"

    def bad_value(self, system: int, replication: int, column: int, value: float) -> SimulatorError:
        name = self.settings.columns[column]
        low, high = self.settings.column_ranges[column]
        # The kernel gives up on a denominator by refusing a 0 that is in its range.
        if value == 0 and name in self.settings.denominators and low <= 0 <= high:
            return no_denominator(self.systems, system, name, replication + 1)
        problem = value_problem(value, self.settings, column)
        message = f"The output {name!r} of {self.place(system, replication)} {problem}. {KEPT}"
        return OutputError(message, system, replication, name)


def no_denominator(systems: Systems, system: int, name: str, count: int) -> SimulatorError:
    message = (
        f"The denominator {name!r} of {systems.describe(system)} is 0 in all of its "
        f"{counted(count, 'replication')}, so nothing can be measured per {name!r}. See that per= "
        "names the right output, or leave that system out. If it is only seldom above 0, make each "
        "run longer."
    )
    return OutputError(message, system, count - 1, name)


def value_problem(value: float, settings: Settings, column: int) -> str:
    name = settings.columns[column]
    constraint = settings.outputs[column] if name in settings.output_names else None
    if math.isnan(value):
        if constraint is None or constraint.per is not None:
            return "is NaN, not a finite number. In a run with nothing to count, give 0"
        return (
            "is NaN, not a finite number. If the measure is undefined in some runs, as a mean wait "
            "is when nobody arrives, give the total wait and the number of customers as two "
            "outputs, and name the second in the constraint's per=; leaving those runs out would "
            "bias the mean"
        )
    if math.isinf(value):
        return f"is {value}, not a finite number"
    if value < 0 and name in settings.denominators:
        return f"is {value}, but per= makes it a denominator, which cannot be negative"
    if constraint is None or constraint.support is None or abs(value) > LARGEST_OBSERVATION:
        return f"is {value}, beyond the limit of {LARGEST_OBSERVATION}; use larger units"
    return (
        f"is {value}, {f'which over its {constraint.per!r} is ' * bool(constraint.per)}outside its "
        f"support {constraint.support}, which must hold every possible value"
    )


def acceptable(rows: Floats, settings: Settings) -> Bools:
    low, high = np.transpose(settings.column_ranges)
    is_good = np.asarray((low <= rows) & (rows <= high))
    for column, each in enumerate(settings.outputs):
        if each.per is not None and each.support is not None:
            values, per = rows[:, column], rows[:, settings.columns.index(each.per)]
            least, most = each.support
            with np.errstate(all="ignore"):
                fits = (least * per <= values) & (values <= most * per)
                fits |= (least <= values / per) & (values / per <= most)
            # A value that is bad in itself is blamed before its ratio.
            is_good[:, column] &= fits | ~is_good.all(axis=1)
    return is_good


def first_unacceptable(rows: Floats, settings: Settings) -> tuple[int, int] | None:
    """The row and column of the first value that the kernel would refuse."""
    bad = np.argwhere(~acceptable(rows, settings))
    return (int(bad[0, 0]), int(bad[0, 1])) if len(bad) else None


def feed(kernel: Kernel, source: Source, counts: Ints, scope: Bools) -> None:
    """Takes a scratch kernel to these counts, or as far as the source's values are usable."""
    run = kernel.start(Goal.reach(counts.tolist()), scope, None)
    with contextlib.suppress(BadObservation, ValueError):
        while run.advance(source, 1, 0.1):
            pass


class Model(ABC):
    """A simulator that brings its own systems and runs inside the kernel."""

    _kind: ClassVar[str]

    @abstractmethod
    def _systems(self) -> Systems: ...

    def _bind(self, systems: Systems, settings: Settings) -> Simulator:
        return NativeSimulator(self, systems, settings)

    def _source(self, settings: Settings) -> Source:
        raise NotImplementedError

    def _output_names(self) -> Sequence[str]:
        return ()

    def _priced(self, columns: Sequence[str]) -> list[dict[str, Any]] | None:
        """Each system's values of these, if the model knows them apart from its systems."""
        return None

    def _parameters(self, founders: int) -> dict[str, Any]:
        """Plain values that, with the seed, fix every observation of the first systems."""
        return {}

    def _holding(self, given: object) -> "Model":
        """A model like this one, of the systems given to `Study.add`."""
        raise InvalidValueError(
            f"{type(self).__name__} has a fixed set of systems. To add some, simulate with a "
            "function of your own."
        )

    def _gathered(self, parts: Sequence[tuple["Model", int]]) -> "Model":
        """A model of one system from each of these: this model, or ones from `_holding`."""
        raise NotImplementedError


class SourceSimulator(Simulator):
    """A simulator that the kernel calls on its own threads."""

    source: Source

    def read(self, system: int, start: int, count: int) -> Floats:
        return read_source(self.source, self.settings.columns, system, start, count).values


def read_source(source: Source, names: Sequence[str], system: int, start: int, count: int) -> Rows:
    out = np.empty((count, len(names)))
    try:
        source.read(system, start, out.reshape(-1))
    except ValueError as error:
        raise InvalidValueError(f"The data have run out: {error}.") from None
    return Rows(names, out)


class NativeSimulator(SourceSimulator):
    def __init__(self, model: Model, systems: Systems, settings: Settings) -> None:
        super().__init__(systems, settings)
        self.kind = model._kind
        self.source = model._source(settings)
        self._model = model

    def rows(self, system: int, start: int, count: int) -> Rows:
        return read_source(*self._with_every_output, system, start, count)

    @functools.cached_property
    def _with_every_output(self) -> tuple[Source, Sequence[str]]:
        names = tuple(dict.fromkeys([*self.settings.columns, *self._model._output_names()]))
        constraints = tuple(AtMost(name, 1) for name in names)
        settings = dataclasses.replace(self.settings, constraints=constraints)
        return self._model._source(settings), names

    def identity(self) -> dict[str, Any]:
        return {**super().identity(), **self._model._parameters(self.settings.founders)}
