"""Compares a study with the pure-Python reference, on the study's own observations."""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from simprune import _bounds
from simprune._asked import arguments
from simprune._asked.history import request_of
from simprune._asked.requests import Best, Compare, Request
from simprune._bounds.base import Observe
from simprune._errors import InvalidValueError
from simprune._state.ledger import Ledger
from simprune._state.verdicts import INFEASIBLE, OPEN, Verdicts
from simprune._types import Floats

from . import certificates

#: `Study.observations`.
_Observations = Callable[[int, int, int], Floats]
_Request = TypeVar("_Request", bound=Request)
_LAST_CODES = {"": 0, "LB": 1, "UB": 2}


def cross_check(
    ledger: Ledger, observations: _Observations, systems: Iterable[int] | None
) -> tuple[int, int, tuple[str, ...]]:
    """How many systems and decisions were compared, and the differences."""
    total, first_stage = len(ledger.systems), ledger.settings.first_stage
    chosen = range(total) if systems is None else arguments.indices(systems, ledger.systems)
    indices = [index for index in chosen if ledger.kernel.count(index) >= first_stage]
    if not indices:
        raise InvalidValueError(
            "There is nothing to cross-check yet. Run a check or a search first."
        )
    comparison = _Replay(ledger, observations)
    differences = tuple(
        f"{ledger.systems.describe(index)}: {difference}"
        for index in indices
        for difference in comparison.differences(index)
    )
    if ledger.settings.space is not None and (request := comparison.last(Best)) is not None:
        differences += tuple(certificates.differences(ledger, request))
    return len(indices), comparison.decisions, differences


def replay(
    ledger: Ledger, observations: _Observations, index: int, count: int
) -> tuple[Observe, Iterator[Any]]:
    """A system's first observations in the reference's form, and its state there at each stage."""
    settings = ledger.settings
    signs = [each._mirrored(1.0) for each in settings.outputs]
    values = observations(index, 0, count)
    per = values[:, list(map(settings.columns.index, settings.denominators))]
    rows: list[list[float]] = np.hstack([values[:, : len(signs)] * signs, per]).tolist()

    def observe(_: int, n: int) -> list[float]:
        return rows[n]

    states = _bounds.of(settings).reference_states(settings, observe, index)
    return observe, itertools.islice(states, count - settings.n0 + 1)


def shown_state(ledger: Ledger, state: Any, column: int) -> dict[str, float]:
    """A state of the reference as the kernel's fields would show it."""
    fields = {"mean": state.mean(column), "lower": state.LB[column], "upper": state.UB[column]}
    fields |= _bounds.of(ledger.settings).reference_fields(state, column)
    constraint, last = ledger.settings.outputs[column], _LAST_CODES[state.LAST[column]]
    for low, high in (("lower", "upper"), ("low", "high")):
        if low in fields:
            fields[low], fields[high] = constraint._mirrored_range((fields[low], fields[high]))
    return fields | {
        "mean": constraint._mirrored(fields["mean"]),
        "last": constraint._mirrored(last) % 3,
    }


