"""The result of `Study.best`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simprune._asked import requests
from simprune._kernel import Outcome
from simprune._running.context import Context
from simprune._shown.misses import worst_excess
from simprune._state.ledger import Ledger
from simprune._state.verdicts import INFEASIBLE, Verdicts
from simprune._types import Ints
from simprune._words import amount, counted, rounded_up

from . import edges, wording
from .base import Result
from .estimates import MOST_LISTED, Intervals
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

    @classmethod
    def _of(
        cls, ledger: Ledger, request: requests.Best, context: Context, outcome: Outcome
    ) -> "Choice":
        if outcome.contenders:
            shown = Intervals.of(ledger, np.array(outcome.contenders))
            standing = Standing.of(ledger, request, context, outcome)
            is_dearest = edges.is_dearest(ledger, request, outcome.contenders[0])
            return cls(context, request, shown, None, standing, is_dearest)
        nearest, verdicts = _nearest_misses(ledger, request.limits), Verdicts.of(ledger)
        missed = {
            name: verdicts.jointly({name: q}) == INFEASIBLE for name, q in request.limits.items()
        }
        misses = tuple(tuple(name for name in missed if missed[name][index]) for index in nearest)
        return cls(context, request, Intervals.of(ledger, nearest), misses)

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
            margin = f" by more than {shown}" * bool(most)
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

    def _answer(self) -> list[str]:
        context = self._context
        settings, limits = context.settings, self._request.limits
        objective = settings.constraint(self._request.objective)
        aim = f"{wording.better(objective).removesuffix('r')}st {objective.name}"
        aim += f" with {wording.limits(limits, settings)}" * bool(limits)
        rows = self._shown.listed(context.systems)
        if self.index is not None:
            name, gap = wording.name(context.systems, self.index), self._request.gap or 0
            is_exact = self._margin() == objective.tolerance
            has = "has" if is_exact else f"is within {amount(100 * gap)}% of"
            lines = [f"Best: {name} {has} the {aim}."]
            lines += [f"Its means: {means}." for means in [self._shown.in_words(0)] if means]
        elif not self.complete:
            lines = [
                f"Incomplete, with no answer yet for the {aim}. {context.advice}",
                *(self._standing.in_words(context, self._request) if self._standing else ()),
                *self._rivals(),
            ]
        elif not context.active:
            lines = ["No system is active, so none meets the limits. Call study.restore()."]
        else:
            lines = [f"No system has {wording.limits(limits, settings)}. The nearest misses:"]
            lines += [
                f"{row}; {status}" for row, status in zip(rows, self._statuses(), strict=True)
            ]
        return lines

    def _rivals(self) -> list[str]:
        running = f"Still in the running: {counted(len(self._shown.indices), 'system')}."
        return [running, *self._shown.listed(self._context.systems)]

    def _notes(self) -> list[str]:
        edge = "" if self.index is None else edges.note(self._context, self.index, self._is_dearest)
        return (
            [edge, wording.pairing(self._standing.saving, self._context.settings)]
            if self._standing
            else []
        )

    def _table(self) -> "pd.DataFrame | None":
        return self.to_frame() if len(self._shown.indices) else None


def _nearest_misses(ledger: Ledger, limits: requests.Combination) -> Ints:
    worst = worst_excess(ledger, limits)
    active = np.flatnonzero(ledger.active)
    return active[np.argsort(worst[active], kind="stable")[:MOST_LISTED]]
