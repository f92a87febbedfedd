"""The report's data on a search of a Space: the plan, the plans beside it, and how it went."""

import contextlib
from collections.abc import Iterator
from typing import Any

from simprune._asked.known_values import known_value
from simprune._asked.requests import Best
from simprune._asked.space import Space
from simprune._asked.systems import Levels
from simprune._errors import InvalidValueError
from simprune._shown.last_answer import LastAnswer
from simprune._shown.results.search_of_space import Faults, PlanChoice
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
    levels = () if choice.leader is None else (ledger.systems.levels or ())[choice.leader]
    return {
        "leader": choice.leader,
        "plan": [
            _axis(space, name, level) for name, level in zip(space.axes, levels, strict=False)
        ],
        "bound": packed([] if choice.bound is None else [choice.bound]),
        "steps": [] if choice.index is None else [*_steps(ledger, space, request, choice.index)],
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


def _steps(ledger: Ledger, space: Space, request: Best, choice: int) -> Iterator[dict[str, Any]]:
    faults, settings, tried = Faults(ledger, request), ledger.settings, ledger.systems.levels or ()

    def known(name: str, plan: Levels) -> float | None:
        with contextlib.suppress(InvalidValueError):
            if name not in settings.output_names:
                return known_value(settings.constraint(name), space._plan(plan))
        return None

    def miss(name: str, plan: Levels) -> dict[str, Any]:
        other = faults.shown_by(plan, name) if name in settings.output_names else None
        return {
            "constraint": settings.position(name),
            "value": known(name, plan),
            "shownBy": other,
            "isOwn": other is None or tried[other] == plan,
        }

    for axis, value, plan in faults.steps_from(choice):
        yield {
            "axis": axis,
            "value": str(value),
            "objective": known(request.objective, plan),
            "isSetAside": plan in tried and not ledger.active[tried.index(plan)],
            "missed": [miss(name, plan) for name in faults.missed(plan)],
        }
