"""The results of `Study.estimate` and `Study.replicate`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simprune._asked import requests
from simprune._kernel import Outcome
from simprune._running.context import Context
from simprune._state.ledger import Ledger
from simprune._types import Bools
from simprune._words import counted, spanned

from . import wording
from .base import Result
from .basis import Basis
from .intervals import Intervals as Intervals  # Old pickles look for it here.
from .layout import Part
from .scorecard import Scorecard

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """Intervals that were sampled down to a half-width."""

    _request: requests.Estimate
    _intervals: Intervals

    @classmethod
    def _of(
        cls, ledger: Ledger, request: requests.Estimate, context: Context, _: Outcome
    ) -> "Estimate":
        return cls._on(ledger, request, context, list(request.within))

    @classmethod
    def _on(
        cls, ledger: Ledger, request: Any, context: Context, names: Sequence[str]
    ) -> "Estimate":
        scope = ledger.scope(request)
        basis = Basis.of(ledger, names, scope, needs_verdicts=False)
        return cls(
            context, request, Intervals.of(ledger, np.flatnonzero(scope), names), _basis=basis
        )

    @property
    def complete(self) -> bool:
        """Whether every interval has its half-width."""
        return self._context.complete and not self._too_wide()

    @property
    def guarantee(self) -> str:
        """What is guaranteed, in words."""
        context = self._context
        return (
            f"{wording.confidence(context.settings)}, {self._claim()}."
            f"{wording.caveats(context, self._is_of_active())}"
        )

    def _claim(self) -> str:
        return wording.INTERVALS_HOLD

    def _is_of_active(self) -> bool:
        return self._request.systems is None

    def to_frame(self) -> "pd.DataFrame":
        """The rows of `Study.intervals` that were asked for, and whether each is `reached`."""
        return self._intervals.by_constraint(self._context.systems, reached=self._reached())

    def _reached(self) -> dict[str, Bools]:
        reached = {}
        for name, (_, low, high) in self._intervals.values.items():
            size = np.maximum(0, np.maximum(low, -high)) if self._request.relative else 1
            rounding = 4 * np.spacing(np.nan_to_num(np.abs(high), posinf=0))
            reached[name] = (
                high - low <= 2 * self._request.within[name] * size * (1 + 1e-12) + rounding
            )
        return reached

    def _too_wide(self) -> int:
        return sum(int(np.count_nonzero(~each)) for each in self._reached().values())

    def _listed(self) -> list[Part]:
        card = Scorecard.without_limits(self._intervals)
        return card.listed(self._context, len(self._intervals.indices))

    def _findings(self) -> list[Part]:
        context, indices = self._context, self._intervals.indices
        widths = wording.widths(
            self._request.within, self._request.relative, context.settings, briefly=True
        )
        asked = f"{widths} for {counted(len(indices), 'system')}"
        if not context.complete:
            advice = context.advice
        elif context.settings.is_open_ended:
            advice = (
                "Later replications contradicted the earlier ones, so it can narrow no further; "
                "study.diagnose() has the remedy."
            )
        else:
            advice = f"{wording.NO_NARROWER}; use bounds='adaptive'."
        headline = (
            f"Estimated {asked}."
            if self.complete
            else f"Incomplete estimate of {asked}: "
            f"{counted(self._too_wide(), 'interval')} still too wide. {advice}"
        )
        return [headline, *self._listed()]

    def _table(self) -> "pd.DataFrame":
        return self._for_reading(self.to_frame())


@dataclass(frozen=True, eq=False, repr=False)
class Replicated(Estimate):
    """Intervals after a number of replications."""

    _request: requests.Replicate  # type: ignore[assignment]

    @classmethod
    def _after(
        cls, ledger: Ledger, request: requests.Replicate, context: Context, _: Outcome
    ) -> Estimate:
        return cls._on(ledger, request, context, ledger.settings.names)

    def _reached(self) -> dict[str, Bools]:
        wanted = self._request.counts(len(self._context.systems))[self._intervals.indices]
        return dict.fromkeys(self._intervals.values, self._intervals.counts >= wanted)

    def _findings(self) -> list[Part]:
        context, counts = self._context, self._intervals.counts
        if not len(counts):
            return ["No system is active. Call study.restore()."]
        have = f"{counted(len(counts), 'system')} with {spanned(counts, 'replication')}"
        have += " each" * (len(counts) > 1)
        lines = [f"Means of {have}." if self.complete else f"Incomplete: {have}. {context.advice}"]
        if self.complete and counts.min() < (least := context.settings.first_stage):
            lines.append(
                f"An interval needs {least:,} replications, as n0 is {context.settings.n0}."
            )
        return [*lines, *self._listed()]
