"""The plans of a Space that lie one step from an answer, and what speaks against each."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from simprune._asked import trends
from simprune._asked.known_values import known_value
from simprune._asked.requests import Best
from simprune._asked.systems import Levels
from simprune._state.ledger import Ledger
from simprune._state.verdicts import INFEASIBLE, Verdicts

from .close_calls import spans


class Neighbour(NamedTuple):
    #: The axis on which it differs, and its value there.
    axis: str
    value: object
    plan: Levels
    #: As `Faults.missed` gives them.
    missed: Mapping[str, int | None]
    is_set_aside: bool


class Faults:
    """The limits that any plan is known to miss, by its own runs or by a cut."""

    def __init__(self, ledger: Ledger, request: Best) -> None:
        assert ledger.settings.space is not None
        self._ledger, self._request, self._space = ledger, request, ledger.settings.space
        self.plans = np.array(ledger.systems.levels)
        verdicts = Verdicts.of(ledger)
        self._misses = {
            name: np.flatnonzero(verdicts.jointly({name: limit}) == INFEASIBLE)
            for name, limit in request.limits.items()
        }

    def neighbours(self, choice: int) -> Iterator[Neighbour]:
        """The plans next to the choice that would have a better objective."""
        start = self.plans[choice].tolist()
        ways = {trends.IMPROVES: 1, trends.WORSENS: -1}
        own = trends.trends(self._ledger.settings.constraint(self._request.objective), self._space)
        for axis, (name, values) in enumerate(self._space.axes.items()):
            level = start[axis] + ways.get(own[axis], 0)
            if level != start[axis] and 0 <= level < len(values):
                plan = (*start[:axis], level, *start[axis + 1 :])
                is_active = self._ledger.active[(self.plans == plan).all(axis=1)].all()
                yield Neighbour(name, values[level], plan, self.missed(plan), not is_active)

    def missed(self, plan: Levels) -> dict[str, int | None]:
        """By limit, the nearest plan whose runs show it, clearly if any do. None if it is known."""
        found: dict[str, int | None] = {}
        for name, limit in self._request.limits.items():
            constraint = self._ledger.settings.constraint(name)
            if constraint.known is not None:
                excess = known_value(constraint, self._space._plan(plan)) - limit
                if constraint._mirrored(excess) > 1e-14 * abs(limit):
                    found[name] = None
                continue
            own = np.array(trends.trends(constraint, self._space))
            corners = self.plans[self._misses[name]]
            may_be_lower = np.isin(own, [trends.IMPROVES, trends.NO_EFFECT])
            may_be_higher = np.isin(own, [trends.WORSENS, trends.NO_EFFECT])
            holds = ((plan >= corners) | may_be_lower) & ((plan <= corners) | may_be_higher)
            if len(showing := self._misses[name][holds.all(axis=1)]):
                low, high = (end[showing] for end in self._ledger.interval(name))
                distances = np.abs(self.plans[showing] - plan).sum(axis=1)
                found[name] = int(showing[np.lexsort((distances, spans(low, high, limit)))[0]])
        return found
