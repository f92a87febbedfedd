"""Takes in the results of a simulator outside Python: all of them, or none."""

from collections.abc import Callable

import numpy as np

from simprune import _tables
from simprune._errors import InvalidValueError
from simprune._simulators.base import first_unacceptable, value_problem
from simprune._simulators.streams import integer_seeds
from simprune._state.ledger import Ledger
from simprune._state.runs import Rows
from simprune._tables import groups, names
from simprune._tables.files import FileTable
from simprune._tables.reducing import HOW_TO_REDUCE, Repeats, Shape
from simprune._tables.tools import Tool
from simprune._types import Bools, Floats, Ints
from simprune._validate import show, suggestion

from . import agreement

#: The digests of the files told in this process, to any study: one may follow another at a path.
told_files: set[bytes] = set()


def require_external(ledger: Ledger) -> None:
    if not ledger.supply.is_told:
        raise InvalidValueError(
            "ask and tell are for studies made without a simulator. This one has its own source "
            "of replications: repeat the check or search instead."
        )
    if clash := {"system", "label", "replication", "seed"}.intersection(ledger.settings.columns):
        raise InvalidValueError(
            f"ask and tell use the column {clash.pop()!r}. Rename that constraint."
        )


def seeds(ledger: Ledger, systems: Ints, replications: Ints) -> Ints:
    settings = ledger.settings
    distinct, codes = np.unique(systems, return_inverse=True)
    streams = np.array([settings.stream(each) for each in distinct.tolist()], np.int64)[codes]
    return integer_seeds(*settings.streams, settings.first_founders, streams, replications)


def tell(ledger: Ledger, results: object, options: _tables.ReadOptions) -> int:
    """Stores the rows that are new, and returns how many those are."""
    require_external(ledger)
    table = _tables.table_of(results, "replication", options)
    if not len(table):
        return 0
    rows = _Rows(table, ledger)
    rows.require_as_asked()
    rows.read_values(options)
    fresh = rows.fresh()
    # A row that is told again may bring further outputs.
    order = np.lexsort((rows.numbers, rows.systems))
    breaks = (np.diff(rows.systems[order]) != 0) | (np.diff(rows.numbers[order]) != 1)
    outputs = (*ledger.settings.columns, *rows.others)
    values = np.column_stack([rows.values, *rows.others.values()])
    for run in np.split(order, np.flatnonzero(breaks) + 1):
        system, start = int(rows.systems[run[0]]), int(rows.numbers[run[0]])
        ledger.runs.add(system, start, Rows(outputs, values[run]))
    if isinstance(table, FileTable):
        told_files.add(table.digest)
    return len(fresh)


def is_told(ledger: Ledger, table: _tables.Table, options: _tables.ReadOptions) -> bool:
    """Whether the study holds every row. Outputs under other names cannot be compared."""
    rows = _Rows(table, ledger)
    is_long = table.like(names.METRIC, ()) and table.like(names.VALUE, ())
    if is_long or all(map(table.has, ledger.settings.columns)):
        rows.read_values(options)
        return not len(rows.fresh())
    return rows.are_held()


