"""From a row per step or per metric to a row per run."""

from collections.abc import Callable, Sequence

import numpy as np

from simprune import _validate
from simprune._errors import InvalidValueError, SimpruneError
from simprune._types import Floats, Ints

from . import groups, names
from .options import ReadOptions
from .table import Table
from .tools import Tool

HOW_TO_REDUCE = (
    "Give over_steps='last' for each run's final values, or over_steps='mean' for its averages"
)


def _outline(name: str) -> str:
    return names.folded(name).rstrip(".")


class Repeats(Exception):
    """Among `rows`, some have the same run, metric and, if steps are reduced, step."""

    def __init__(self, rows: Ints, keys: Ints) -> None:
        super().__init__()
        self.rows, self.keys = rows, keys
        self.row = int(rows[groups.first_repeat(keys)])


class Shape:
    """Where a table has these outputs, and how a run's rows become one."""

    def __init__(
        self,
        table: Table,
        tool: Tool,
        outputs: Sequence[str],
        options: ReadOptions,
        taken: set[int],
    ) -> None:
        """`taken` are the positions of the columns that name systems and runs."""
        self.table, self.outputs, self.over_steps = table, outputs, options.over_steps
        #: The column of modules, unless the user has given it another part.
        self.module = None
        as_steps = table.matches(options.step) if options.step else []
        if tool.module and table.position(tool.module) not in {*taken, *as_steps}:
            self.module = table.name(tool.module)
        self.metric, self.value = self._long_columns(tool, options, taken)
        columns = [*self.metric, self.value] if self.value else map(self._column_of, outputs)
        #: The positions of the columns that have a part already.
        self.taken = taken | {table.position(name) for name in columns}
        guesses = table.like(names.STEP, self.taken) or table.like(names.CLOCK, self.taken)
        self.step = options.step or tool.step or next(iter(guesses), None)
        if self.step is not None:
            self.step = table.name(self.step)
        #: Whether that column is known to be no output, as one called time may be.
        self.has_step = bool(
            options.step or options.over_steps or tool.step or names.is_like(self.step, names.STEP)
        )
        self.metrics = groups.joint(
            np.zeros(len(table), np.int64), *map(table.codes_of, self.metric)
        )
        #: The rows of each run that were reduced, at the least and at the most.
        self.steps_per_run = (1, 1)

    def _long_columns(
        self, tool: Tool, options: ReadOptions, taken: set[int]
    ) -> tuple[Sequence[str], str | None]:
        table, is_asked = self.table, options.metric or options.value
        if not is_asked and all(map(table.has, self.outputs)):
            return (), None
        metric = [name for name in tool.metric if self.module or name != tool.module]
        metric = [options.metric] if options.metric else metric
        value = [options.value] if options.value else table.like(names.VALUE, taken)
        if not metric:
            found = table.like(names.METRIC, taken)
            metric = sorted(found, key=lambda name: not self._lists_outputs(name))[:1]
        if is_asked and not (metric and value):
            raise InvalidValueError(
                f"{table.title} needs both metric= and value=: the column that names each row's "
                f"output, and the column that holds it. It has {_validate.show(table.header)}."
            )
        if metric and value:
            return metric, value[0]
        missing = next(name for name in self.outputs if not table.has(name))
        for column in filter(self._lists_outputs, table.like(None, taken)):
            raise InvalidValueError(
                f"{table.title} has no column {missing!r}, but {column!r} names outputs. "
                f"For a row per metric, give metric={column!r}, and the numbers' column as value=."
            )
        return (), None

    def _lists_outputs(self, column: str) -> bool:
        texts = set(self.table.texts(self.table.position(column)))
        return not set(map(names.folded, self.outputs)).isdisjoint(map(names.folded, texts))

    @property
    def is_plain(self) -> bool:
        return self.value is None and self.over_steps is None

    def steps(self) -> Floats:
        """For a mean, any labels serve."""
        assert self.step is not None
        try:
            steps = self.table.numbers([self.step])[:, 0]
        except SimpruneError:
            if self.over_steps == "last":
                raise
            return self.table.codes_of(self.step).astype(np.float64)
        self.table.require_filled(np.isnan(steps), self.step)
        return steps

    def values(
        self, runs: Ints, describe: Callable[[int], str], may_repeat: bool = False
    ) -> Floats:
        """A row per run. With `may_repeat`, rows that say the same count once."""
        steps = self.steps() if self.over_steps and self.step else None
        if self.value is not None:
            own_rows = [self._with_values(rows, steps) for rows in self.rows_of_outputs(runs)]
        elif self.is_by_module(runs):
            own_rows = list(map(self._rows_of_module, self.outputs))
        else:
            return self._reduced(self.outputs, np.arange(len(runs)), runs, steps, may_repeat)
        columns = []
        for name, rows in zip(self.outputs, own_rows, strict=True):
            if len(lacking := np.flatnonzero(~np.isin(runs, runs[rows]))):
                raise InvalidValueError(
                    f"{self.table.place(lacking[0])}: {describe(lacking[0])} has no row for "
                    f"{name!r}. Add it, or delete that run's other rows."
                )
            column = self.value or self._column_of(name)
            columns.append(self._reduced([column], rows, runs, steps, may_repeat))
        return np.hstack(columns)

    def _with_values(self, rows: Ints, steps: Floats | None) -> Ints:
        """A mean leaves out the parts of a model, such as modules, that have a value in no run."""
        if steps is None or self.over_steps != "mean":
            return rows
        texts = self.table.texts(self.table.position(str(self.value)), rows)
        filled = rows[~np.isin(np.array(texts, dtype=object), ["", "nan", "None"])]
        return rows[np.isin(steps[rows], steps[filled])] if len(filled) else rows

    def _column_of(self, output: str) -> str:
        """With a row per module and a column per scalar, an output may be module.column."""
        if self.module is None or self.table.has(output):
            return output
        endings = (output[at + 1 :] for at, letter in enumerate(output) if letter == ".")
        return next(filter(self.table.has, filter(None, endings)), output)

    def is_by_module(self, runs: Ints) -> bool:
        if self.module is None:
            return False
        cells = groups.joint(runs, self.table.codes_of(self.module))
        return groups.count(cells) > groups.count(runs) or not all(
            map(self.table.has, self.outputs)
        )

    def _rows_of_module(self, output: str) -> Ints:
        table, column = self.table, self._column_of(output)
        modules = np.array(table.texts(table.position(str(self.module))), dtype=object)
        is_filled = np.array(table.texts(table.position(column)), dtype=object) != ""
        labels = {module: f"{module}.{column}" for module in modules[is_filled]}
        found = [module for module, label in labels.items() if output in (label, column)] or [
            module for module, label in labels.items() if _outline(label) == _outline(output)
        ]
        if not found:
            hint = _validate.suggestion(output, list(labels.values()))
            raise InvalidValueError(f"{table.title} has no values of {output!r}. {hint}")
        if len(found) > 1:
            raise self._ambiguity(output, [labels[module] for module in found])
        return np.flatnonzero(modules == found[0])

    def _ambiguity(self, output: str, labels: Sequence[str]) -> InvalidValueError:
        return InvalidValueError(
            f"{self.table.title} has {len(labels):,} outputs called {output!r}. Name one in full: "
            f"{', '.join(map(repr, labels[:3]))}{' and so on' * (len(labels) > 3)}."
            + f" For their mean in each run, give step={self.module!r} and over_steps='mean'."
            * (self.module is not None)
        )

    def _metric_parts(self) -> list[list[str]]:
        firsts = groups.first_rows(self.metrics)
        return [self.table.texts(self.table.position(name), firsts) for name in self.metric]

    def metric_labels(self) -> list[str]:
        return [".".join(each) for each in zip(*self._metric_parts(), strict=True)]

    def rows_of_outputs(self, runs: Ints) -> list[Ints]:
        """In a table with a row per metric."""
        table, parts, labels, keys = self.table, self._metric_parts(), self.metric_labels(), runs
        if self.over_steps and self.step:
            keys = groups.joint(runs, groups.coded(self.steps()))
        outlines = [_outline(label) for label in labels]
        found = []
        for name in self.outputs:
            own = _outline(name)
            alike = [code for code, outline in enumerate(outlines) if outline == own] or [
                code for code, last in enumerate(parts[-1]) if _outline(last) == own
            ]
            rows = np.flatnonzero(np.isin(self.metrics, alike))
            # Spellings that never meet at one run and step are of one output.
            places = groups.coded(keys[rows])
            is_one = groups.count(groups.joint(places, self.metrics[rows])) == groups.count(places)
            if len({outlines[code] for code in alike}) == 1 and is_one:
                found.append(rows)
                continue
            matches = [code for code in alike if labels[code] == name] or alike
            if not matches:
                hint = _validate.suggestion(name, list(dict.fromkeys(parts[-1])))
                raise InvalidValueError(
                    f"{table.title} has no column {name!r}, and no such row under "
                    f"{table.name(self.metric[-1])!r}. {hint}"
                )
            if len(matches) > 1:
                raise self._ambiguity(name, [labels[code] for code in matches])
            found.append(np.flatnonzero(self.metrics == matches[0]))
        return found

    def _reduced(
        self, columns: Sequence[str], rows: Ints, runs: Ints, steps: Floats | None, may_repeat: bool
    ) -> Floats:
        table, keys = self.table, groups.coded(runs[rows])
        if steps is not None:
            keys = groups.joint(keys, groups.coded(steps[rows]))
        if may_repeat and groups.count(keys) < len(rows):
            content = map(groups.coded, table.numbers(columns, rows=rows).T)
            kept = groups.first_rows(groups.joint(keys, *content))
            rows, keys = rows[kept], keys[kept]
        if groups.count(keys) < len(rows):
            raise Repeats(rows, keys)
        rows = rows[np.lexsort([runs[rows]] if steps is None else [steps[rows], runs[rows]])]
        sizes = np.bincount(runs[rows])
        ends = np.cumsum(sizes)
        self.steps_per_run = int(sizes.min()), int(sizes.max())
        if self.over_steps != "mean":
            return table.numbers(columns, rows=rows[ends - 1])
        totals = np.add.reduceat(table.numbers(columns, rows=rows), ends - sizes)
        return np.asarray(totals / sizes[:, None])
