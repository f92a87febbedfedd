"""Rows that a study did not need are evidence on the intervals from those that it took."""

import numpy as np

from simprune._kernel import totals_after
from simprune._state.findings import DataDoubt
from simprune._state.ledger import Ledger
from simprune._types import Floats, Ints

from .simulator_doubts import CONTRADICTED

#: About the chance that independent rows contradict any interval that holds its mean.
_FALSE_ALARM = 1e-4


def contradictions(ledger: Ledger, values: Floats, offsets: Ints) -> list[DataDoubt]:
    """`values` has all rows, system after system, and `offsets` says where each one's begin."""
    settings, counts = ledger.settings, ledger.kernel.counts()
    systems = np.flatnonzero((counts >= settings.first_stage) & (counts < np.diff(offsets)))
    if not len(systems):
        return []
    starts, ends = offsets[systems] + counts[systems], offsets[systems + 1]
    totals = totals_after(values.reshape(-1), offsets.tolist(), values.shape[1], counts.tolist())
    level = np.log(2 * len(systems) * len(settings.outputs) / _FALSE_ALARM)
    found: list[DataDoubt] = []
    with np.errstate(all="ignore"):
        means = totals.reshape(len(counts), -1)[systems] / (ends - starts)[:, None]
        for column, constraint in enumerate(settings.outputs):
            per = None if constraint.per is None else settings.columns.index(constraint.per)
            unused = means[:, column] / (1 if per is None else means[:, per])
            low, high = (end[systems] for end in ledger.interval(constraint.name))
            gaps, doubted = np.maximum(low - unused, unused - high), []
            for at in np.flatnonzero(gaps > 0):
                rows = values[offsets[systems[at]] : ends[at]]
                noise = rows[:, column]
                if per is not None:
                    noise = (noise - unused[at] * rows[:, per]) / means[at, per]
                if gaps[at] > _margin(noise, ends[at] - starts[at], level):
                    doubted.append(int(systems[at]))
            found += [(CONTRADICTED, constraint.name, doubted)] if doubted else []
    return found


def _margin(rows: Floats, count: int, level: float) -> float:
    """How far the mean of `count` such rows may stray, by Bernstein's inequality.

    Its term for the range allows for skew. The spread is that of all rows, since the unused ones
    alone may lack a rare large value.
    """
    skew, rounding = np.ptp(rows) * level / (3 * count), 1e-9 * np.abs(rows).max()
    return float(skew + np.sqrt(skew**2 + 2 * rows.var() * level / count) + rounding)
