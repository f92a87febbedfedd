"""Intervals for the means, and the results of `Study.estimate` and `Study.replicate`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simprune._asked import requests
from simprune._asked.systems import Systems
from simprune._kernel import Outcome
from simprune._running.context import Context
from simprune._state.ledger import Ledger
from simprune._types import Bools, Floats, Ints
from simprune._words import counted, spanned

from . import wording
from .base import Result

if TYPE_CHECKING:
    import pandas as pd

MOST_LISTED = 5


@dataclass(frozen=True)
class Intervals:
    """A snapshot of some systems: by constraint, their sample means and their intervals' ends."""

    indices: Ints
    counts: Ints
    values: Mapping[str, tuple[Floats, Floats, Floats]]

    @classmethod
    def of(cls, ledger: Ledger, indices: Ints, names: Sequence[str] | None = None) -> "Intervals":
        values = {}
        for name in names or ledger.settings.names:
            low, high = ledger.interval(name)
            values[name] = ledger.field("mean", name)[indices], low[indices], high[indices]
        return cls(indices, ledger.kernel.counts()[indices], values)

    def by_constraint(self, systems: Systems, **more: Mapping[str, Any]) -> "pd.DataFrame":
        """One row per system and constraint. `more` gives further columns, by constraint."""
        import pandas as pd

        heading = pd.DataFrame(systems.columns(self.indices))
        parts = [
            heading.assign(
                constraint=name,
                mean=mean,
                low=low,
                high=high,
                replications=self.counts,
                **{column: values[name] for column, values in more.items()},
            )
            for name, (mean, low, high) in self.values.items()
        ]
        return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)

    def columns(self) -> dict[str, Any]:
        """For a frame with one row per system."""
        columns: dict[str, Any] = {"r": self.counts}
        for name, values in self.values.items():
            columns |= zip(
                (f"{part}_{name}" for part in ("mean", "low", "high")), values, strict=True
            )
        return columns

    def listed(self, systems: Systems) -> list[str]:
        """A line for each of the first few systems."""
        lines = [
            f"  {wording.name(systems, index)}: {self.in_words(row) or 'not run yet'}"
            for row, index in enumerate(self.indices[:MOST_LISTED].tolist())
        ]
        return lines + [f"  and {len(self.indices) - MOST_LISTED:,} more"] * (
            len(self.indices) > MOST_LISTED
        )

    def in_words(self, row: int) -> str:
        return ", ".join(
            f"{name} {wording.estimated(*(float(each[row]) for each in values))}"
            for name, values in self.values.items()
            if np.isfinite(values[0][row])
        )


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """Intervals that were sampled down to a half-width."""

    _request: requests.Estimate
    _intervals: Intervals

    @classmethod
    def _of(
        cls, ledger: Ledger, request: requests.Estimate, context: Context, _: Outcome
    ) -> "Estimate":
        indices = np.flatnonzero(ledger.scope(request))
        return cls(context, request, Intervals.of(ledger, indices, list(request.within)))

    @property
    def complete(self) -> bool:
        """Whether every interval has its half-width."""
        return self._context.complete and not self._too_wide()

    @property
    def guarantee(self) -> str:
        """What is guaranteed, in words."""
        context = self._context
        return (
            f"{wording.confidence(context.settings)}, every interval holds its true mean."
            f"{wording.caveats(context, of_active=self._request.systems is None)}"
        )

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

    def _answer(self) -> list[str]:
        context, indices = self._context, self._intervals.indices
        widths = wording.widths(self._request.within, self._request.relative)
        asked = f"{widths} for {counted(len(indices), 'system')}"
        if not context.complete:
            advice = context.advice
        elif context.settings.is_open_ended:
            advice = (
                "Later replications contradicted the earlier ones, so it can narrow no further; "
                "study.diagnose() has the remedy."
            )
        else:
            advice = "The paper's bounds narrow no further; use bounds='adaptive'."
        headline = (
            f"Estimated {asked}."
            if self.complete
            else f"Incomplete estimate of {asked}: "
            f"{counted(self._too_wide(), 'interval')} still too wide. {advice}"
        )
        return [headline, *self._intervals.listed(context.systems)]

    def _table(self) -> "pd.DataFrame":
        return self.to_frame()


@dataclass(frozen=True, eq=False, repr=False)
class Replicated(Estimate):
    """Intervals after a number of replications."""

    _request: requests.Replicate  # type: ignore[assignment]

    @classmethod
    def _after(
        cls, ledger: Ledger, request: requests.Replicate, context: Context, _: Outcome
    ) -> Estimate:
        return cls(context, request, Intervals.of(ledger, np.flatnonzero(ledger.scope(request))))

    def _reached(self) -> dict[str, Bools]:
        wanted = self._request.counts(len(self._context.systems))[self._intervals.indices]
        return dict.fromkeys(self._intervals.values, self._intervals.counts >= wanted)

    def _answer(self) -> list[str]:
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
        return [*lines, *self._intervals.listed(context.systems)]
