"""How each search of a Space has gone, as noted while it ran. No decision reads it."""

import contextlib
import dataclasses
import json
import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

import numpy as np

from simprune._asked.constraints import Constraint
from simprune._asked.known_values import known_value
from simprune._asked.requests import Best
from simprune._errors import InvalidValueError
from simprune._kernel import Outcome, Run

from .ledger import Ledger
from .verdicts import is_known_to_meet

#: A bound takes a search over the cuts, so it is noted only once the runs have grown by so much.
_GROWTH = 1.2
_OUTCOME_FIELDS = ("complete", "leader", "contenders", "bar", "bound", "regret", "has_overflowed")


class Point(NamedTuple):
    """Where a search stood when its study had so many replications."""

    replications: int
    #: The leader's objective, and whether it was known to meet the limits.
    best: float | None
    is_feasible: bool
    bound: float | None


def note_round(ledger: Ledger, request: Best, run: Run) -> None:
    """Rounds end at the same counts however the work is shared or interrupted."""
    earlier = ledger.courses.get(_key(ledger, request), {}).get("points")
    if ledger.kernel.total > (_GROWTH * earlier[-1][0] if earlier else 0):
        course = note(ledger, request, run.finish())
        course["points"].append(course["latest"])


def note(ledger: Ledger, request: Best, outcome: Outcome) -> dict[str, Any]:
    """With all that it takes to give the answer again where a `known=` function is not at hand."""
    leader = outcome.leader
    best, is_feasible = None, False
    if leader is not None:
        best = float(ledger.field("mean", request.objective)[leader])
        is_feasible = is_known_to_meet(ledger, leader, request.limits)
    latest = [ledger.kernel.total, _finite(best), is_feasible, _finite(outcome.bound)]
    course = ledger.courses.setdefault(_key(ledger, request), {"points": [], "latest": latest})
    found = {name: getattr(outcome, name) for name in _OUTCOME_FIELDS} | {"gap": request.gap}
    beside = list(_beside(ledger, request, leader)) if outcome.complete else []
    # Asking again for a finished answer does not move its end.
    has_ended = course.get("outcome", {}).get("complete") and course["latest"][1:] == latest[1:]
    course.update(latest=course["latest"] if has_ended else latest, outcome=found, beside=beside)
    return course


def points(ledger: Ledger, request: Best) -> list[Point]:
    if (course := ledger.courses.get(_key(ledger, request))) is None:
        return []
    by_count = {point[0]: Point(*point) for point in [*course["points"], course["latest"]]}
    return [by_count[count] for count in sorted(by_count)]


def as_noted(ledger: Ledger, request: Best) -> tuple[Ledger, Outcome] | None:
    """The last outcome, and a ledger whose `known=` functions look up the values that were kept."""
    course, space = ledger.courses.get(_key(ledger, request)), ledger.settings.space
    if course is None or space is None or course["outcome"]["gap"] != request.gap:
        return None

    def looking_up(constraint: Constraint) -> Constraint:
        name = constraint.name
        values = {tuple(plan): value for own, plan, value in course["beside"] if own == name}
        values |= zip(ledger.systems.levels or (), ledger.field("mean", name).tolist(), strict=True)
        return dataclasses.replace(constraint, known=lambda plan: values[space._find(plan) or ()])

    constraints = (looking_up(c) if callable(c.known) else c for c in ledger.settings.constraints)
    settings = dataclasses.replace(ledger.settings, constraints=tuple(constraints))
    outcome = SimpleNamespace(**course["outcome"], saving=None)
    return dataclasses.replace(ledger, settings=settings), cast(Outcome, outcome)


def _key(ledger: Ledger, request: Best) -> str:
    """A smaller gap carries a search on. Whatever else can move its bound begins another."""
    repricings = sum(step.call == "set_known" for step in ledger.history)
    question = json.loads(ledger.key(dataclasses.replace(request, gap=None)))
    return json.dumps([question, repricings, np.flatnonzero(~ledger.active).tolist()])


def _beside(ledger: Ledger, request: Best, choice: int | None) -> Iterator[list[Any]]:
    """What the `known=` functions give for the plans one step from the choice."""
    settings, space, plans = ledger.settings, ledger.settings.space, ledger.systems.levels
    used = map(settings.constraint, dict.fromkeys([request.objective, *request.limits]))
    if choice is None or space is None or plans is None:
        return
    for constraint in (each for each in used if callable(each.known)):
        for axis, values in enumerate(space.axes.values()):
            for level in (plans[choice][axis] - 1, plans[choice][axis] + 1):
                plan = [*plans[choice][:axis], level, *plans[choice][axis + 1 :]]
                if 0 <= level < len(values):
                    # The answer does not rest on these, so none of them may fail it.
                    with contextlib.suppress(InvalidValueError):
                        yield [constraint.name, plan, known_value(constraint, space._plan(plan))]


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
