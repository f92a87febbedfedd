"""The result of `Study.check`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from simprune._asked import arguments, requests
from simprune._asked.settings import Settings
from simprune._errors import InvalidValueError
from simprune._kernel import Outcome
from simprune._running.context import Context
from simprune._shown import close_calls
from simprune._state.ledger import Ledger
from simprune._state.verdicts import FEASIBLE, INFEASIBLE, OPEN, Verdicts
from simprune._types import Bools, Floats, FrozenDict, Ints, read_only
from simprune._words import counted, series

from . import slips, wording
from .base import Result
from .basis import Basis
from .intervals import Intervals
from .layout import Part, Table, is_long
from .scorecard import Scorecard

if TYPE_CHECKING:
    import pandas as pd

_MOST_COMBINATIONS = 10**7
# Each takes about 20 GB.
_MOST_DECISIONS, _MOST_ROWS = 10**10, 2 * 10**8
_MOST_SHOWN, _MOST_NAMED = 10**4, 5
#: Beyond this, copying them would add a quarter to a study's memory, for one line of an answer.
_MOST_INTERVALS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Pass(Result):
    """The verdicts after one pass."""

    _thresholds: requests.Thresholds
    _verdicts: Verdicts
    _active: Bools
    _open_systems: int
    #: Of all systems, to tell close calls. None beyond `_MOST_INTERVALS`, and in earlier releases.
    _intervals: Intervals | None = None

    @classmethod
    def _of(
        cls, ledger: Ledger, request: requests.Check, context: Context, outcome: Outcome
    ) -> "Pass":
        thresholds, count, intervals = request.thresholds, len(ledger.active), None
        if count * len(thresholds) <= _MOST_INTERVALS:
            intervals = Intervals.of(ledger, np.arange(count), list(thresholds))
        single = {name: grid[0] for name, grid in thresholds.items() if len(grid) == 1}
        noted = tuple(slips.notes(ledger, single))
        # The verdicts take most memory, so they come after all that needs any for a while.
        basis, verdicts = Basis.of(ledger, thresholds, ledger.active), Verdicts.of(ledger)
        found = verdicts, ledger.active.copy(), outcome.open, intervals
        return cls(context, thresholds, *found, _basis=basis, _slips=noted)

    @cached_property
    def thresholds(self) -> Mapping[str, Floats]:
        """The thresholds of each constraint in this pass, ascending."""
        arrays = {name: read_only(np.array(values)) for name, values in self._thresholds.items()}
        return FrozenDict(arrays)

    @cached_property
    def decisions(self) -> Mapping[str, NDArray[np.int8]]:
        """By constraint, an array (systems, thresholds) of 1 feasible, 0 infeasible, -1 open.

        A pruned system has the verdicts that its earlier observations give.
        """
        self._require_at_most(_MOST_DECISIONS, "decisions")
        arrays = {
            name: read_only(self._verdicts.at(name, qs)) for name, qs in self.thresholds.items()
        }
        return FrozenDict(arrays)

    @property
    def guarantee(self) -> str:
        """What is guaranteed, in words."""
        return wording.every_decision(self._context.settings) + wording.caveats(self._context)

    def feasible(self, combination: Mapping[str, float]) -> Ints:
        """The indices of the active systems found feasible on every constraint named.

        A threshold from outside this pass is accepted if it leaves no active system open.
        """
        checked = arguments.combination(combination, self._context.settings)
        verdicts = self._verdicts.jointly(checked)
        untested = {
            name: q for name, q in checked.items() if q not in self._thresholds.get(name, ())
        }
        if untested and (unsettled := np.count_nonzero(self._active & (verdicts == OPEN))):
            raise InvalidValueError(
                f"This pass did not test {untested}, where it leaves "
                f"{counted(int(unsettled), 'system')} open. Call study.check({checked})."
            )
        return np.flatnonzero(self._active & (verdicts == FEASIBLE))

    def counts(self) -> "pd.DataFrame":
        """One row per combination of this pass's thresholds, with its count of feasible systems."""
        import pandas as pd

        axes = np.meshgrid(*self.thresholds.values(), indexing="ij", copy=False)
        counts = self._count_table()
        columns: dict[str, Any] = {
            name: axis.ravel() for name, axis in zip(self.thresholds, axes, strict=True)
        }
        columns["feasible_systems" if "feasible" in columns else "feasible"] = counts.ravel()
        return pd.DataFrame(columns)

    def to_frame(self) -> "pd.DataFrame":
        """One row per system, constraint and threshold, with its decision."""
        import pandas as pd

        self._require_at_most(_MOST_ROWS, "to_frame")
        everyone = np.arange(len(self._active))
        systems = pd.DataFrame({**self._context.systems.columns(everyone), "active": self._active})
        parts = [
            systems.take(np.repeat(everyone, len(thresholds))).assign(
                constraint=name,
                threshold=np.tile(thresholds, len(everyone)),
                decision=self.decisions[name].ravel(),
            )
            for name, thresholds in self.thresholds.items()
        ]
        return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)

    def _require_at_most(self, most: int, what: str) -> None:
        systems, thresholds = len(self._active), sum(map(len, self._thresholds.values()))
        if systems * thresholds > most:
            raise InvalidValueError(
                f"{thresholds:,} thresholds on {systems:,} systems make {systems * thresholds:,} "
                f"decisions, over the limit of {most:,} for {what}. Use counts() or "
                "feasible(combination), or check fewer thresholds."
            )

    def _combinations(self) -> int:
        return math.prod(map(len, self._thresholds.values()))

    def _count_table(self) -> Ints:
        """One axis per constraint, with the thresholds ascending."""
        if self._combinations() > _MOST_COMBINATIONS:
            raise InvalidValueError(
                f"This pass has {self._combinations():,} combinations, over the limit of "
                f"{_MOST_COMBINATIONS:,} for counts. Use feasible(combination) or study.frontier."
            )
        shape = [len(thresholds) for thresholds in self.thresholds.values()]
        firsts = np.array(
            [self._verdicts.first_feasible(*each) for each in self.thresholds.items()]
        )
        meets_some = self._active & (firsts < np.array(shape)[:, None]).all(axis=0)
        table = np.zeros(shape, dtype=np.int64)
        np.add.at(table, tuple(firsts[:, meets_some]), 1)
        for axis, name in enumerate(self.thresholds):
            order = self._context.settings.constraint(name)._tight_to_loose(
                tuple(range(shape[axis]))
            )
            table = table.cumsum(axis).take(order, axis)
        return table

    def _ruled_out_by_known(self) -> int:
        settings = self._context.settings
        grids = requests.tight_to_loose(self._thresholds, settings)
        loosest = {
            name: grid[-1] for name, grid in grids.items() if name not in settings.output_names
        }
        if not loosest:
            return 0
        return int(np.count_nonzero(self._active & (self._verdicts.jointly(loosest) == INFEASIBLE)))

    def _findings(self) -> list[Part]:
        context, lines = self._context, list[Part]()
        ends = _ends(self._thresholds, context.settings)
        for which, combination in ends.items():
            found = self.feasible(combination)
            limits = wording.limits(combination, context.settings, briefly=True)
            if not self.complete and not lines:
                still_open = counted(self._open_systems, "system")
                topic = f"the limits on {series(list(combination))}" if which else limits
                lines.append(
                    f"Incomplete: {still_open} still undecided for {topic}. {context.advice}"
                )
            met, missed = self._close_calls(combination)
            if len(found):
                verb = "has" if len(found) == 1 else "have"
                count = f"{len(found):,} of {counted(context.active, 'system')}"
                so_far = "So far, " * (not self.complete)
                lines += self._naming(f"{so_far}{count} {verb} {limits}{which}", found, met)
            elif self.complete:
                lines.append(f"{wording.nobody_has(combination, context.settings)}{which}.")
            lines += [
                wording.too_close(is_met, wording.named(context.systems, each, 3, briefly=True))
                for is_met, each in ((True, met), (False, missed))
                if len(each)
            ]
        if len(self._active) * len(self._thresholds) > _MOST_INTERVALS:
            lines.append("Among so many, see study.intervals() for those too close to call.")
        if ruled_out := self._ruled_out_by_known():
            count = counted(ruled_out, "system")
            lines.append(f"Known values rule out {count} without simulation.")
        return lines

    def _close_calls(self, limits: requests.Combination) -> list[Ints]:
        """The active systems that narrowly meet the limits, and those that narrowly miss them."""
        if self._intervals is None:
            return [np.empty(0, np.int64)] * 2
        card = Scorecard.among(self._intervals, self._verdicts, limits)
        narrow = card.narrowly_met(), card.narrowly_missed()
        return [card.nearest_first(each & self._active, self._context.settings) for each in narrow]

    def _naming(self, sentence: str, found: Ints, close: Ints) -> list[Part]:
        systems, first = self._context.systems, found[:_MOST_NAMED].tolist()
        if not any(is_long(systems.name(index)) for index in first):
            return [f"{sentence}: {wording.named(systems, found, _MOST_NAMED)}."]
        blocks = (
            [[close_calls.verdict(True, each in close), systems.name(each)]] for each in first
        )
        return [f"{sentence}.", Table.of_systems(["limits", "system"], blocks, len(found))]

    def _notes(self) -> list[str]:
        count = self._combinations()
        listed = f"counts() says how many systems meet each of the {count:,} sets of limits."
        return [listed] * (count > 2 and self._is_telling())

    def _is_telling(self) -> bool:
        return 1 < self._combinations() <= _MOST_SHOWN and bool(self.complete or self.replications)

    def _table(self) -> "pd.DataFrame | None":
        return self._for_reading(self.counts()) if self._is_telling() else None


def _ends(thresholds: requests.Thresholds, settings: Settings) -> dict[str, requests.Combination]:
    """The combinations that an answer speaks of, by what it calls them."""
    grids = requests.tight_to_loose(thresholds, settings)
    has_one = all(len(grid) == 1 for grid in grids.values())
    ends = {"": 0} if has_one else {", the tightest limits": 0, ", the loosest limits": -1}
    return {which: {name: grid[end] for name, grid in grids.items()} for which, end in ends.items()}
