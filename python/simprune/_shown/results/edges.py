"""Notes where the best system lies at the end of a parameter's range."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from simprune._asked.requests import Best
from simprune._asked.systems import parameters_of
from simprune._running.context import Context
from simprune._state.ledger import Ledger
from simprune._words import shortlist

#: Two values are both at an end, and seldom meant as a range.
_FEWEST_VALUES = 3


def note(context: Context, choice: int, is_dearest: bool) -> str:
    """Empty unless a wider range might do better."""
    axes, system = _ranges(context), parameters_of(context.systems.items[choice])
    ends = [
        f"{name}={system[name]} is the {'highest' if is_top else 'lowest'}"
        for name, values in axes.items()
        if (is_top := system[name] == values[-1]) or system[name] == values[0]
        if _can_go_on(values, is_top)
    ]
    if not ends or (len(axes) == 1 and is_dearest):
        return ""
    return f"A wider range might do better: {shortlist(ends)} on offer."


def _can_go_on(values: Sequence[Any], upwards: bool) -> bool:
    """Nothing lies below none of a thing, and seldom anything below one."""
    if upwards:
        return math.isfinite(values[-1])
    return math.isfinite(values[0]) and values[0] != 0 and repr(values[0]) != "1"


def is_dearest(ledger: Ledger, request: Best, choice: int) -> bool:
    """With one parameter, to go on from there could only cost more."""
    objective = ledger.settings.constraint(request.objective)
    values = objective._mirrored(ledger.field("mean", objective.name))
    return objective.known is not None and values.min() < values[choice] == values.max()


def _ranges(context: Context) -> Mapping[str, Sequence[Any]]:
    """The ascending values of each parameter that is a number, in a Space or a grid."""
    if (space := context.settings.space) is not None:
        axes = {name: each for name, each in space.axes.items() if name in space._quantities}
    elif context.systems.labels is None and parameters_of(context.systems.items[0]):
        rows = [*map(parameters_of, context.systems.items)]
        columns = {name: [row.get(name) for row in rows] for name in rows[0]}
        axes = {
            name: sorted(set(column))
            for name, column in columns.items()
            if all(issubclass(kind, Real) for kind in set(map(type, column)))
        }
    else:
        axes = {}
    return {name: values for name, values in axes.items() if len(values) >= _FEWEST_VALUES}
