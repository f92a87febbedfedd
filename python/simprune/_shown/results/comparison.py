"""The result of `Study.compare`."""

import collections
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simprune._asked import requests
from simprune._asked.constraints import Constraint
from simprune._kernel import GUARD_ENDS, Outcome
from simprune._running.context import Context
from simprune._shown import close_calls
from simprune._state.ledger import Ledger
from simprune._words import counted, joined, with_unit

from . import wording
from .base import Result
from .basis import Basis
from .layout import MOST_IN_PROSE, About, Part, Row, Table, is_long

if TYPE_CHECKING:
    import pandas as pd

#: A difference within this share of the tolerance is 0, but for rounding in the model.
_ROUNDING = 1e-7
_HEADER = ("system", "measure", "baseline", "difference", "change", "verdict")
_VERDICTS = ("better", "same", "worse", "open")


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

    def in_words(self, unit: str | None) -> str:
        if math.isnan(self.mean):
            return ""
        return with_unit(float(f"{self.mean:.3g}") if self.low < self.high else self.mean, unit)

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
        basis = Basis.of(ledger, request.names, ledger.scope(request), needs_verdicts=False)
        return cls(context, request, rows, levels, outcome.saving, _basis=basis)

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
        return f"{wording.confidence(settings)}, {self._claim()}.{wording.caveats(self._context)}"

    def _claim(self) -> str:
        return "every interval holds its true difference, so every verdict is right"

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

    def _findings(self) -> list[Part]:
        context, request = self._context, self._request
        baseline = context.systems.name(request.baseline)
        if not self._rows:
            return [f"No other system is active, so there is none to compare with {baseline}."]
        lines: list[Part] = [
            About("Compared with ", baseline, f": {self._tallies()}."),
            self._grid(),
        ]
        if not self.complete:
            left = sum(not row.is_settled for row in self._rows)
            advice = (
                f"{wording.NO_NARROWER}; use paired=True or bounds='adaptive'."
                if context.complete
                else context.advice
            )
            unsettled = f", with {counted(left, 'difference')} not yet settled"
            lines.insert(0, f"Incomplete{unsettled * bool(left)}. {advice}")
        return lines

    def _verdict(self, row: Contrast) -> str:
        """A difference that is narrow enough for `within` may still lie on either side of zero."""
        if row.verdict == "open":
            return close_calls.TOO_CLOSE if row.is_settled else wording.UNDECIDED
        measure = self._context.settings.constraint(row.constraint)
        if row.verdict != "same":
            return row.verdict
        within = f" within {with_unit(measure.tolerance, measure.unit)}"
        return "the same" + within * bool(measure.tolerance)

    def _tallies(self) -> str:
        rows = sorted(self._rows, key=lambda row: _VERDICTS.index(row.verdict))
        if len(names := self._request.names) <= MOST_IN_PROSE:
            return "; ".join(self._tally(name, rows) for name in names)
        counts = collections.Counter(
            "the same within the tolerance" if row.verdict == "same" else self._verdict(row)
            for row in rows
        )
        parts = [f"{n:,} {'is' if n == 1 else 'are'} {words}" for words, n in counts.items()]
        return f"of {counted(len(rows), 'difference')} in {len(names)} measures, {joined(parts)}"

    def _tally(self, name: str, rows: Sequence[Contrast]) -> str:
        by_verdict: dict[str, list[int]] = {}
        for row in (row for row in rows if row.constraint == name):
            by_verdict.setdefault(self._verdict(row), []).append(row.system)

        def who(own: list[int]) -> str:
            names = [*map(self._context.systems.name, own[:3])]
            # Any more names, or a comma in one, would blur which verdict is whose.
            if len(names) == 2 and "," not in "".join(names):
                return joined(names)
            if own[1:]:
                return counted(len(own), "system")
            return wording.named(self._context.systems, np.array(own), 1, briefly=True)

        parts = [f"{words} for {who(own)}" for words, own in by_verdict.items()]
        return f"{name} is {', '.join(parts[:-1])}{', and ' * bool(parts[1:])}{parts[-1]}"

    def _notes(self) -> list[str]:
        settings = self._context.settings
        if not settings.paired:
            return ["With paired=True, a comparison often takes far fewer runs."] * (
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

    def _cells(self, row: Contrast) -> list[str]:
        level = self._levels[row.constraint]
        measure = self._context.settings.constraint(row.constraint)
        change = _percent(level.percentages(row)[0])
        return [
            row.constraint,
            level.in_words(measure.unit),
            _signed(row, measure),
            change,
            self._verdict(row),
        ]

    def _grid(self) -> Table:
        """With many measures or long names, each system heads its rows, largest change first."""
        systems, settings = self._context.systems, self._context.settings
        by_system: dict[int, list[Contrast]] = {}
        for row in self._rows:
            by_system.setdefault(row.system, []).append(row)
        is_wide = len(self._request.names) > MOST_IN_PROSE
        has_headings = is_wide or is_long(systems.name(self._rows[0].system))

        def size(row: Contrast) -> float:
            tolerance = settings.constraint(row.constraint).tolerance
            return float(np.nan_to_num(abs(row.difference) / tolerance)) if tolerance else math.inf

        def blocks() -> Iterator[list[Row]]:
            for system, rows in by_system.items():
                name = systems.name(system)
                cells = map(self._cells, sorted(rows, key=size, reverse=True) if is_wide else rows)
                yield [f"{name}:", *cells] if has_headings else [[name, *each] for each in cells]

        numbers = [column - has_headings for column in (2, 3, 4)]
        return Table.of_systems(_HEADER[has_headings:], blocks(), len(by_system), numbers)

    def _table(self) -> None:
        return None


def _signed(row: Contrast, measure: Constraint) -> str:
    if math.isnan(row.difference):
        return "not run yet"
    # Ends that only rounding keeps apart are one value.
    noise, unit = _ROUNDING * measure.tolerance, measure.unit
    is_exact = not noise or row.high - row.low <= noise
    value = float(f"{row.difference:.10g}") if abs(row.difference) >= noise else 0.0
    text = (
        with_unit(value, unit)
        if is_exact
        else wording.estimated(row.difference, row.low, row.high, clear_of_zero=True, unit=unit)
    )
    return "+" * (value > 0) + text


def _percent(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:+,.{int(abs(value) < 10)}f}%" if value else "0%"
