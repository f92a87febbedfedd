"""Reads a table as the runs of systems, or says which option it needs to be read so."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simprune._errors import InvalidTypeError, InvalidValueError, SimpruneError
from simprune._types import Floats, Ints
from simprune._validate import show

from . import factors, groups, names
from .options import ReadOptions
from .others import other_outputs
from .reducing import HOW_TO_REDUCE, Repeats, Shape
from .table import Table
from .tools import require_runs, tool_of

_SAMPLED_ROWS = 4000
_TAKE_ALL = "If every row is an independent replication of its system, give replication=None."


@dataclass(frozen=True)
class Runs:
    #: A row per run, system after system.
    values: Floats
    #: Where each system's rows begin, and the last ones end.
    offsets: Sequence[int]
    #: Each run's seed as text, which is empty if unknown. None for data that are no table.
    seeds: Any = None
    #: Where they came from, and how a table's rows became runs.
    origin: str = ""
    method: str = ""
    #: Each run's number, where the table gives one.
    numbers: Floats | None = None


def factor_names(system: Any) -> list[Any]:
    if not isinstance(system, list | tuple):
        return [system]
    if not system or not all(isinstance(name, str) for name in system):
        raise InvalidTypeError(
            f"system must be the name of a column, or a list of them, not {show(system)}."
        )
    return list(system)


class Recording:
    """The systems are known at once. The runs depend on which columns are outputs."""

    #: Whether each file was taken for a system, since nothing else names any.
    is_by_file = False

    def __init__(self, table: Table, system: Any, replication: Any, options: ReadOptions) -> None:
        require_runs(table)
        self.table, self.tool, self.options = table, tool_of(table), options
        self.takes_every_row = replication is None or replication is False
        is_unnamed = system == "system" and not table.has("system")
        #: The tool's parameters that vary and are no seed or counter.
        self.varied = [
            name
            for name in self.tool.parameters or ()
            if groups.count(table.codes_of(name)) > 1
            and not any(names.is_like(name, kind) for kind in (names.SEED, names.RUN))
            and table.position(name) not in table.matches(replication)
        ]
        #: Whether the systems were found by those, and not named by the user.
        self.is_inferred = is_unnamed and bool(self.varied)
        if system is None:
            system = []
        elif is_unnamed:
            system = self._unnamed_systems()
        #: Whether one column labels the systems, which are otherwise dicts.
        self.is_labelled = not isinstance(system, list | tuple) or system in table.header
        self.factors = [system] if self.is_labelled else list(system)
        is_described = self.tool.describing and self.is_labelled and table.position(system) == 0
        caption = self.tool.describing[0] if is_described else None
        self.codes, self.systems = (
            factors.by_label(table, system, caption)
            if self.is_labelled
            else factors.by_factors(table, system)
        )
        self.run, self.numbers = None, None
        if table.file_column and replication == table.file_column:
            self.run, self.numbers = replication, table.codes_of(replication).astype(np.float64)
        elif not self.takes_every_row and (table.has(replication) or replication != "replication"):
            self.run, self.numbers = replication, table.numbers([replication], whole=True)[:, 0]
            table.require_filled(np.isnan(self.numbers), replication)

    def _unnamed_systems(self) -> Any:
        table, tool, file = self.table, self.tool, self.table.file_column
        if tool.parameters or (tool.parameters is not None and not file):
            return self.varied
        if tool.system is not None:
            return tool.system
        options = self.options
        parts = [tool.step, tool.agent, tool.module, options.step, options.metric, options.value]
        found = [] if tool.form == "Arena" else factors.could_be_systems(table, [*parts, file])
        found = [name for name in found if not names.is_like(name, names.CLOCK)]
        if file and not found:
            self.is_by_file = True
            return file
        advice = (
            f"Name the column or the factors that tell its systems apart, as in system={found}."
            if found
            else "No other column looks like one that tells systems apart."
        )
        if alike := [name for name in table.header if str(name).strip().casefold() == "system"]:
            advice = f"Did you mean {alike[0]!r}? Give system={alike[0]!r}."
        raise InvalidValueError(
            f"{table.title} has no column 'system'. {advice}"
            + f" If each file is a system, give system={[file]}." * bool(file)
            + f" If all rows are of one system, give system=None. It has {show(table.header)}."
        )

    def runs(self, outputs: Sequence[str]) -> Runs:
        return _Reading(self, outputs).runs()

    def other_outputs(self, outputs: Sequence[str]) -> dict[str, Floats]:
        return _Reading(self, outputs).other_outputs()

    def constant(self, column: str) -> list[Any] | None:
        """Each system's value, if the table has that column and it varies in no system."""
        if f"param_{column}" in self.tool.describing:
            column = f"param_{column}"
        if not self.table.has(column):
            return None
        cells = self.table.factor(column)
        if groups.count(groups.joint(self.codes, groups.coded(cells))) > len(self.systems):
            return None
        return [cells[row] for row in groups.first_rows(self.codes)]


