"""The results of `Study.tighten` and `Study.frontier`."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simprune._asked import requests
from simprune._asked.requests import Combination, Request, Tighten, tight_to_loose
from simprune._asked.settings import Settings
from simprune._kernel import Outcome
from simprune._running.context import Context
from simprune._shown import close_calls
from simprune._state.ledger import Ledger
from simprune._types import Floats, Ints, read_only
from simprune._words import counted

from . import wording
from .base import Result
from .basis import Basis
from .intervals import MOST_LISTED
from .layout import MOST_IN_PROSE, Part, Table
from .scorecard import Scorecard

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED, _MOST_POINTS = 3, 10


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """A combination of thresholds and the systems that meet it."""

    _request: Request
    _thresholds: Combination | None
    _undecided: Combination | None
    _indices: Ints
    _counts: Ints
    _means: Mapping[str, Floats]
    #: Results of earlier releases lack it.
    _card: Scorecard | None = None

    @classmethod
    def _of(
        cls, ledger: Ledger, request: Tighten, context: Context, outcome: Outcome
    ) -> "Selection":
        if outcome.found:
            return _points(ledger, request, context, outcome)[0]
        stop = ledger.settings.by_name(outcome.under_test[0][0]) if outcome.under_test else None
        nobody = read_only(np.empty(0, np.int64))
        return cls(
            context,
            request,
            None,
            stop,
            nobody,
            nobody,
            dict.fromkeys(ledger.settings.names, np.empty(0)),
            _basis=_basis(ledger, request),
        )

    @property
    def thresholds(self) -> dict[str, float] | None:
        """The answer. None if no system meets any combination, or the search is incomplete."""
        return None if self._thresholds is None else dict(self._thresholds)

    @property
    def indices(self) -> Ints:
        """The indices of the systems that meet `thresholds`, ascending."""
        return self._indices

    @property
    def systems(self) -> list[Any]:
        """The systems that meet `thresholds`."""
        return [self._context.systems.items[index] for index in self._indices.tolist()]

    @property
    def undecided(self) -> dict[str, float] | None:
        """Where an incomplete search stopped. Every combination preferred to it is ruled out."""
        return None if self._undecided is None else dict(self._undecided)

    @property
    def ruled_out(self) -> int | None:
        """How many of the order's first combinations no system meets. None on a frontier."""
        if not isinstance(self._request, Tighten):
            return None
        return _preferred_to(
            self._thresholds or self._undecided, self._request, self._context.settings
        )

    @property
    def guarantee(self) -> str:
        """What is guaranteed, in words."""
        settings = self._context.settings
        clearly = f"by more than the tolerance ({wording.tolerances(settings)})"
        if self._thresholds is not None:
            better = "more preferred" if isinstance(self._request, Tighten) else "tighter"
            claim = (
                f"each selected system has {wording.limits(self._thresholds, settings, +1)} on "
                f"average, every system with {wording.limits(self._thresholds, settings, -1)} is "
                f"selected, and no system beats {better} limits {clearly}"
            )
        else:
            which = "any of the limits" if self.complete else "limits that are ruled out"
            claim = f"no system beats {which} {clearly}"
        return f"{wording.confidence(settings)}, {claim}.{wording.caveats(self._context)}"

    def to_frame(self) -> "pd.DataFrame":
        """One row per selected system, with its parameters, replications and sample means."""
        import pandas as pd

        systems = self._context.systems
        estimates = {
            "r": self._counts,
            **{f"mean_{name}": means for name, means in self._means.items()},
        }
        parameters = systems.parameter_columns(self._indices, [*estimates, "point", *self._means])
        return pd.DataFrame({**systems.columns(self._indices), **parameters, **estimates})

    def _finding(self, *, briefly: bool = False) -> str:
        context, count = self._context, counted(len(self._indices), "system")
        limits = wording.limits(self._thresholds or {}, context.settings, briefly=briefly)
        if briefly and limits != wording.limits(self._thresholds or {}, context.settings):
            limits = f"a set of {len(self._thresholds or {})} limits"
        shown = wording.named(context.systems, self._indices, _MOST_NAMED, briefly=briefly)
        return f"{limits}, met by {count}" + f" ({shown})" * (shown != count)

    def _narrowly_met(self) -> Ints:
        return self._indices[self._card.narrowly_met()] if self._card else self._indices[:0]

    def _as_point(self) -> str:
        close = self._narrowly_met()
        if not len(close):
            return self._finding()
        which = f", for {wording.named(self._context.systems, close, _MOST_NAMED)}"
        verdict = close_calls.verdict(True, True) + which * (len(close) < len(self._indices))
        return f"{self._finding()}; {verdict}"

    def _findings(self) -> list[Part]:
        context = self._context
        if self._thresholds is not None:
            is_listed = isinstance(self._request, Tighten) and isinstance(
                self._request.order, tuple
            )
            kind = "Most preferred" if is_listed else "Tightest"
            rows = self._card.listed(context, len(self._indices)) if self._card else []
            close = self._narrowly_met()
            # The rows say it of the first few.
            which = wording.named(context.systems, close, _MOST_NAMED, briefly=True)
            is_unsaid = len(close) and (
                len(self._indices) > MOST_LISTED or isinstance(rows[0], Table)
            )
            return [
                f"{kind} limits that can be met: {self._finding(briefly=True)}.",
                *rows,
                wording.too_close(True, which) if is_unsaid else "",
            ]
        if self._undecided is None:
            return [_nothing_meets(self._request, context)]
        ruled_out = f"{counted(self.ruled_out or 0, 'more preferred set')} of limits"
        return [
            "Incomplete search, with no answer yet. It is looking for a system with "
            f"{wording.limits(self._undecided, context.settings, briefly=True)}"
            f"{f', and has ruled out {ruled_out}' * bool(self.ruled_out)}. {context.advice}"
        ]

    def _table(self) -> "pd.DataFrame | None":
        return self._for_reading(self.to_frame()) if len(self._indices) else None


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Result):
    """The combinations that some system meets and that cannot be tightened on any constraint."""

    _request: Request
    _points: Sequence[Selection]
    _undecided: Sequence[Combination]

    @classmethod
    def _of(
        cls, ledger: Ledger, request: requests.Frontier, context: Context, outcome: Outcome
    ) -> "Frontier":
        undecided = tuple(ledger.settings.by_name(pairs) for pairs, _ in outcome.under_test)
        points = _points(ledger, request, context, outcome)
        return cls(context, request, points, undecided, _basis=_basis(ledger, request))

    @property
    def points(self) -> list[Selection]:
        """By the first constraint, from tight to loose. If incomplete, those certified so far."""
        return list(self._points)

    @property
    def undecided(self) -> list[dict[str, float]]:
        """Where an incomplete search stopped.

        A combination is ruled out unless it is at least as loose as one of these or of `points`.
        """
        return [dict(combination) for combination in self._undecided]

    @property
    def guarantee(self) -> str:
        """What is guaranteed, in words."""
        settings = self._context.settings
        listed = "point" if self.complete else "point or undecided combination"
        return (
            f"{wording.confidence(settings)}, no point's systems miss its limits by the tolerance "
            f"({wording.tolerances(settings)}), and any limits that some system beats by more "
            f"than that are at least as loose as some {listed}.{wording.caveats(self._context)}"
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row per point and system, with the point's number and thresholds."""
        import pandas as pd

        parts = []
        for number, point in enumerate(self._points):
            systems = point.to_frame()
            heading = pd.DataFrame(
                {"point": number, **(point.thresholds or {})}, index=systems.index
            )
            parts.append(pd.concat([heading, systems], axis=1))
        if not parts:
            return pd.DataFrame(columns=["point", *self._request.thresholds, "system", "label"])
        return pd.concat(parts, ignore_index=True)

    def _findings(self) -> list[Part]:
        context, points = self._context, counted(len(self._points), "trade-off")
        if not self.complete:
            headline = (
                f"Incomplete frontier: {points} found, and "
                f"{counted(len(self._undecided), 'set')} of limits undecided, such as "
                f"{wording.limits(self._undecided[0], context.settings, briefly=True)}. Everything "
                f"tighter than these is ruled out. {context.advice}"
            )
        elif self._points:
            headline = f"Frontier of {points}: the tightest limits that some system meets."
        else:
            headline = _nothing_meets(self._request, context)
        rows = [point._as_point() for point in self._points[:_MOST_POINTS]]
        if (more := len(self._points) - len(rows)) > 0:
            rows.append(f"and {more:,} more")
        if rows and len(self._request.thresholds) > MOST_IN_PROSE:
            return [headline, Table((), rows)]
        return [headline, *(f"  {row}" for row in rows)]

    def _table(self) -> "pd.DataFrame | None":
        return self._for_reading(self.to_frame()) if self._points else None


def _basis(ledger: Ledger, request: Request) -> Basis:
    return Basis.of(ledger, request.thresholds, ledger.active)


def _points(
    ledger: Ledger, request: Request, context: Context, outcome: Outcome
) -> tuple[Selection, ...]:
    certified, basis = dataclasses.replace(context, complete=True), _basis(ledger, request)

    def point(answer: Combination, systems: list[int]) -> Selection:
        indices = read_only(np.array(systems, dtype=np.int64))
        card = Scorecard.of(ledger, indices, answer)
        own = card.intervals
        means = {name: values[0] for name, values in own.values.items()}
        return Selection(
            certified, request, answer, None, indices, own.counts, means, card, _basis=basis
        )

    return tuple(point(ledger.settings.by_name(pairs), systems) for pairs, systems in outcome.found)


def _nothing_meets(request: Request, context: Context) -> str:
    if not context.active:
        return "No system is active, so none meets the thresholds. Call study.restore()."
    if isinstance(request, Tighten) and isinstance(request.order, tuple):
        return "No system meets any of the listed sets of limits. Add looser ones."
    loosest = {
        name: qs[-1] for name, qs in tight_to_loose(request.thresholds, context.settings).items()
    }
    nobody = wording.nobody_has(loosest, context.settings)
    return f"{nobody}, even at the loosest thresholds. Add looser ones."


def _preferred_to(combination: Combination | None, request: Tighten, settings: Settings) -> int:
    """How many combinations come before this one in the order; all of them before None."""
    if isinstance(request.order, tuple):
        return len(request.order) if combination is None else request.order.index(combination)
    grids = tight_to_loose(request.thresholds, settings)
    sizes = [len(grid) for grid in grids.values()]
    if combination is None:
        return max(sizes) if request.order == "equal" else math.prod(sizes)
    positions = [grid.index(combination[name]) for name, grid in grids.items()]
    if request.order == "equal":
        return max(positions)
    if request.order == "ranked":
        return sum(position * math.prod(sizes[i + 1 :]) for i, position in enumerate(positions))
    # ways[t] counts the choices on the constraints seen so far, last first, that sum to t.
    ways, total, ties = [1], 0, 0
    for size, position in zip(sizes[::-1], positions[::-1], strict=True):
        total += position
        ties += sum(ways[total - position + 1 : total + 1])
        below = [0, *itertools.accumulate(ways)]
        ways = [
            below[min(t + 1, len(ways))] - below[max(0, t + 1 - size)]
            for t in range(len(ways) + size - 1)
        ]
    return sum(ways[:total]) + ties
