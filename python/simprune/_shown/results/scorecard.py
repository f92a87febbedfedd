"""How some systems stand against one set of limits, and which verdicts are too close to call."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simprune._asked.requests import Combination
from simprune._asked.settings import Settings
from simprune._running.context import Context
from simprune._shown import close_calls
from simprune._shown.misses import excess
from simprune._state.ledger import Ledger
from simprune._state.verdicts import FEASIBLE, INFEASIBLE, OPEN, Verdicts
from simprune._types import Bools, Ints
from simprune._words import shortlist

from . import wording
from .intervals import MOST_LISTED, Intervals
from .layout import MOST_IN_PROSE, Part, Row, Table, is_long

#: Of every system but the first, a table has only so many of the tightest limits.
_TIGHTEST = 3
_NOT_RUN = "not run yet"


@dataclass(frozen=True)
class Scorecard:
    intervals: Intervals
    limits: Combination
    #: By limit, with an entry for each system of `intervals`.
    verdicts: Mapping[str, NDArray[np.int8]]
    are_close: Mapping[str, Bools]

    @classmethod
    def of(cls, ledger: Ledger, indices: Ints, limits: Combination) -> "Scorecard":
        return cls.among(Intervals.of(ledger, indices), Verdicts.of(ledger, indices), limits)

    @classmethod
    def among(cls, intervals: Intervals, own: Verdicts, limits: Combination) -> "Scorecard":
        """The intervals and the verdicts are of the same systems."""
        verdicts = {name: own.jointly({name: limit}) for name, limit in limits.items()}
        are_close = {
            name: close_calls.are_close(
                own.settings.constraint(name), verdicts[name], *intervals.values[name][1:], limit
            )
            for name, limit in limits.items()
        }
        return cls(intervals, limits, verdicts, are_close)

    @classmethod
    def without_limits(cls, intervals: Intervals) -> "Scorecard":
        return cls(intervals, {}, {}, {})

    @property
    def is_wide(self) -> bool:
        return len(self.intervals.values) > MOST_IN_PROSE

    def _each(self, verdict: int, close: bool | None = None) -> Bools:
        """Of shape (limits, systems)."""
        shape = len(self.limits), len(self.intervals.indices)
        marks = np.reshape([each == verdict for each in self.verdicts.values()], shape).astype(bool)
        if close is None:
            return marks
        return np.asarray(marks & (np.reshape([*self.are_close.values()], shape) == close))

    def narrowly_met(self) -> Bools:
        """The systems that meet all limits, but some only by a call that was too close."""
        return np.asarray(self._each(FEASIBLE).all(0) & self._each(FEASIBLE, True).any(0))

    def narrowly_missed(self) -> Bools:
        """The systems that miss a limit, but none clearly."""
        return np.asarray(self._each(INFEASIBLE).any(0) & ~self._each(INFEASIBLE, False).any(0))

    def nearest_first(self, chosen: Bools, settings: Settings) -> Ints:
        """The indices of those systems, by how near their tightest mean lies to its limit."""
        beyond = [
            excess(settings.constraint(name), self.intervals.values[name][0][chosen], limit)
            for name, limit in self.limits.items()
        ]
        order = np.argsort(np.abs(np.fmax.reduce(beyond)), kind="stable")
        return self.intervals.indices[chosen][order]

    def _names(self, row: int, verdict: int, close: bool) -> list[str]:
        return [
            name
            for name in self.limits
            if self.verdicts[name][row] == verdict and self.are_close[name][row] == close
        ]

    def _close(self, row: int) -> tuple[bool, list[str]]:
        """Whether the system misses no limit, and the close calls that bear on that."""
        is_met = all(each[row] != INFEASIBLE for each in self.verdicts.values())
        return is_met, self._names(row, FEASIBLE if is_met else INFEASIBLE, True)

    def remarks(self, row: int) -> list[str]:
        """What a system clearly misses, and what was too close to call."""
        missed, (is_met, close) = self._names(row, INFEASIBLE, False), self._close(row)
        remarks = [f"misses {shortlist(missed)}"] if missed else []
        if close:
            subject = f"{shortlist(close)} {'are' if close[1:] else 'is'}"
            remarks.append(f"{subject} {close_calls.verdict(is_met, True)}")
        return remarks

    def close_sentence(self, row: int, settings: Settings) -> str:
        is_met, close = self._close(row)
        which = wording.limits({name: self.limits[name] for name in close}, settings)
        return wording.too_close(is_met, which) * bool(close)

    def records(self) -> list[dict[str, Any]]:
        """Every verdict that was too close to call, as plain data."""
        return [
            {
                "system": int(self.intervals.indices[row]),
                "constraint": name,
                "limit": limit,
                "counted_as": close_calls.verdict(self.verdicts[name][row] == FEASIBLE, False),
            }
            for name, limit in self.limits.items()
            for row in np.flatnonzero(self.are_close[name]).tolist()
        ]

    def listed(
        self, context: Context, total: int, caption: str = "", first: str = ""
    ) -> list[Part]:
        """The first few of `total` systems: a line for each, or a table if lines would be long.

        `first` heads the first one in a table, where it has been named already.
        """
        shown = self.intervals.indices[:MOST_LISTED].tolist()
        names = [*map(context.systems.name, shown)]
        if self.is_wide or any(map(is_long, names)):
            return [self.table(context.settings, [first or names[0], *names[1:]], total, caption)]
        lines = [
            "; ".join([f"  {name}: {means or _NOT_RUN}", *self.remarks(row)])
            for row, name in enumerate(names)
            for means in [self.intervals.in_words(row)]
        ]
        return [*lines, *[f"  and {total - len(shown):,} more"] * (total > len(shown))]

    def table(
        self, settings: Settings, headings: Sequence[str], total: int = 1, caption: str = ""
    ) -> Table:
        """The first systems, each under its heading, with the tightest limit first."""

        def blocks() -> Iterator[list[Row]]:
            for row, name in enumerate(headings):
                heading, cells = name, self._cells(row, settings)
                if len(headings) > 1 and not self.intervals.counts[row]:
                    heading += f", {_NOT_RUN}"
                    cells = [each for each in cells if each[1] != _NOT_RUN]
                elif row and self.limits:
                    rest = cells[len(self.limits) :]
                    cells = [*cells[: min(_TIGHTEST, len(self.limits))], *rest[:1]]
                yield [*[f"{heading}:"] * bool(heading), *cells]

        header = ["measure", "mean (interval)", "limit", "verdict"][: 4 if self.limits else 2]
        return Table.of_systems(header, blocks(), total, caption=caption)

    def _cells(self, row: int, settings: Settings) -> list[Row]:
        """After the limits come the known values, such as a cost, and then the other outputs."""

        def place(name: str) -> tuple[int, float]:
            constraint, mean = settings.constraint(name), self.intervals.values[name][0][row]
            if name not in self.limits:
                return 1 + (constraint.known is None), 0.0
            beyond = excess(constraint, mean, self.limits[name])
            return 0, float(np.inf if np.isnan(beyond) else -beyond)

        rows: list[Row] = []
        for name in sorted(self.intervals.values, key=place):
            cells = [name, self.intervals.of_measure(row, name) or _NOT_RUN]
            if name in self.limits:
                limit = settings.constraint(name)._limit(self.limits[name])
                verdict, is_close = self.verdicts[name][row], self.are_close[name][row]
                words = close_calls.verdict(verdict == FEASIBLE, is_close)
                cells += [limit, wording.UNDECIDED if verdict == OPEN else words]
            rows.append(cells + [""] * (4 - len(cells)) * bool(self.limits))
        return rows
