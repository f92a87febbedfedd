"""How the axes of a Space bear on each constraint, and what that lets a search do."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simprune import _validate
from simprune._errors import InvalidValueError, LongRunWarning, warn
from simprune._words import shortlist

from .constraints import Constraint
from .known_values import known_value
from .requests import Best
from .settings import Settings
from .space import Space
from .systems import Levels

#: What more of a parameter can do to a mean, in the kernel's words.
IMPROVES, WORSENS, NO_EFFECT, UNKNOWN = "falls", "rises", "flat", "unknown"
#: The bytes that the search for the cheapest plan outside the cuts may hold.
MEMORY = 2**27
#: Each combination of the axes that have no direction takes runs of its own.
_MOST_UNDIRECTED = 20_000
#: By tail, about what the guard against skew comes to. It serves to forecast runs.
_GUARDS = {"normal": 0.0, None: 1.0, "heavy": 2.5}


def trends(constraint: Constraint, space: Space) -> list[str]:
    """By axis. It refuses directions and prices that do not fit the space."""
    better, worse = (_named(constraint, key, space) for key in ("improves_with", "worsens_with"))
    if isinstance(prices := constraint.known, Mapping):
        _named(constraint, "known", space)
        slopes = {name: constraint._mirrored(prices.get(name, 0.0)) for name in space.axes}
        for name, slope in slopes.items():
            if (slope > 0 and name in better) or (slope < 0 and name in worse):
                raise InvalidValueError(
                    f"The direction of {name!r} on {constraint.name!r} goes against its price of "
                    f"{prices[name]:g}. Leave the directions out: prices give their own."
                )
        better = {name for name, slope in slopes.items() if slope <= 0}
        worse = {name for name, slope in slopes.items() if slope >= 0}
    for name in sorted((better ^ worse) - space._ordered):
        raise InvalidValueError(
            f"{constraint.name!r} has a direction or a price for {name!r}, whose values are not "
            "all numbers and so have no order. Leave it out, or number them; for a cost by "
            "category, give known= a function of the plan."
        )
    kinds = ((UNKNOWN, WORSENS), (IMPROVES, NO_EFFECT))
    return [
        NO_EFFECT if len(values) == 1 else kinds[name in better][name in worse]
        for name, values in space.axes.items()
    ]


def _named(constraint: Constraint, option: str, space: Space) -> set[str]:
    given = getattr(constraint, option)
    names = space._quantities if given is True else given or ()
    for name in names:
        if name not in space.axes:
            raise InvalidValueError(
                f"{option}= of {constraint.name!r} names {name!r}, which is no axis of the Space. "
                + _validate.suggestion(name, list(space.axes))
            )
    return set(names)


def first_plan(constraints: Sequence[Constraint], space: Space) -> Levels:
    """The plan that the directions favour, in the middle of any axis on which they do not agree."""
    every = [(each, trends(each, space)) for each in constraints]
    simulated = zip(*(own for each, own in every if each.known is None), strict=True)
    return tuple(
        (len(values) - 1) * (1 + (IMPROVES in own) - (WORSENS in own)) // 2
        for values, own in zip(space.axes.values(), simulated, strict=True)
    )


def require_searchable(used: Sequence[Constraint], space: Space) -> None:
    """`used` are the objective and then the limits. Any one limit with directions may be enough."""

    def lack(each: Constraint) -> str | None:
        sizes = zip(space.axes.items(), trends(each, space), strict=True)
        blind = {name: len(values) for (name, values), trend in sizes if trend == UNKNOWN}
        if (count := math.prod(blind.values())) <= _MOST_UNDIRECTED:
            return None
        names = shortlist([*map(repr, blind)])
        return (
            f"{each.name!r} has no direction for {names}, so each of their {count:,} "
            f"combinations must be {'run' if each.known is None else 'worked out'}. Give it "
            "improves_with= or worsens_with=, naming the parameters with which it never gets "
            "worse, or never better; True stands for all numbers. Or give those axes fewer values."
        )

    lacks = [lack(each) for each in used if each.known is None]
    essential = [lack(each) for each in used if each.known is not None or each is used[0]]
    if refusal := next(filter(None, essential + lacks * all(lacks)), None):
        raise InvalidValueError(f"This search could not be finished: {refusal}")
    if warning := next(filter(None, lacks), None):
        warn(LongRunWarning(f"This search may never finish if that limit binds: {warning}"))


def known_at(constraint: Constraint, space: Space) -> Callable[[Sequence[int]], float]:
    """A known value by a plan's levels, in the form in which less is better."""

    def value(levels: Sequence[int]) -> float:
        return constraint._mirrored(known_value(constraint, space._plan(levels)))

    return value


def axes(space: Space) -> list[tuple[int, bool]]:
    """Each one's size, and whether it is ordered."""
    return [(len(values), name in space._ordered) for name, values in space.axes.items()]


def problem(settings: Settings, request: Best) -> dict[str, Any]:
    """For the kernel, in the form in which less is better. The objective comes first."""
    space, known, measures = settings.space, dict[str, dict[str, Any]](), []
    assert space is not None
    for name, given in [(request.objective, None), *request.limits.items()]:
        each = settings.constraint(name)
        limit = None if given is None else each._mirrored(given)
        entry = {
            "constraint": settings.position(name),
            "trends": trends(each, space),
            "limit": limit,
        }
        if isinstance(each.known, Mapping):
            known[name] = {**entry, "parts": _parts(each, each.known, space), "function": None}
        elif each.known is not None:
            known[name] = {**entry, "parts": [], "function": known_at(each, space)}
        elif limit != math.inf:
            measures.append(entry)
    return {
        "axes": axes(space),
        "known": [*known.values()],
        "measures": measures,
        "objective": settings.position(request.objective),
        "gap": request.gap or 0.0,
        "alpha": settings.alpha / len(settings.outputs),
        "guard": max(_GUARDS[each._guard] for each in settings.outputs),
        "memory": MEMORY,
    }


def _parts(constraint: Constraint, prices: Mapping[str, float], space: Space) -> list[list[float]]:
    return [
        (
            constraint._mirrored(
                prices[name] * _validate.finite_array(values, f"The axis {name!r}")
            )
            if prices.get(name)
            else np.zeros(len(values))
        ).tolist()
        for name, values in space.axes.items()
    ]
