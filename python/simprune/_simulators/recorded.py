"""Replications that were run beforehand."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from simprune import _tables, _validate
from simprune._asked.requests import Request
from simprune._asked.settings import Settings
from simprune._asked.systems import Systems, is_frame, parameters_of
from simprune._doubts import simulator_doubts, unused_rows
from simprune._errors import InvalidValueError
from simprune._kernel import Source
from simprune._state.findings import DataDoubt
from simprune._state.ledger import Ledger
from simprune._state.runs import Rows
from simprune._tables import dependence, groups
from simprune._tables.recording import Recording, Runs, factor_names
from simprune._types import Floats, Ints

from . import own_runs, shortfall
from .aligning import aligned
from .base import Model, Simulator, SourceSimulator


class RecordedSimulator(SourceSimulator):
    kind = "recorded"
    can_simulate = False

    def __init__(self, data: "_Data", systems: Systems, settings: Settings) -> None:
        super().__init__(systems, settings)
        runs, self._order = data._runs(settings.columns), None
        if settings.paired and runs.numbers is not None:
            self._order, offsets, dropped = aligned(
                runs.numbers, runs.offsets, systems, settings.founders
            )
            left_out = ", ".join(f"{number:.15g}" for number in dropped[:5]) + ", ..." * (
                len(dropped) > 5
            )
            method = runs.method + f", without those that some system skips ({left_out})" * bool(
                left_out
            )
            runs = Runs(
                runs.values[self._order], offsets, runs.seeds[self._order], runs.origin, method
            )
        flat, width = np.require(runs.values, requirements=["C", "A"]), runs.values.shape[1]
        self.source = Source.recorded(flat.reshape(-1), runs.offsets, width, range(width))
        self._values, self._offsets = flat, np.asarray(runs.offsets, dtype=np.int64)
        self._data, self._lengths = data, np.diff(runs.offsets)
        self.data_doubts = [] if runs.seeds is None else self._doubts(runs)
        if runs.origin:
            count, by = len(systems), ", ".join(map(str, data._factors()))
            by = "" if by.lower() == "system" else by
            self.understood = (
                f"Read {runs.origin}: {count:,} system{'s' * (count > 1)}{f' by {by}' * bool(by)}, "
                f"{shortfall.replications(self._lengths)}{' each' * (count > 1)}{runs.method}."
            )

    def rows(self, system: int, start: int, count: int) -> Rows:
        values, first = self.read(system, start, count), self._offsets[system] + start
        others = [column[first : first + count] for column in self._others.values()]
        return Rows((*self.settings.columns, *self._others), np.column_stack([values, *others]))

    @functools.cached_property
    def _others(self) -> dict[str, Floats]:
        others = self._data._other_outputs(self.settings.columns)
        order = slice(None) if self._order is None else self._order
        return {name: column[order] for name, column in others.items()}

    def longest_first_stage(self) -> int:
        """A t interval is narrowest at its first look, which should so take all the rows it can.

        A study's own runs keep its first stage, so that they give its answers again.
        """
        fewest = int(self._lengths[self._lengths > 0].min()) // self.settings.batch
        return max(2, min(fewest, self._data._n0 or fewest))

    def at_hand(self, ledger: Ledger) -> Ints:
        return self._lengths

    def advice_on(self, ledger: Ledger, request: Request) -> str:
        return shortfall.of_recorded(ledger, request, self.source, self._lengths) or self.advice

    def contradictions(self, ledger: Ledger) -> list[DataDoubt]:
        return unused_rows.contradictions(ledger, self._values, self._offsets)

    def _doubts(self, runs: Runs) -> list[DataDoubt]:
        names = self.settings.columns
        systems = np.repeat(np.arange(len(self._lengths)), self._lengths)
        found: list[tuple[str, str | None, Any]] = [
            (simulator_doubts.SERIAL, name, dependence.are_serial(column, systems, len(names)))
            for name, column in zip(names, runs.values.T, strict=True)
        ]
        if (runs.seeds != "").any():
            seeds = groups.coded(runs.seeds)
            repeated = dependence.repeat_runs(seeds, systems, runs.values)
            found.append((simulator_doubts.REPEATED_RUNS, None, repeated))
            shared = dependence.share_seeds(seeds, systems)
            if self.settings.is_open_ended:
                # These bounds allow any dependence between the systems that a study began with.
                shared[: self.settings.founders] = False
                found.append((simulator_doubts.REUSED_SEEDS, None, shared))
            elif not self.settings.crn:
                found.append((simulator_doubts.SHARED_SEEDS, None, shared))
        return [
            (kind, name, np.flatnonzero(marks).tolist())
            for kind, name, marks in found
            if marks.any()
        ]


class _Data(Model):
    #: That of the study whose runs these are.
    _n0: int | None = None

    @abstractmethod
    def _runs(self, names: Sequence[str]) -> Runs: ...

    @abstractmethod
    def _other_outputs(self, taken: Sequence[str]) -> dict[str, Floats]:
        """The other numeric outputs, in the rows of `_runs(taken)`, with NaN where missing."""

    @abstractmethod
    def _factors(self) -> Sequence[str]:
        """The columns that name the systems."""

    def _bind(self, systems: Systems, settings: Settings) -> Simulator:
        return RecordedSimulator(self, systems, settings)

    def _holding(self, given: object) -> Model:
        if not isinstance(given, Recorded):
            raise InvalidValueError(
                "A study of recorded data gains systems with their data, as in "
                f"study.add(sp.Recorded(more)), not as {_validate.show(given)}."
            )
        ours, theirs = (list(parameters_of(each._systems().items[0])) for each in (self, given))
        if self._factors() and given._factors() and set(ours) != set(theirs):
            raise InvalidValueError(
                f"The study's systems go by {list(self._factors())}, and these by "
                f"{list(given._factors())}. Give both tables the same system=."
            )
        return given

    def _gathered(self, parts: Sequence[tuple[Model, int]]) -> Model:
        return _Gathered(parts)


class _Gathered(_Data):
    """Systems from several sets of data."""

    def __init__(self, parts: Sequence[tuple[Any, int]]) -> None:
        self._parts: list[tuple[Any, int]] = [
            data._parts[index] if isinstance(data, _Gathered) else (data, index)
            for data, index in parts
        ]

    def _systems(self) -> Systems:
        origins = [(data._systems(), index) for data, index in self._parts]
        return Systems((), column=origins[0][0].column).followed_by(origins)

    def _sets(self) -> list[Any]:
        return list(dict.fromkeys(data for data, _ in self._parts))

    def _factors(self) -> Sequence[str]:
        factors: Sequence[str] = self._parts[0][0]._factors()
        return factors

    def _priced(self, columns: Sequence[str]) -> list[dict[str, Any]] | None:
        whole = {data: data._priced(columns) for data in self._sets()}
        return [whole[data][index] for data, index in self._parts] if all(whole.values()) else None

    def _other_outputs(self, taken: Sequence[str]) -> dict[str, Floats]:
        offsets = {data: data._runs(taken).offsets for data in self._sets()}
        whole = {data: data._other_outputs(taken) for data in offsets}
        parts = [(whole[data], *offsets[data][at : at + 2]) for data, at in self._parts]
        return {
            name: np.concatenate(
                [
                    own[name][start:end] if name in own else np.full(end - start, np.nan)
                    for own, start, end in parts
                ]
            )
            for name in dict.fromkeys(name for own in whole.values() for name in own)
        }

    def _runs(self, names: Sequence[str]) -> Runs:
        whole: dict[Any, Runs] = {data: data._runs(names) for data in self._sets()}
        parts = [
            (whole[data], slice(*whole[data].offsets[at : at + 2])) for data, at in self._parts
        ]
        are_tables = all(runs.seeds is not None for runs in whole.values())
        methods = {runs.method for runs in whole.values()}
        return Runs(
            np.concatenate([runs.values[rows] for runs, rows in parts]),
            [0, *np.cumsum([rows.stop - rows.start for _, rows in parts]).tolist()],
            np.concatenate([runs.seeds[rows] for runs, rows in parts]) if are_tables else None,
            " and ".join(dict.fromkeys(runs.origin for runs in whole.values())) * are_tables,
            methods.pop() if len(methods) == 1 else "",
            np.concatenate([_numbers(runs)[rows] for runs, rows in parts]) if are_tables else None,
        )


class Recorded(_Data):
    """Replications that already exist. Where they run out, verdicts stay open.

    `data` is an array of shape (systems, replications, outputs) with the outputs in constraint
    order, a list of one array per system, or a table: a frame, the path of a CSV, TSV or xlsx
    file, a list of paths, or a pattern such as "out/*.csv" or "out/{system}_{replication}.csv".
    The files of Arena, NetLogo's BehaviorSpace, JaamSim and OMNeT++ are known by their headers.
    A contiguous float64 array is not copied: do not change it while in use.

    system: the column that labels the systems, or a list of factors, which gives dicts as systems.
        None says that all rows are of one system.
    replication: the column that numbers a system's runs. None takes every row as a replication.
    step, over_steps: for a row per time step, its column, and "last" or "mean".
    metric, value: for a row per metric, the columns of its name and its number.
    encoding, decimal, sheet: for a file that is ambiguous.
    """

    _recording: Recording | None = None
    #: Without a recording, an array; or, in an old pickle, a table and the order of its rows.
    _values: Floats | _tables.Table
    _order: Ints
    #: Where the table's systems stand among those of the study that made it.
    _places: Ints | None = None

    def __init__(
        self,
        data: Any,
        *,
        system: str | Sequence[str] | None = "system",
        replication: str | None = "replication",
        step: str | None = None,
        over_steps: str | None = None,
        metric: str | None = None,
        value: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        lengths: Any
        if is_frame(data) or _tables.is_files(data):
            options = _tables.ReadOptions(encoding, decimal, sheet, step, over_steps, metric, value)
            table = _tables.table_of(data, factor_names(system)[0], options)
            lengths = [len(table)]
            if len(table):
                self._recording = Recording(table, system, replication, options)
                self._own_systems = self._recording.systems
                if system == "system" and (origin := own_runs.origin_of(data)):
                    self._own_systems, self._n0 = origin
                    self._places = np.unique(data["system"])
        elif step or over_steps or metric or value:
            raise InvalidValueError(
                "step, over_steps, metric and value are for a frame or a file. Reduce an array to "
                "the shape (systems, replications, outputs) first."
            )
        else:
            self._values, lengths = _from_arrays(data)
            self._own_systems = Systems(range(len(lengths)))
        self._offsets = [0, *np.cumsum(lengths).tolist()]
        if not self._offsets[-1]:
            raise InvalidValueError("Recorded was given no replications.")

    def __repr__(self) -> str:
        noun = "replications" if self._recording is None else "rows"
        return f"<Recorded: {self._offsets[-1]:,} {noun} of {len(self._own_systems):,} systems>"

    def _systems(self) -> Systems:
        return self._own_systems

    def _factors(self) -> Sequence[str]:
        return () if self._recording is None else self._recording.factors

    def _priced(self, columns: Sequence[str]) -> list[dict[str, Any]] | None:
        if self._recording is None or self._places is not None:
            return None
        found: list[Any] = list(map(self._recording.constant, columns))
        if None in found:
            return None
        return [dict(zip(columns, row, strict=True)) for row in zip(*found, strict=True)]

    def _other_outputs(self, taken: Sequence[str]) -> dict[str, Floats]:
        return {} if self._recording is None else self._recording.other_outputs(taken)

    def _runs(self, names: Sequence[str]) -> Runs:
        if self._recording is not None:
            runs = self._recording.runs(names)
            if self._places is None:
                return runs
            before = np.searchsorted(self._places, np.arange(len(self._own_systems) + 1))
            return dataclasses.replace(runs, offsets=np.array(runs.offsets)[before].tolist())
        if isinstance(self._values, _tables.Table):
            return Runs(self._values.numbers(names)[self._order], self._offsets)
        if self._values.shape[1] != len(names):
            raise InvalidValueError(
                f"The recorded array has {self._values.shape[1]} outputs for the {len(names)} "
                f"constraints {list(names)}. Give one for each, in their order, or use a frame."
            )
        return Runs(self._values, self._offsets)


def _numbers(runs: Runs) -> Floats:
    return np.full(len(runs.values), np.nan) if runs.numbers is None else runs.numbers


def _from_arrays(data: Any) -> tuple[Floats, Sequence[int]]:
    wanted = "the shape (systems, replications, outputs)"
    if isinstance(data, list | tuple) and data:
        parts = [_validate.array(part, "the recorded data") for part in data]
        shapes = {part.shape[1:] for part in parts}
        if len(shapes) > 1 or any(part.ndim not in (1, 2) for part in parts):
            raise InvalidValueError(
                f"Recorded data need {wanted}, with the same outputs for every system; "
                f"these systems have the shapes {_validate.show([part.shape for part in parts])}."
            )
        joined = np.concatenate(parts)
        return joined[:, None] if joined.ndim == 1 else joined, [len(part) for part in parts]
    values = _validate.array(data, "the recorded data")
    if values.ndim not in (2, 3) or not values.size:
        raise InvalidValueError(f"Recorded data need {wanted}, not {values.shape}.")
    systems, replications = values.shape[:2]
    return values.reshape(systems * replications, -1), [replications] * systems
