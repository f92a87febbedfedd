"""The result of `Study.compare`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simprune._asked import requests
from simprune._kernel import GUARD_ENDS, Outcome
from simprune._running.context import Context
from simprune._state.ledger import Ledger
from simprune._words import amount, counted, joined

from . import wording
from .base import Result

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 40
_TEXT_COLUMNS = ("system", "measure", "verdict")


class Contrast(NamedTuple):
    """One system less the baseline, on one constraint."""

    system: int
    constraint: str
    difference: float
    low: float
    high: float
    verdict: str
    is_settled: bool


class Level(NamedTuple):
    """The baseline on one constraint."""

    mean: float
    low: float
    high: float
    #: Whether it is an amount, of which a percentage has a meaning.
    is_positive: bool

    @classmethod
    def of(cls, ledger: Ledger, name: str, system: int) -> "Level":
        mean = float(ledger.field("mean", name)[system])
        low, high = (float(end[system]) for end in ledger.interval(name))
        has_extremes = ledger.settings.is_open_ended and name in ledger.settings.output_names
        is_never_negative = has_extremes and ledger.field("least", name)[system] >= 0
        return cls(mean, low, high, bool(mean > 0 and (low > 0 or is_never_negative)))

    def in_words(self) -> str:
        if math.isnan(self.mean):
            return ""
        return amount(float(f"{self.mean:.3g}") if self.low < self.high else self.mean)

    def percentages(self, row: Contrast) -> tuple[float, float, float]:
        """The ends allow for the baseline's own interval."""
        if not self.is_positive:
            return math.nan, math.nan, math.nan
        with np.errstate(all="ignore"):
            low = np.divide(row.low, self.high if row.low >= 0 else max(self.low, 0))
            high = np.divide(row.high, self.high if row.high <= 0 else max(self.low, 0))
        return 100 * row.difference / self.mean, 100 * float(low), 100 * float(high)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """How each active system differs from a baseline."""

    _request: requests.Compare
    _rows: tuple[Contrast, ...]
    _levels: Mapping[str, Level]
    _saving: wording.Saving

    @classmethod
    def _of(
        cls, ledger: Ledger, request: requests.Compare, context: Context, outcome: Outcome
    ) -> "Comparison":
        names = ledger.settings.names
        rows = tuple(
            # An interval keeps what earlier runs have shown, so the latest mean may lie outside it.
            Contrast(system, names[at], min(max(mean, low), high), low, high, verdict, is_settled)
            for system, at, mean, low, high, verdict, is_settled in outcome.compared
        )
        levels = {name: Level.of(ledger, name, request.baseline) for name in request.names}
        return cls(context, request, rows, levels, outcome.saving)

    @property
    def baseline(self) -> int:
        """The baseline's index."""
        return self._request.baseline

    @property
    def complete(self) -> bool:
        """Whether every difference has its verdict, or the half-width that was asked for."""
        return self._context.complete and all(row.is_settled for row in self._rows)

    @property
    def guarantee(self) -> str:
        """What is guaranteed, in words."""
        settings = self._context.settings
        return (
            f"{wording.confidence(settings)}, every interval holds its true difference, so every "
            f"verdict is right.{wording.caveats(self._context)}"
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row per system and constraint: the system's mean less the baseline's, with its
        interval and verdict, and as a percentage where the baseline is a positive amount."""
        import pandas as pd

        frame = pd.DataFrame(self._rows, columns=Contrast._fields).drop(columns="is_settled")
        labels = self._context.systems.columns(frame["system"].to_numpy(np.int64))["label"]
        frame.insert(1, "label", labels)
        shares = [self._levels[row.constraint].percentages(row) for row in self._rows]
        frame[["percent", "percent_low", "percent_high"]] = np.reshape(shares, (-1, 3))
        return frame

    def _answer(self) -> list[str]:
        context, request = self._context, self._request
        baseline = wording.name(context.systems, request.baseline)
        if not self._rows:
            return [f"No other system is active, so there is none to compare with {baseline}."]
        lines = [f"Compared with {baseline}: {'; '.join(map(self._tally, request.names))}."]
        if not self.complete:
            left = sum(not row.is_settled for row in self._rows)
            advice = (
                "The paper's bounds narrow no further; use paired=True or bounds='adaptive'."
                if context.complete
                else context.advice
            )
            unsettled = f", with {counted(left, 'difference')} not yet settled"
            lines.insert(0, f"Incomplete{unsettled * bool(left)}. {advice}")
        return lines

    def _tally(self, name: str) -> str:
        rows = [row for row in self._rows if row.constraint == name]
        tolerance = self._context.settings.constraint(name).tolerance
        words = {"better": "better", "worse": "worse", "open": "open"}
        words["same"] = "the same" + f" within {amount(tolerance)}" * bool(tolerance)
        parts = []
        for verdict in ("better", "same", "worse", "open"):
            systems = [row.system for row in rows if row.verdict == verdict]
            if len(systems) == 1:
                parts.append(
                    f"{words[verdict]} for {wording.name(self._context.systems, systems[0])}"
                )
            elif systems:
                parts.append(f"{words[verdict]} for {counted(len(systems), 'system')}")
        return f"{name} is {joined(parts)}"

    def _notes(self) -> list[str]:
        settings = self._context.settings
        if not settings.paired:
            return ["With paired=True, a comparison often takes far fewer."] * (
                self.replications > 0
            )
        notes = [wording.pairing(self._saving, settings)]
        if any(row.difference == 0 and not row.is_settled for row in self._rows):
            notes.append(
                f"A difference that has been zero in every run is called the same after "
                f"{GUARD_ENDS} runs, as it may still come up in rare ones."
            )
        if any(map(settings.stream, [self.baseline, *(row.system for row in self._rows)])):
            notes.append(
                "A system that was added later has random numbers of its own. To pair it, list it "
                "from the start in a new study, without reuse=."
            )
        return notes

    def _cells(self, rows: tuple[Contrast, ...]) -> list[dict[str, str]]:
        systems, cells = self._context.systems, []
        for row in rows:
            level = self._levels[row.constraint]
            cells.append(
                {
                    "system": wording.name(systems, row.system),
                    "measure": row.constraint,
                    "baseline": level.in_words(),
                    "difference": _signed(row),
                    "change": _percent(level.percentages(row)[0]),
                    "verdict": row.verdict,
                }
            )
        return cells

    def _table(self) -> "pd.DataFrame | None":
        import pandas as pd

        return pd.DataFrame(self._cells(self._rows)) if self._rows else None

    def __repr__(self) -> str:
        answer, cells = self._answer(), self._cells(self._rows[:_MOST_ROWS])
        rows = [{name: name for name in cells[0]}, *cells] if cells else []
        widths = {name: max(len(row[name]) for row in rows) for row in rows[:1] for name in row}
        table = [
            "  ".join(
                f"{cell:{'<' if name in _TEXT_COLUMNS else '>'}{widths[name]}}"
                for name, cell in row.items()
            ).rstrip()
            for row in rows
        ]
        if (more := len(self._rows) - len(cells)) > 0:
            table.append(f"and {counted(more, 'more row')}, which to_frame() has")
        return "\n".join([*answer, *table, *self._sentences()[len(answer) :]])


def _signed(row: Contrast) -> str:
    if math.isnan(row.difference):
        return "not run yet"
    # Ends that only rounding keeps apart are one value.
    is_exact = row.high - row.low <= 1e-9 * max(abs(row.difference), 1e-2)
    value = float(f"{row.difference:.10g}")
    text = (
        amount(value)
        if is_exact
        else wording.estimated(row.difference, row.low, row.high, clear_of_zero=True)
    )
    return "+" * (row.difference > 0) + text


def _percent(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:+,.{int(abs(value) < 10)}f}%" if value else "0%"