class _Reading:
    def __init__(self, recording: Recording, outputs: Sequence[str]) -> None:
        self._of, self._table, self._tool = recording, recording.table, recording.tool
        table, self._systems = self._table, recording.codes
        named = [*recording.factors, *filter(None, [recording.run])]
        self._shape = shape = Shape(
            table, self._tool, outputs, recording.options, set(map(table.position, named))
        )
        self._seed = next(iter(table.like(names.SEED, shape.taken)), None)
        self._run_columns = [recording.run] if recording.run else self._guessed_run_columns()
        self._runs = self._number_runs()
        if len(table.header) > 1 and 0 not in shape.taken:
            self._require_no_summary()

    def _require_no_summary(self) -> None:
        """A last row of totals is marked in the first column, whatever that holds."""
        table, last = self._table, len(self._table) - 1
        (text,) = table.texts(0, np.array([last]))
        if names.is_like(text, names.SUMMARY) and table.texts(0).count(text) == 1:
            raise InvalidValueError(
                f"{table.place(last)}: {text!r} looks like a summary, not a replication. "
                "Delete the row."
            )

    def _ordered(self) -> tuple[Ints, Floats]:
        """The runs' codes, system after system, and their values in that order."""
        try:
            values = self._shape.values(self._runs, self._describe, self._tool.agent is not None)
        except Repeats as repeats:
            if not self._are_told_apart_by_seeds(repeats):
                raise self._refusal_of(repeats) from None
            self._run_columns.append(self._seed)
            self._runs = self._number_runs()
            return self._ordered()
        firsts = groups.first_rows(self._runs)
        order = np.lexsort((*self._sort_keys(firsts), self._systems[firsts]))
        return order, values[order]

    def other_outputs(self) -> dict[str, Floats]:
        order, tool = self._ordered()[0], self._tool
        skipped = [*self._run_columns, tool.run, tool.counter, tool.agent, tool.system]
        skipped += [*(tool.parameters or ()), *tool.describing]
        found = other_outputs(self._shape, self._runs, skipped)
        return {name: values[order] for name, values in found.items()}

    def runs(self) -> Runs:
        table, (order, values) = self._table, self._ordered()
        firsts = groups.first_rows(self._runs)[order]
        if self._of.is_by_file and len(firsts) == len(self._of.systems):
            raise InvalidValueError(
                f"{table.title} has one run in each file, and no column 'system'. Say how the "
                "files' names tell the systems, as in 'results/{system}_{replication}.csv'. If all "
                "are of one system, give system=None and replication='file'."
            )
        if not self._of.takes_every_row and not self._is_described():
            self._require_every_factor(firsts, values)
        seeds = table.texts(table.position(self._seed), firsts) if self._seed else [""] * len(order)
        return Runs(
            values,
            [0, *np.cumsum(np.bincount(self._systems[firsts])).tolist()],
            np.array(seeds, dtype=object),
            table.source + f" as {self._tool.form} output" * bool(self._tool.form),
            self._method(),
            self._numbers(firsts),
        )

    def _is_described(self) -> bool:
        """In a study's own runs, the column system tells all systems apart."""
        return bool(self._tool.describing) and 0 in self._shape.taken

    def _guessed_run_columns(self) -> list[Any]:
        table, shape = self._table, self._shape
        if self._of.takes_every_row:
            return []
        if self._tool.run:
            return [self._tool.run]
        taken = shape.taken | {table.position(name) for name in [shape.step] if name}
        found = table.like(names.RUN, taken) or table.like(names.ITERATION, taken)
        # One that is the same throughout each system names a batch, unless there are steps.
        least = 0 if self._has_steps() else len(self._of.systems)
        return [
            name
            for name in found
            if not {"", "nan", "None"} & set(table.texts(table.position(name)))
            and groups.count(groups.joint(self._systems, table.codes_of(name))) > least
        ]

    def _has_steps(self) -> bool:
        """Whether the user says so, or a column called step counts evenly upwards."""
        shape, options = self._shape, self._of.options
        if shape.step is None or options.step or options.over_steps:
            return shape.step is not None
        if self._of.takes_every_row or not names.is_like(shape.step, names.STEP):
            return False
        with contextlib.suppress(SimpruneError):
            order = np.lexsort((shape.metrics, self._systems))
            strides = np.diff(shape.steps()[order])
            rises = strides[strides > 0]
            return 2 * len(rises) > len(strides) > 3 and np.allclose(rises, rises[0])
        return False

    def _number_runs(self) -> Ints:
        table, shape = self._table, self._shape
        if self._of.numbers is not None:
            return groups.joint(self._systems, groups.coded(self._of.numbers))
        if self._run_columns:
            return groups.joint(self._systems, *map(table.codes_of, self._run_columns))
        series = groups.joint(self._systems, shape.metrics)
        if not self._has_steps():
            if shape.over_steps:
                raise InvalidValueError(
                    f"over_steps needs to know the steps of {table.title}. Name their column with "
                    f"step=. It has {show(table.header)}."
                )
            return groups.joint(self._systems, groups.places(series))
        if self._seed and groups.count(table.codes_of(self._seed)) > 1:
            self._run_columns = [self._seed]
            return self._number_runs()
        # With nothing to number the runs, one begins wherever the steps start again.
        order = np.argsort(series, kind="stable")
        is_first = groups.places(series)[order] == 0
        moves = np.diff(shape.steps()[order], prepend=np.inf)
        if shape.over_steps and len(still := order[(moves == 0) & ~is_first]):
            raise InvalidValueError(
                f"{table.place(still[0])} has the step of its system's row before, and no column "
                "is known to number the runs. Name it with replication=."
            )
        begun = np.cumsum(is_first | (moves < 0))
        numbers = np.empty_like(series)
        numbers[order] = begun - np.maximum.accumulate(begun * is_first)
        return groups.joint(self._systems, numbers)

    def _numbers(self, firsts: Ints) -> Floats | None:
        if self._of.numbers is not None:
            return np.asarray(self._of.numbers[firsts])
        if len(self._run_columns) == 1:
            with contextlib.suppress(SimpruneError):
                return self._table.numbers(self._run_columns, whole=True, rows=firsts)[:, 0]
        return None

    def _sort_keys(self, firsts: Ints) -> list[Any]:
        """Tools write runs as they finish, which may depend on their results."""
        # A plain table has always been taken in its own order, and stored studies rely on that.
        is_as_ever = self._of.is_labelled and self._shape.is_plain and not self._tool.agent
        numbers = None if is_as_ever and self._of.numbers is None else self._numbers(firsts)
        return [] if numbers is None else [numbers]

    def _describe(self, row: int) -> str:
        table, system = self._table, self._of.systems.describe(self._systems[row])
        if not self._run_columns:
            return f"a run of {system}"
        (number,) = table.texts(table.position(self._run_columns[0]), np.array([row]))
        return f"replication {number} of {system}"

    def _spare(self, rows: Ints, with_step: bool = False) -> dict[str, Ints]:
        """The columns that have no part yet and could be factors, at those rows."""
        table, tool = self._table, self._tool
        own = [*self._run_columns, self._seed, tool.counter, tool.agent]
        own += [] if with_step else [self._shape.step]
        taken = self._shape.taken | {table.position(name) for name in own if name}
        return {
            name: table.codes_of(name, rows)
            for name in table.like(None, taken)
            if groups.count(table.codes_of(name, rows[:_SAMPLED_ROWS])) < 0.75 * _SAMPLED_ROWS
        }

    def _factors_behind(self, rows: Ints, keys: Ints) -> list[str]:
        columns = self._spare(rows)
        if self._shape.step is not None:
            steps = self._table.codes_of(self._shape.step, rows)
            # A second clock is no factor.
            if groups.count(steps) <= len(rows) / 2:
                columns = {
                    name: codes
                    for name, codes in columns.items()
                    if groups.count(groups.joint(steps, codes)) > groups.count(steps)
                }
        return factors.telling_apart(keys, groups.coded(self._systems[rows]), columns)

    def _are_told_apart_by_seeds(self, repeats: Repeats) -> bool:
        """As when batches that each count from 1 are joined."""
        if self._seed is None or self._of.run or self._seed in self._run_columns:
            return False
        keys = groups.joint(repeats.keys, self._table.codes_of(self._seed, repeats.rows))
        return groups.count(keys) == len(keys) and not self._factors_behind(
            repeats.rows, repeats.keys
        )

    def _refusal_of(self, repeats: Repeats) -> InvalidValueError:
        table, shape, rows = self._table, self._shape, repeats.rows
        start = f"{table.place(repeats.row)} repeats {self._describe(repeats.row)}"
        file = table.file_column
        keys = groups.joint(repeats.keys, table.codes_of(file, rows)) if file else repeats.keys
        if groups.count(keys) == len(keys):
            return InvalidValueError(
                f"{start}, which another file has too. If each file is one run, give "
                f"replication={file!r}. {self._add([str(file)])} {_TAKE_ALL}"
            )
        if found := self._factors_behind(rows, repeats.keys):
            return InvalidValueError(
                f"{start}, with another {' and '.join(map(repr, found))}. {self._add(found)} If "
                f"the rows are parts of one run, give step={found[-1]!r} and over_steps='mean'."
            )
        if shape.step is not None and not shape.over_steps:
            keys = groups.joint(repeats.keys, table.codes_of(shape.step, rows))
            if groups.count(keys) > groups.count(repeats.keys):
                return InvalidValueError(
                    f"{start}: there is a row for each {shape.step!r}, and steps are not "
                    f"replications. {HOW_TO_REDUCE}."
                    + f" If that column is a factor, add it to system=[...]. {_TAKE_ALL}"
                    * (not self._tool.form)
                )
        if self._tool.agent:
            return InvalidValueError(
                f"{start}, with other outputs for each {self._tool.agent}. Use model reporters, or "
                "average over the agents first."
            )
        return InvalidValueError(
            f"{start}{f' at the same {shape.step!r}' * bool(shape.over_steps and shape.step)}. "
            "Keep one row for each, name every factor in system=[...], or reduce a run's rows "
            f"with step= and over_steps=. {_TAKE_ALL}"
        )

    def _add(self, found: Sequence[str]) -> str:
        return f"To keep those systems apart, give system={[*self._of.factors, *found]}."

    def _require_every_factor(self, firsts: Ints, values: Floats) -> None:
        table, shape, systems = self._table, self._shape, self._systems[firsts]
        columns = self._spare(firsts, shape.steps_per_run[1] == 1 and not self._tool.step)
        found = [
            name
            for name in self._of.varied
            if name in columns
            and groups.count(groups.joint(systems, columns[name])) > len(self._of.systems)
        ]
        if self._tool.counter and table.position(self._tool.counter) not in shape.taken:
            # Runs may also be repeated by a parameter, such as a seed.
            counters = [self._tool.counter, *filter(None, [self._seed])]
            counters += [name for name in columns if names.is_like(name, names.RUN)]
            keys = groups.joint(systems, *(table.codes_of(name, firsts) for name in counters))
            found += factors.telling_apart(keys, systems, columns) or factors.leading(keys, columns)
            if (repeat := groups.first_repeat(keys)) is not None and not found:
                raise InvalidValueError(
                    f"{table.place(firsts[repeat])} repeats an {self._tool.counter} of its system. "
                    f"Name every factor in system=[...]. {_TAKE_ALL}"
                )
        if shape.steps_per_run[1] > 1 and shape.value is None and not self._tool.form:
            # Runs of two systems that end at different steps look like two steps of one run.
            starts = table.codes_of(str(shape.step), firsts)
            if groups.count(starts) > 1 and not self._of.options.step:
                found += self._factors_behind(np.arange(len(table)), self._runs)
        if not found:
            found = [
                name
                for name, levels in columns.items()
                if factors.is_hidden_factor(levels, systems, values)
            ]
        if found:
            raise InvalidValueError(
                f"{table.title} has runs with different {' and '.join(map(repr, found))} in one "
                f"system, so a factor is left out. {self._add(found)} {_TAKE_ALL}"
            )

    def _method(self) -> str:
        shape, skipped = self._shape, self._table.summary_rows
        least, most = shape.steps_per_run
        steps = f"{least:,}" if least == most else f"{least:,} to {most:,}"
        parts = [
            f", from the {shape.over_steps} of {steps} steps" * (most > 1),
            ", with a row per metric" * (shape.value is not None),
            f", without {skipped:,} summary row{'s' * (skipped > 1)}" * bool(skipped),
        ]
        return "".join(parts) + self._possible_seed()

    def _possible_seed(self) -> str:
        """A seed under a name of the model's own makes a system of each run."""
        of = self._of
        if not of.is_inferred or of.run or groups.count(self._runs) > len(of.systems):
            return ""
        levels = {name: {system[name] for system in of.systems.items} for name in of.varied}
        counting = [
            name
            for name, own in levels.items()
            if all(type(level) is int for level in own) and 3 < len(own) == max(own) - min(own) + 1
        ]
        if not counting:
            return ""
        name = max(counting, key=lambda name: len(levels[name]))
        return f". If {name!r} only seeds or numbers the runs, give replication={name!r}"