class _Rows:
    """A table's rows, each placed at a system and a replication.

    Once the values are read, several rows that make up one run count as the first of them.
    """

    def __init__(self, table: _tables.Table, ledger: Ledger) -> None:
        self._table, self._ledger = table, ledger
        self._origins = np.arange(len(table))
        self._advice_on_steps = ""
        self.systems = self._systems()
        self.numbers = self._whole("replication", 2**40)
        self.values = np.full((len(table), len(ledger.settings.columns)), np.nan)
        #: The outputs that no constraint names.
        self.others: dict[str, Floats] = {}

    def read_values(self, options: _tables.ReadOptions) -> None:
        table, ledger = self._table, self._ledger
        own = agreement.parameters(ledger, np.unique(self.systems))
        keys = ["system", "label", "replication", "seed", *own]
        taken = {position for name in keys for position in table.matches(name)}
        shape = Shape(table, Tool(), ledger.settings.columns, options, taken)
        if shape.step and not shape.over_steps:
            self._advice_on_steps = f", and there may be a row per {shape.step!r}. {HOW_TO_REDUCE}"
        if shape.is_plain:
            self.values = table.numbers(ledger.settings.columns)
            self.others = _tables.other_outputs(shape)
        else:
            self._reduce(shape)
        if (bad := first_unacceptable(self.values, ledger.settings)) is not None:
            name = ledger.settings.columns[bad[1]]
            problem = value_problem(float(self.values[bad]), ledger.settings, bad[1])
            raise self._refusal(bad[0], f"{name!r} of {self._place(bad[0])} {problem}")

    def _reduce(self, shape: Shape) -> None:
        runs = groups.joint(self.systems, groups.coded(self.numbers))
        try:
            self.values = shape.values(runs, self._place, may_repeat=True)
        except Repeats as repeats:
            advice = self._advice_on_steps or (
                f" at each {shape.step!r}" if shape.step else ". Name a column of steps with step="
            )
            raise self._refusal(
                repeats.row,
                f"{self._place(repeats.row)} conflicts with an earlier row. A replication has one "
                f"result{advice}",
            ) from None
        self.others = _tables.other_outputs(shape, runs)
        self._origins = groups.first_rows(runs)
        self.systems, self.numbers = self.systems[self._origins], self.numbers[self._origins]

    def require_as_asked(self) -> None:
        table, ledger = self._table, self._ledger
        for row, name, cell, own in agreement.contradictions(table, ledger, self.systems):
            raise self._refusal(
                row,
                f"{name} is {cell!r}, but the system at index {self.systems[row]} has "
                f"{show(own)}. The row may be another system's or study's; mend it, or drop the "
                f"column {name!r} if it means something else",
            )
        if table.has("seed"):
            given, expected = (
                table.numbers(["seed"], whole=True)[:, 0],
                seeds(ledger, self.systems, self.numbers),
            )
            self._refuse_any(
                given != expected,
                lambda row: (
                    f"{self._place(row)} has the seed {given[row]:.15g}, but ask gave "
                    f"{expected[row]}. "
                    "The row may be another study's; if you chose your own seeds, drop that column"
                ),
            )

    def are_held(self) -> bool:
        """Whether the study has a result for every row. For use before the values are read."""
        return not np.isnan(self._earlier_values(np.lexsort((self.numbers, self.systems)))).any()

    def fresh(self) -> Ints:
        """The rows that say something new, by system and replication."""
        order = np.lexsort((self.numbers, self.systems))
        earlier = self._earlier_values(order)
        is_new = np.isnan(earlier[:, 0])
        # Spreadsheets keep 15 digits, and a row that has been through one is still the same row.
        agrees = np.isclose(self.values, earlier, rtol=1e-13, atol=0).all(axis=1)
        self._refuse_any(
            ~is_new & ~agrees,
            lambda row: (
                f"{self._place(row)} is given as {self.values[row].tolist()}, which conflicts with "
                f"{earlier[row].tolist()}. A replication has one result{self._advice_on_steps}"
            ),
        )
        return np.extract(is_new[order], order)

    def _earlier_values(self, order: Ints) -> Floats:
        """What the study or an earlier row holds for each row's replication; NaN if nothing."""
        earlier = np.full_like(self.values, np.nan)
        same_system = np.diff(self.systems[order]) == 0
        repeats = np.flatnonzero(same_system & (np.diff(self.numbers[order]) == 0))
        earlier[order[repeats + 1]] = self.values[order[repeats]]
        for rows in np.split(order, np.flatnonzero(~same_system) + 1):
            numbers = self.numbers[rows]
            runs, system = self._ledger.runs, int(self.systems[rows[0]])
            for held in runs.held(system, int(numbers[0])):
                inside = rows[slice(*np.searchsorted(numbers, [held.start, held.stop]))]
                values = runs.values(system, held.start, len(held))
                earlier[inside] = values[self.numbers[inside] - held.start]
        return earlier

    def _systems(self) -> Ints:
        systems = self._ledger.systems
        if not self._table.has("system") and not self._table.has("label"):
            return agreement.by_parameters(self._table, self._ledger)
        if self._table.has("system"):
            return self._whole("system", len(systems))
        labels = [str(systems.label(index)).strip() for index in range(len(systems))]
        indices = {label: index for index, label in enumerate(labels)}
        if len(indices) < len(labels):
            raise InvalidValueError(
                "Some systems share a label, so the results need the column 'system'."
            )
        given = [str(label).strip() for label in self._table.labels("label")]
        found = np.array([indices.get(label, -1) for label in given])
        self._refuse_any(
            found < 0,
            lambda row: (
                f"no system has the label {given[row]!r}. "
                f"{suggestion(given[row], labels).rstrip('.')}"
            ),
        )
        return found

    def _whole(self, name: str, end: int) -> Ints:
        values = self._table.numbers([name], whole=True)[:, 0]
        self._refuse_any(
            ~((values >= 0) & (values < end) & (values == np.floor(values))),
            lambda row: (
                f"{name} is {values[row]:.15g}, not a whole number from 0 to {end - 1}; "
                "keep the numbers that ask gave"
            ),
        )
        return values.astype(np.int64)

    def _place(self, row: int) -> str:
        return (
            f"{self._ledger.systems.describe(int(self.systems[row]))}, replication "
            f"{self.numbers[row]}"
        )

    def _refusal(self, row: int, problem: str) -> InvalidValueError:
        return InvalidValueError(
            f"{self._table.place(self._origins[row])}: {problem}. Nothing was stored."
        )

    def _refuse_any(self, rows: Bools, problem: Callable[[int], str]) -> None:
        if rows.any():
            row = int(np.argmax(rows))
            raise self._refusal(row, problem(row))
