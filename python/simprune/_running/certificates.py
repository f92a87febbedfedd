"""Checks the answer and the bound of a Space's search with the reference's search over cuts."""

import math
from collections.abc import Iterator

import numpy as np

from simprune import reference
from simprune._asked import trends
from simprune._asked.requests import Best
from simprune._state.ledger import Ledger
from simprune._state.verdicts import INFEASIBLE, Verdicts, is_known_to_meet
from simprune._types import Bools


def differences(ledger: Ledger, request: Best) -> Iterator[str]:
    """The verdicts and intervals are the kernel's, which are compared system by system."""
    outcome, search = ledger.start(request).finish(), _Search(ledger, request)
    objective = ledger.settings.constraint(request.objective)
    bound = math.inf if outcome.bound is None else objective._mirrored(outcome.bound)
    if (plan := search.below(bound)) is not None:
        yield f"by the reference, {plan} is not ruled out and may beat the bound {outcome.bound}"
    if not outcome.complete or (choice := outcome.leader) is None:
        return
    name = ledger.systems.describe(choice)
    if not is_known_to_meet(ledger, choice, request.limits):
        yield f"the choice, {name}, is not known to meet the limits"
    high = max(objective._mirrored(float(ends[choice])) for ends in ledger.interval(objective.name))
    gap = request.gap or 0.0
    bar = min(high - objective.tolerance, high / (1 + math.copysign(gap, high)))
    if (plan := search.below(bar, choice)) is not None:
        yield f"by the reference, {plan} is not ruled out and may beat the choice, {name}"


class _Search:
    def __init__(self, ledger: Ledger, request: Best) -> None:
        settings, verdicts = ledger.settings, Verdicts.of(ledger)
        assert settings.space is not None
        self._ledger, self._space = ledger, settings.space
        self._sizes = [*map(len, self._space.axes.values())]
        self._objective = settings.constraint(request.objective)
        self._cuts = self._cuts_of(~ledger.active, [trends.UNKNOWN] * len(self._sizes))
        self._known = []
        for name, limit in request.limits.items():
            each = settings.constraint(name)
            own = trends.trends(each, self._space)
            if each.known is None:
                self._cuts += self._cuts_of(verdicts.jointly({name: limit}) == INFEASIBLE, own)
            else:
                most = each._mirrored(limit) + 1e-14 * abs(np.nan_to_num(limit))
                self._known.append(reference.Known(trends.known_at(each, self._space), own, most))

    def _cuts_of(self, systems: Bools, directions: list[str]) -> list[tuple[tuple[int, int], ...]]:
        plans = self._ledger.systems.levels or ()
        return [reference.cut(plans[i], directions, self._sizes) for i in np.flatnonzero(systems)]

    def below(self, bar: float, choice: int | None = None) -> dict[str, object] | None:
        """A plan whose objective may be under the bar, and which may be better than the choice."""
        objective, cuts, known = self._objective, self._cuts, self._known
        own = trends.trends(objective, self._space)
        bar = math.nextafter(bar - 1e-11 * abs(bar), -math.inf) if math.isfinite(bar) else bar
        if objective.known is not None:
            known = [reference.Known(trends.known_at(objective, self._space), own, bar), *known]
        else:
            best_end = "low" if objective._mirrored(1.0) > 0 else "high"
            lows = objective._mirrored(self._ledger.field(best_end, objective.name))
            cuts = cuts + self._cuts_of((lows >= bar) | (np.arange(len(lows)) == choice), own)
        levels = None if bar == -math.inf else reference.cheapest_outside(self._sizes, cuts, known)
        return None if levels is None else self._space._plan(levels)
