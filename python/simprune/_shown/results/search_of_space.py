"""The result of `Study.best` on a Space, which says why no other plan is better."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from simprune._asked import trends
from simprune._asked.known_values import known_value
from simprune._asked.requests import Best
from simprune._asked.space import Space
from simprune._asked.systems import Levels
from simprune._kernel import Outcome
from simprune._running.context import Context
from simprune._state.ledger import Ledger
from simprune._state.verdicts import INFEASIBLE, Verdicts
from simprune._words import amount, counted, shortlist

from . import wording
from .choice import Choice
from .standing import Standing

_OUT_OF_MEMORY = (
    f"The cuts have become too many to search within {trends.MEMORY >> 20} MiB, so repeating the "
    "call would not help. Give a larger gap=, or use fewer axes or coarser steps."
)


def choice_of(ledger: Ledger, request: Best, context: Context, outcome: Outcome) -> Choice:
    kind = Choice if ledger.settings.space is None else PlanChoice
    return kind._of(ledger, request, context, outcome)


@dataclass(frozen=True, eq=False, repr=False)
class PlanChoice(Choice):
    """The best plan of a Space that meets the limits."""

    #: For each plan one step better than the choice, its change and what is wrong with it.
    _steps: tuple[str, ...] = ()
    #: The plans that have been run, and their replications.
    _effort: tuple[int, int] = (0, 0)

    @classmethod
    def _of(cls, ledger: Ledger, request: Best, context: Context, outcome: Outcome) -> Choice:
        if outcome.has_overflowed:
            context = dataclasses.replace(context, advice=_OUT_OF_MEMORY)
        choice, counts = super()._of(ledger, request, context, outcome), ledger.kernel.counts()
        faults = _Faults(ledger, request)
        steps = () if choice.index is None else faults.of_steps_from(choice.index)
        if choice._misses is not None:
            # Most plans that were tried miss a limit by another plan's runs.
            misses = (faults.missed(plan) for plan in faults.plans[choice._shown.indices].tolist())
            choice = dataclasses.replace(choice, _misses=tuple(misses))
        return cls(
            **vars(choice)
            | {
                "_standing": Standing.of(ledger, request, context, outcome),
                "_steps": tuple(steps),
                "_effort": (int(np.count_nonzero(counts)), int(counts.sum())),
            }
        )

    @property
    def guarantee(self) -> str:
        settings, request = self._context.settings, self._request
        used = map(settings.constraint, dict.fromkeys([request.objective, *request.limits]))
        return f"{super().guarantee} {wording.directions([*used], self._space)}".strip()

    @property
    def _space(self) -> Space:
        assert self._context.settings.space is not None
        return self._context.settings.space

    def _statuses(self) -> list[str]:
        if self._misses is None:
            return super()._statuses()
        return [f"misses {shortlist(names)}" if names else "open" for names in self._misses]

    def _rivals(self) -> list[str]:
        return []

    def _answer(self) -> list[str]:
        lines, (plans, runs) = super()._answer(), self._effort
        if self._steps:
            objective = self._context.settings.constraint(self._request.objective)
            lines += [f"One step {wording.better(objective)} in {objective.name}:"]
            lines += [f"  {step}" for step in self._steps]
        effort = f"{counted(runs, 'replication')} of {counted(plans, 'plan')}"
        if not self.complete:
            return [*lines, f"So far there are {effort}, out of {_many(self._space.size)}."]
        if self.index is None:
            return [*lines, f"All {_many(self._space.size)} plans were ruled out by {effort}."]
        others, fate = _many(self._space.size - 1), "ruled out"
        fate += ", or shown to gain too little," * bool(self._margin())
        return [*lines, f"The other {others} plans were {fate} by {effort}."]


def _many(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.1e}".replace("e+", " x 10^")


class _Faults:
    """The limits that any plan is known to miss, by its own runs or by a cut."""

    def __init__(self, ledger: Ledger, request: Best) -> None:
        assert ledger.settings.space is not None
        self._ledger, self._request, self._space = ledger, request, ledger.settings.space
        self.plans = np.array(ledger.systems.levels)
        self._objective = ledger.settings.constraint(request.objective)
        verdicts = Verdicts.of(ledger)
        self._misses = {
            name: verdicts.jointly({name: limit}) == INFEASIBLE
            for name, limit in request.limits.items()
        }

    def of_steps_from(self, choice: int) -> Iterator[str]:
        """For each plan next to the choice that would have a better objective."""
        start = self.plans[choice].tolist()
        ways = {trends.IMPROVES: 1, trends.WORSENS: -1}
        own = trends.trends(self._objective, self._space)
        for axis, (name, values) in enumerate(self._space.axes.items()):
            level = start[axis] + ways.get(own[axis], 0)
            if level != start[axis] and 0 <= level < len(values):
                plan = (*start[:axis], level, *start[axis + 1 :])
                yield f"{name}={values[level]} {self._fault(plan)}"

    def missed(self, plan: Levels) -> tuple[str, ...]:
        limits = self._request.limits
        return tuple(name for name in limits if self._is_missed(plan, name, limits[name]))

    def _fault(self, plan: Levels) -> str:
        settings = self._ledger.settings
        missed = [
            f"{name} {settings.constraint(name)._words} {amount(self._request.limits[name])}"
            for name in self.missed(plan)
        ]
        if missed:
            return f"misses {shortlist(missed)}"
        if not self._ledger.active[(self.plans == plan).all(axis=1)].all():
            return "was set aside"
        return "would gain too little to matter"

    def _is_missed(self, plan: Levels, name: str, limit: float) -> bool:
        constraint = self._ledger.settings.constraint(name)
        if constraint.known is not None:
            excess = known_value(constraint, self._space._plan(plan)) - limit
            return constraint._mirrored(excess) > 1e-14 * abs(limit)
        own, corners = (
            np.array(trends.trends(constraint, self._space)),
            self.plans[self._misses[name]],
        )
        may_be_lower = np.isin(own, [trends.IMPROVES, trends.NO_EFFECT])
        may_be_higher = np.isin(own, [trends.WORSENS, trends.NO_EFFECT])
        holds = ((plan >= corners) | may_be_lower) & ((plan <= corners) | may_be_higher)
        return bool(holds.all(axis=1).any())
