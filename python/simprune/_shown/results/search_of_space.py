"""The result of `Study.best` on a Space, which says why no other plan is better."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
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
from simprune._shown import close_calls
from simprune._state.ledger import Ledger
from simprune._state.verdicts import INFEASIBLE, OPEN
from simprune._types import Bools, Ints
from simprune._words import counted, shortlist

from . import wording
from .choice import Choice
from .layout import Part, Row, Table
from .scorecard import Scorecard
from .standing import Standing

_MOST_STEPS = 6
_STEPS_ACROSS = 6
_OUT_OF_MEMORY = (
    f"The plans left have become too many to search within {trends.MEMORY >> 20} MiB, so repeating "
    "the call would not help. Give a larger gap=, or use fewer axes or coarser steps."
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
    #: The same steps, each as its change and the kind of its fault.
    _faults: tuple[tuple[str, str], ...] = ()

    @classmethod
    def _of(cls, ledger: Ledger, request: Best, context: Context, outcome: Outcome) -> Choice:
        if outcome.has_overflowed:
            context = dataclasses.replace(context, advice=_OUT_OF_MEMORY)
        choice, counts = super()._of(ledger, request, context, outcome), ledger.kernel.counts()
        faults = Faults(ledger, request)
        steps = [] if choice.index is None else [*faults.of_steps_from(choice.index)]
        if choice._misses is not None:
            # Most plans that were tried miss a limit by another plan's runs.
            misses = (faults.missed(plan) for plan in faults.plans[choice._shown.indices].tolist())
            card = faults.added_to(choice._scorecard())
            choice = dataclasses.replace(choice, _misses=tuple(misses), _card=card)
        return cls(
            **vars(choice)
            | {
                "_standing": Standing.of(ledger, request, context, outcome),
                "_steps": tuple(f"{change} {fault}" for change, fault, _ in steps),
                "_faults": tuple((change, kind) for change, _, kind in steps),
                "_effort": (int(np.count_nonzero(counts)), int(counts.sum())),
            }
        )

    @property
    def guarantee(self) -> str:
        return f"{super().guarantee} {self._directions(briefly=False)}".strip()

    def _assumed(self) -> str:
        return self._directions(briefly=True)

    def _directions(self, *, briefly: bool) -> str:
        settings, request = self._context.settings, self._request
        used = map(settings.constraint, dict.fromkeys([request.objective, *request.limits]))
        return wording.directions([*used], self._space, briefly=briefly)

    @property
    def _space(self) -> Space:
        assert self._context.settings.space is not None
        return self._context.settings.space

    def _statuses(self) -> list[str]:
        if self._misses is None:
            return super()._statuses()
        return [f"misses {shortlist(names)}" if names else "open" for names in self._misses]

    def _rivals(self) -> list[Part]:
        card = self._scorecard()
        is_shown = card.is_wide and self.leader is not None
        return [card.table(self._context.settings, [""])] if is_shown else []

    def _cost(self) -> str:
        """The findings count the search's runs, which will do for a long interim answer."""
        is_long = self._scorecard().is_wide and not self.complete
        is_needless = is_long or self.replications == self._effort[1]
        return "" if is_needless and not self._context.source else super()._cost()

    def _findings(self) -> list[Part]:
        lines, (plans, runs) = super()._findings(), self._effort
        objective = self._context.settings.constraint(self._request.objective)
        step = f"step {wording.better(objective)} in {objective.name}"
        if len(self._steps) > _MOST_STEPS:
            lines += [_by_fault(self._faults, f"one {step}")]
        elif self._steps:
            lines += [f"One {step}:", *(f"  {step}" for step in self._steps)]
        effort = f"{counted(runs, 'replication')} of {counted(plans, 'plan')}"
        if not self.complete:
            return [*lines, f"So far there are {effort}, out of {_many(self._space.size)}."]
        if self.index is None:
            return [*lines, f"All {_many(self._space.size)} plans were ruled out by {effort}."]
        others, fate = _many(self._space.size - 1), "ruled out"
        fate += ", or shown to gain too little," * bool(self._margin())
        return [*lines, f"The other {others} plans were {fate} by {effort}."]


def _by_fault(faults: Sequence[tuple[str, str]], heading: str) -> Table:
    changes: dict[str, list[str]] = {}
    for change, kind in faults:
        changes.setdefault(kind, []).append(change)
    rows: list[Row] = [
        ["; ".join(own[at : at + _STEPS_ACROSS]), kind]
        for kind, own in changes.items()
        for at in range(0, len(own), _STEPS_ACROSS)
    ]
    return Table([heading, "why not"], rows)


def _many(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.1e}".replace("e+", " x 10^")


