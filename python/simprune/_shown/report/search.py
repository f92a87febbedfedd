"""The report's data on a search of a Space: the plan, the plans beside it, and how it went."""

import contextlib
from typing import Any

from simprune._asked.known_values import known_value
from simprune._asked.requests import Best
from simprune._asked.space import Space
from simprune._errors import InvalidValueError
from simprune._shown.last_answer import LastAnswer
from simprune._shown.neighbours import Faults, Neighbour
from simprune._shown.results.search_of_space import PlanChoice
from simprune._state import courses
from simprune._state.ledger import Ledger

from .packing import packed


def contents(answer: LastAnswer) -> dict[str, Any] | None:
    choice, request, ledger = answer.result, answer.request, answer.ledger
    if not isinstance(choice, PlanChoice):
        return None
    assert isinstance(request, Best)
    assert ledger is not None
    space = ledger.settings.space
    assert space is not None
    near = () if choice.index is None else Faults(ledger, request).neighbours(choice.index)
    levels = () if choice.leader is None else (ledger.systems.levels or ())[choice.leader]
    return {
        "leader": choice.leader,
        "plan": [
            _axis(space, name, level) for name, level in zip(space.axes, levels, strict=False)
        ],
        "bound": packed([] if choice.bound is None else [choice.bound]),
        "steps": [_step(ledger, space, request, each) for each in near],
        "course": [
            {"replications": runs, "best": best, "isFeasible": is_feasible, "bound": bound}
            for runs, best, is_feasible, bound in courses.points(ledger, request)
        ],
    }


def _axis(space: Space, name: str, level: int) -> dict[str, Any]:
    values = space.axes[name]
    is_quantity = name in space._quantities and len(values) > 1
    return {
        "name": name,
        "value": str(values[level]),
        "range": f"{values[0]} to {values[-1]}" if is_quantity else "",
        "level": level,
    }


def _step(ledger: Ledger, space: Space, request: Best, step: Neighbour) -> dict[str, Any]:
    def known(name: str) -> float | None:
        constraint = ledger.settings.constraint(name)
        with contextlib.suppress(InvalidValueError):
            if constraint.known is not None:
                return known_value(constraint, space._plan(step.plan))
        return None

    return {
        "axis": step.axis,
        "value": str(step.value),
        "objective": known(request.objective),
        "isSetAside": step.is_set_aside,
        "missed": [
            {
                "constraint": ledger.settings.position(name),
                "value": known(name),
                "shownBy": other,
                "isOwn": other is None or (ledger.systems.levels or ())[other] == step.plan,
            }
            for name, other in step.missed.items()
        ],
    }