class _Replay:
    def __init__(self, ledger: Ledger, observations: _Observations) -> None:
        self._ledger, self._settings, self._observations = ledger, ledger.settings, observations
        self._field = functools.cache(ledger.field)
        verdicts, names = Verdicts.of(ledger), ledger.settings.output_names
        self._asked = [
            np.unique([q for step in ledger.history for q in step.thresholds.get(name, ())])
            for name in names
        ]
        self._verdicts = [verdicts.at(*each) for each in zip(names, self._asked, strict=True)]
        # The study does not record at which stage a tolerance changed, so the reference cannot
        # repeat the verdicts that followed. It checks that its own intervals justify them.
        self._retolerated = {name for step in ledger.history for name in step.tolerances or ()}
        # Searches and budgets stop where no pass would, so they fix no number of replications.
        self._is_all_passes = not self._retolerated and all(
            step.call == "check" and step.complete for step in ledger.calls()
        )
        self._choice, self._comparison = self._last_choice(), self._last_comparison()
        self._anchor = functools.cache(lambda index: self._replayed(index)[1])
        limits = self._choice[0].limits if self._choice else {}
        self._is_rival = ledger.active & (
            verdicts.jointly(limits) != INFEASIBLE if limits else True
        )
        self.decisions = 0

    def differences(self, index: int) -> Iterator[str]:
        observe, state = self._replayed(index)
        for column in range(len(self._settings.outputs)):
            yield from self._state_differences(index, state, column)
        yield from self._decision_differences(index, observe, state.r)
        yield from self._choice_differences(index, state)
        yield from self._comparison_differences(index, state)

    def _replayed(self, index: int) -> tuple[Observe, Any]:
        count = self._ledger.kernel.count(index) // self._settings.batch
        observe, states = replay(self._ledger, self._observations, index, count)
        return observe, collections.deque(states, maxlen=1)[0]

    def _state_differences(self, index: int, state: Any, column: int) -> Iterator[str]:
        constraint, theirs = (
            self._settings.outputs[column],
            shown_state(self._ledger, state, column),
        )
        ours = {name: float(self._field(name, constraint.name)[index]) for name in theirs}
        rounding = self._rounding(index, constraint.name)
        if constraint.name in self._retolerated:
            inner = theirs["low"] + constraint.tolerance, theirs["high"] - constraint.tolerance
            theirs |= {"lower": min(ours["lower"], inner[0]), "upper": max(ours["upper"], inner[1])}
            del theirs["last"]
        for name, value in theirs.items():
            is_absolute = name not in ("variance", "last")
            relative, absolute = (1e-12, rounding) if is_absolute else (1e-8, 0.0)
            if not np.isclose(ours[name], value, relative, absolute, equal_nan=True):
                yield f"{constraint.name!r} has {name} {ours[name]}, and the reference {value}"

    def _rounding(self, index: int, name: str) -> float:
        deviation = math.sqrt(np.nan_to_num(self._field("variance", name)[index]))
        return 1e-8 * (self._settings.constraint(name).tolerance + deviation)

    def _decision_differences(self, index: int, observe: Observe, count: int) -> Iterator[str]:
        q, ours = [], []
        for constraint, asked, verdicts in zip(
            self._settings.outputs, self._asked, self._verdicts, strict=True
        ):
            decided = verdicts[index] != OPEN
            self.decisions += int(np.count_nonzero(decided))
            decided &= constraint.name not in self._retolerated
            q.append(constraint._mirrored(asked[decided]).tolist())
            ours.append(verdicts[index][decided].tolist())
        try:
            passes = _bounds.of(self._settings).reference_passes(self._settings, observe, index, q)
        except IndexError:
            yield f"the reference needs more than {count} observations for the same decisions"
            return
        for name, (theirs, stages) in passes.items():
            if theirs != ours:
                yield f"the decisions are {ours}, and those of {name} are {theirs}"
            if self._is_all_passes and stages != count:
                yield f"it took {count} observations, and {name} {stages}"

    def _last_choice(self) -> tuple[Best, int, float] | None:
        """The last `best` on a simulated objective: its request, its answer, and the most by
        which another system may beat that."""
        request = self.last(Best)
        if (
            request is None
            or self._settings.space
            or request.objective not in self._settings.output_names
        ):
            return None
        outcome = self._ledger.start(request).finish()
        if not outcome.complete or outcome.leader is None or not self._has_state(outcome.leader):
            return None
        margin = self._settings.constraint(request.objective).tolerance
        if request.gap and outcome.bound is not None:
            margin = max(margin, outcome.regret)
        return request, outcome.leader, margin

    def _choice_differences(self, index: int, state: Any) -> Iterator[str]:
        """Every rival must miss a limit, or be out of reach by the reference's own intervals."""
        if self._choice is None or not self._is_rival[index] or index == self._choice[1]:
            return
        request, chosen, margin = self._choice
        behind = self._between(state, chosen, request.objective)
        if behind and behind[0] < -margin - self._rounding(index, request.objective):
            name = self._ledger.systems.describe(chosen)
            yield f"by the reference it may still beat the choice, {name}"

    def _last_comparison(self) -> tuple[int, dict[tuple[int, str], tuple[float, float]]] | None:
        """The baseline, and the intervals of the differences from it by system and constraint."""
        if (request := self.last(Compare)) is None or not self._has_state(request.baseline):
            return None
        rows, names = self._ledger.start(request).finish().compared, self._settings.names
        return request.baseline, {(row[0], names[row[1]]): (row[3], row[4]) for row in rows}

    def _comparison_differences(self, index: int, state: Any) -> Iterator[str]:
        baseline, intervals = self._comparison or (0, {})
        for constraint in self._settings.outputs:
            ours = intervals.get((index, constraint.name))
            if ours and (found := self._between(state, baseline, constraint.name)):
                self.decisions += 1
                theirs = sorted(constraint._mirrored_range(found))
                if not np.allclose(ours, theirs, 1e-9, self._rounding(index, constraint.name)):
                    yield (
                        f"its difference in {constraint.name!r} from "
                        f"{self._ledger.systems.describe(baseline)} lies in {list(ours)}, and by "
                        f"the reference in {theirs}"
                    )

    def _between(self, state: Any, other: int, name: str) -> tuple[float, float] | None:
        settings, column = self._settings, self._settings.output_names.index(name)
        return _bounds.of(settings).reference_difference(
            settings, state, self._anchor(other), column
        )

    def _has_state(self, index: int) -> bool:
        return self._ledger.kernel.count(index) >= self._settings.first_stage

    def last(self, kind: type[_Request]) -> _Request | None:
        asked = map(request_of, reversed(self._ledger.calls()))
        return next((each for each in asked if isinstance(each, kind)), None)
