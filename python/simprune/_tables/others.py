"""The numeric outputs of a table that no constraint names. An odd column or cell is no error."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from simprune._types import Floats, Ints

from . import groups, names
from .reducing import Shape


def other_outputs(
    shape: Shape, runs: Ints | None = None, skipped: Collection[Any] = ()
) -> dict[str, Floats]:
    """By name, a value for each row of `shape.values(runs, ...)`, and NaN where there is none.

    Without `runs`, each row of the table is a run. The columns `skipped` are no outputs.
    """
    runs = np.arange(len(shape.table)) if runs is None else runs
    steps = shape.steps() if shape.over_steps and shape.step else np.zeros(len(runs))
    found = {
        name: _by_run(values, runs[rows], steps[rows], groups.count(runs), shape.over_steps)
        for name, rows, values in _series(shape, runs, skipped)
        if name not in shape.outputs
    }
    return {name: values for name, values in found.items() if not np.isnan(values).all()}


def _series(
    shape: Shape, runs: Ints, skipped: Collection[Any]
) -> Iterator[tuple[str, Ints, Floats]]:
    """Each output's name, its rows, and their values."""
    table = shape.table
    if shape.value is not None:
        values, used = table.loose_numbers(shape.value), np.concatenate(shape.rows_of_outputs(runs))
        labels = np.array(shape.metric_labels(), dtype=object)[shape.metrics]
        for rows in _rows_by(groups.coded(labels)):
            if not np.isin(rows[0], used):
                yield labels[rows[0]], rows, values[rows]
        return
    own = [*skipped, *[shape.step] * shape.has_step, shape.module]
    own += [name for kind in (names.SEED, names.RUN) for name in table.like(kind, ())]
    taken = shape.taken | {at for name in own if name is not None for at in table.matches(name)}
    parts = [("", np.arange(len(table)))]
    if shape.is_by_module(runs):
        modules = table.texts(table.position(str(shape.module)))
        parts = [(f"{modules[rows[0]]}.", rows) for rows in _rows_by(groups.coded(modules))]
    for column in table.like(None, taken):
        values = table.loose_numbers(column)
        yield from ((f"{prefix}{column}", rows, values[rows]) for prefix, rows in parts)


def _rows_by(codes: Ints) -> list[Ints]:
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _by_run(
    values: Floats, runs: Ints, steps: Floats, count: int, over_steps: str | None
) -> Floats:
    """A run has no value if two of its rows disagree at one step."""
    found = np.full(count, np.nan)
    if np.bincount(runs).max() == 1:
        found[runs] = values
        return found
    order = np.lexsort((steps, runs))
    values, runs, steps = values[order], runs[order], steps[order]
    repeats = np.flatnonzero((np.diff(runs) == 0) & (np.diff(steps) == 0)) + 1
    unclear = runs[repeats[values[repeats] != values[repeats - 1]]]
    values, runs = np.delete(values, repeats), np.delete(runs, repeats)
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    ends = np.append(starts[1:], len(runs))
    with np.errstate(all="ignore"):
        means = np.add.reduceat(values, starts) / (ends - starts)
    found[runs[starts]] = means if over_steps == "mean" else values[ends - 1]
    found[unclear] = np.nan
    return found