class Faults:
    """The limits that any plan is known to miss, by its own runs or by a cut."""

    def __init__(self, ledger: Ledger, request: Best) -> None:
        assert ledger.settings.space is not None
        self._ledger, self._request, self._space = ledger, request, ledger.settings.space
        self.plans = np.array(ledger.systems.levels)
        self._objective = ledger.settings.constraint(request.objective)
        card = Scorecard.of(ledger, np.arange(len(self.plans)), request.limits)
        self._intervals = card.intervals
        self._misses = {name: each == INFEASIBLE for name, each in card.verdicts.items()}
        self._clear = {name: each & ~card.are_close[name] for name, each in self._misses.items()}

    def of_steps_from(self, choice: int) -> Iterator[tuple[str, str, str]]:
        for name, value, plan in self.steps_from(choice):
            yield f"{name}={value}", *self._fault(plan)

    def steps_from(self, choice: int) -> Iterator[tuple[str, object, Levels]]:
        """Each plan next to the choice with a better objective, after the axis and its value."""
        start = self.plans[choice].tolist()
        ways = {trends.IMPROVES: 1, trends.WORSENS: -1}
        own = trends.trends(self._objective, self._space)
        for axis, (name, values) in enumerate(self._space.axes.items()):
            level = start[axis] + ways.get(own[axis], 0)
            if level != start[axis] and 0 <= level < len(values):
                yield name, values[level], (*start[:axis], level, *start[axis + 1 :])

    def shown_by(self, plan: Levels, name: str) -> int:
        """The nearest plan whose runs show that this one misses a limit, clearly if any do."""
        showing = self._showing(plan, name, self._misses)
        distances = np.abs(self.plans[showing] - plan).sum(axis=1)
        return int(showing[np.lexsort((distances, ~self._clear[name][showing]))[0]])

    def missed(self, plan: Levels) -> tuple[str, ...]:
        limits = self._request.limits
        return tuple(name for name in limits if self._is_missed(plan, name, self._misses))

    def added_to(self, card: Scorecard) -> Scorecard:
        """With the limits that its plans miss by other plans' runs."""
        verdicts = {name: each.copy() for name, each in card.verdicts.items()}
        are_close = {name: each.copy() for name, each in card.are_close.items()}
        for row, plan in enumerate(self.plans[card.intervals.indices].tolist()):
            for name in (name for name in self.missed(plan) if verdicts[name][row] == OPEN):
                low, high = (end[row] for end in card.intervals.values[name][1:])
                spans = np.isfinite([low, high]).all() and close_calls.spans(
                    low, high, card.limits[name]
                )
                are_close[name][row] = spans or not self._is_missed(plan, name, self._clear)
                verdicts[name][row] = INFEASIBLE
        return dataclasses.replace(card, verdicts=verdicts, are_close=are_close)

    def _fault(self, plan: Levels) -> tuple[str, str]:
        """In full, and its kind."""
        missed, own = self.missed(plan), np.flatnonzero((self.plans == plan).all(axis=1))
        if clear := [name for name in missed if self._is_missed(plan, name, self._clear)]:
            limits = [f"{name} {self._limit(name)}" for name in clear]
            return f"misses {shortlist(limits)}", "misses a limit"
        if missed:
            kind = close_calls.verdict(False, True)
            return (
                f"is {kind}: {shortlist([self._against(name, plan) for name in missed])}",
                kind,
            )
        is_active = self._ledger.active[own].all()
        kind = "would gain too little to matter" if is_active else "was set aside"
        return kind, kind

    def _limit(self, name: str) -> str:
        return self._ledger.settings.constraint(name)._limit(self._request.limits[name])

    def _against(self, name: str, plan: Levels) -> str:
        """With the interval of the plan itself, or of one that does at least as well."""
        other = self.shown_by(plan, name)
        worse = " or worse" * bool((self.plans[other] != plan).any())
        return f"{name} {self._intervals.of_measure(other, name)}{worse}"

    def _is_missed(self, plan: Levels, name: str, misses: Mapping[str, Bools]) -> bool:
        limit = self._request.limits[name]
        constraint = self._ledger.settings.constraint(name)
        if constraint.known is not None:
            excess = known_value(constraint, self._space._plan(plan)) - limit
            return constraint._mirrored(excess) > 1e-14 * abs(limit)
        return bool(len(self._showing(plan, name, misses)))

    def _showing(self, plan: Levels, name: str, misses: Mapping[str, Bools]) -> Ints:
        own = np.array(trends.trends(self._ledger.settings.constraint(name), self._space))
        corners = self.plans[misses[name]]
        may_be_lower = np.isin(own, [trends.IMPROVES, trends.NO_EFFECT])
        may_be_higher = np.isin(own, [trends.WORSENS, trends.NO_EFFECT])
        holds = ((plan >= corners) | may_be_lower) & ((plan <= corners) | may_be_higher)
        return np.flatnonzero(misses[name])[holds.all(axis=1)]
