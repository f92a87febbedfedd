"""The result of `Study.best`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simprune._asked import requests
from simprune._asked.constraints import Constraint
from simprune._kernel import Outcome
from simprune._running.context import Context
from simprune._shown.misses import worst_excess
from simprune._state.ledger import Ledger
from simprune._state.verdicts import INFEASIBLE, Verdicts
from simprune._types import Bools, Ints
from simprune._words import amount, counted, rounded_up, with_unit

from . import edges, slips, wording
from .base import Result
from .basis import Basis
from .intervals import MOST_LISTED, Intervals
from .layout import About, Part
from .scorecard import Scorecard
from .standing import Standing

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Choice(Result):
    """The best system that meets the limits."""

    _request: requests.Best
    #: The choice, the systems still in the running, or the nearest misses.
    _shown: Intervals
    #: For each nearest miss, the limits that it misses.
    _misses: tuple[tuple[str, ...], ...] | None
    #: None in results of earlier releases.
    _standing: Standing | None = None
    #: Whether the leader has the worst known objective of all systems.
    _is_dearest: bool = False
    #: The first few of `_shown`, with the leader on top. None in results of earlier releases.
    _card: Scorecard | None = None

    @classmethod
    def _of(
        cls, ledger: Ledger, request: requests.Best, context: Context, outcome: Outcome
    ) -> "Choice":
        names, limits = {request.objective, *request.limits}, request.limits
        noted = tuple(slips.notes(ledger, limits))
        if not outcome.contenders:
            card = Scorecard.of(ledger, _nearest_misses(ledger, limits), limits)
            misses = tuple(
                tuple(name for name in limits if card.verdicts[name][row] == INFEASIBLE)
                for row in range(len(card.intervals.indices))
            )
            basis = Basis.of(ledger, names, _relied_on(ledger, request, None))
            return cls(
                context, request, card.intervals, misses, _card=card, _basis=basis, _slips=noted
            )
        first = outcome.contenders[0] if outcome.leader is None else outcome.leader
        choice = outcome.contenders[0] if outcome.complete else None
        listed = [*dict.fromkeys([first, *outcome.contenders[:MOST_LISTED]])][:MOST_LISTED]
        return cls(
            context,
            request,
            Intervals.of(ledger, np.array(outcome.contenders)),
            None,
            Standing.of(ledger, request, context, outcome),
            edges.is_dearest(ledger, request, outcome.contenders[0]),
            Scorecard.of(ledger, np.array(listed), limits),
            _basis=Basis.of(ledger, names, _relied_on(ledger, request, choice), choice),
            _slips=noted,
        )

    @property
    def index(self) -> int | None:
        """The choice's index. None if no system meets the limits, or the call is incomplete."""
        return int(self._shown.indices[0]) if self.complete and self._misses is None else None

    @property
    def system(self) -> Any:
        """The choice, or None."""
        return None if self.index is None else self._context.systems.items[self.index]

    @property
    def leader(self) -> int | None:
        """The index of the best system so far, also while the call is incomplete.

        None if no system can meet the limits, or none has been run.
        """
        return self.index if self._standing is None else self._standing.leader

    @property
    def bound(self) -> float | None:
        """The best objective that any system could still have; None if none can meet the limits."""
        return None if self._standing is None else self._standing.bound

    def _margin(self) -> float:
        """The most by which another system could beat the choice."""
        tolerance = self._context.settings.constraint(self._request.objective).tolerance
        if self._standing is None or self._request.gap is None:
            return tolerance
        return max(tolerance, self._standing.regret)

    @property
    def guarantee(self) -> str:
        """What is guaranteed, in words."""
        settings, limits = self._context.settings, self._request.limits
        objective = settings.constraint(self._request.objective)
        clear = f"system with {wording.limits(limits, settings, -1)}" if limits else "system"
        if not self.complete:
            claim = "no system was wrongly ruled out"
        elif self.index is None:
            claim = f"there is no {clear}"
        else:
            most = self._margin()
            shown = amount(most) if most == objective.tolerance else rounded_up(most)
            margin = f" by more than {with_unit(shown, objective.unit)}" * bool(most)
            meets = (
                f"the choice has {wording.limits(limits, settings, +1)} on average, and "
                * bool(limits)
            )
            claim = f"{meets}no {clear} is {wording.better(objective)} in {objective.name}{margin}"
        return f"{wording.confidence(settings)}, {claim}.{wording.caveats(self._context)}"

    def to_frame(self) -> "pd.DataFrame":
        """The choice, with its parameters, replications, means and intervals.

        If incomplete, the systems still in the running; if there is none, the nearest misses.
        """
        import pandas as pd

        systems, indices = self._context.systems, self._shown.indices
        columns = {"status": self._statuses(), **self._shown.columns()}
        parameters = systems.parameter_columns(indices, columns)
        return pd.DataFrame({**systems.columns(indices), **parameters, **columns})

    def _statuses(self) -> list[str]:
        if self._misses is not None:
            return [f"misses {' and '.join(names)}" for names in self._misses]
        return ["best" if self.complete else "in the running"] * len(self._shown.indices)

    def _scorecard(self) -> Scorecard:
        return self._card or Scorecard.without_limits(self._shown)

    def _findings(self) -> list[Part]:
        context, card = self._context, self._scorecard()
        settings, limits = context.settings, self._request.limits
        objective = settings.constraint(self._request.objective)
        asked = wording.limits(limits, settings, briefly=True)
        aim = f"{wording.better(objective).removesuffix('r')}st {objective.name}"
        aim += f" with {asked}" * bool(limits)
        if self.index is not None:
            gap, is_exact = self._request.gap or 0, self._margin() == objective.tolerance
            has = "has" if is_exact else f"is within {amount(100 * gap)}% of"
            name = context.systems.name(self.index)
            return [About("Best: ", name, f" {has} the {aim}."), *self._of_choice(objective)]
        if not self.complete:
            return [
                f"Incomplete, with no answer yet for the {aim}. {context.advice}",
                *(self._standing.in_words(context, self._request, card) if self._standing else ()),
                *self._rivals(),
            ]
        if not context.active:
            return ["No system is active, so none meets the limits. Call study.restore()."]
        caption = "The nearest misses:"
        rows = card.listed(context, len(self._shown.indices), caption)
        has_lines = any(isinstance(row, str) for row in rows)
        return [f"{wording.nobody_has(limits, settings)}." + f" {caption}" * has_lines, *rows]

    def _of_choice(self, objective: Constraint) -> list[Part]:
        settings, card = self._context.settings, self._scorecard()
        if not card.is_wide:
            means = card.intervals.in_words(0)
            return [f"Its means: {means}." * bool(means), card.close_sentence(0, settings)]
        value = card.intervals.of_measure(0, objective.name)
        return [f"Its {objective.name} is {value}." * bool(value), card.table(settings, [""])]

    def _rivals(self) -> list[Part]:
        count = len(self._shown.indices)
        first = "best so far" * (self.leader is not None)
        running = f"Still in the running: {counted(count, 'system')}."
        return [running, *self._scorecard().listed(self._context, count, first=first)]

    def _notes(self) -> list[str]:
        edge = "" if self.index is None else edges.note(self._context, self.index, self._is_dearest)
        return (
            [edge, wording.pairing(self._standing.saving, self._context.settings)]
            if self._standing
            else []
        )

    def _table(self) -> "pd.DataFrame | None":
        if not len(self._shown.indices):
            return None
        frame, card = self.to_frame(), self._scorecard()
        for row, index in enumerate(card.intervals.indices.tolist()):
            if remarks := card.remarks(row):
                own = frame["system"] == index
                status = [*frame.loc[own, "status"]] * (self._misses is None)
                frame.loc[own, "status"] = "; ".join([*status, *remarks])
        return self._for_reading(frame)


def _relied_on(ledger: Ledger, request: requests.Best, choice: int | None) -> Bools:
    """The choice, and the systems that only runs could rule out."""
    settings, verdicts = ledger.settings, Verdicts.of(ledger)
    objective = settings.constraint(request.objective)
    if settings.space is not None:
        # One plan's runs rule out others, whatever its own cost and whether or not it is active.
        chosen = np.full(len(ledger.systems), objective.known is None)
        for name in request.limits.keys() & settings.output_names:
            chosen |= verdicts.jointly({name: request.limits[name]}) == INFEASIBLE
    else:
        chosen = ledger.active.copy()
        for name in request.limits.keys() - settings.output_names:
            chosen &= verdicts.jointly({name: request.limits[name]}) != INFEASIBLE
        if choice is not None and objective.known is not None:
            values = objective._mirrored(ledger.field("mean", objective.name))
            chosen &= values < values[choice]
    if choice is not None:
        chosen[choice] = True
    return chosen


def _nearest_misses(ledger: Ledger, limits: requests.Combination) -> Ints:
    worst = worst_excess(ledger, limits)
    active = np.flatnonzero(ledger.active)
    return active[np.argsort(worst[active], kind="stable")[:MOST_LISTED]]
