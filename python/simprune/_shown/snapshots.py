"""Copies of what a study holds, which `Study` hands to the plots."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from simprune._asked.systems import Systems
from simprune._doubts import diagnostics
from simprune._errors import InvalidValueError
from simprune._running.cross_checking import replay, shown_state
from simprune._state.ledger import Ledger
from simprune._state.verdicts import FEASIBLE, INFEASIBLE, OPEN, Verdicts
from simprune._types import Bools, Floats, Ints

from .last_answer import LastAnswer, last_answer
from .misses import worst_excess
from .results.estimates import Intervals

_MOST_STAGES = 10**6


@dataclass(frozen=True)
class Standings:
    """Where every system stands at the limits of the last answer."""

    answer: LastAnswer
    systems: Systems
    intervals: Intervals
    #: Each system is in one of "feasible", "open", "beaten" and "infeasible". After `best`, the
    #: first two hold those still in the running.
    groups: Mapping[str, Bools]
    worst_excess: Floats
    in_doubt: Bools

    @classmethod
    def of(cls, ledger: Ledger) -> "Standings":
        answer, indices = last_answer(ledger), np.arange(len(ledger.systems))
        verdicts = np.full(len(indices), FEASIBLE)
        if answer.limits:
            verdicts[:] = Verdicts.of(ledger).jointly(answer.limits)
        beaten, in_doubt = np.zeros((2, len(indices)), np.bool_)
        if answer.objective is not None:
            beaten = answer.scope & (verdicts != INFEASIBLE) & ~np.isin(indices, answer.contenders)
        for doubt in diagnostics.doubts(ledger):
            in_doubt[doubt.systems] = True
        groups = {
            "feasible": (verdicts == FEASIBLE) & ~beaten,
            "open": (verdicts == OPEN) & ~beaten,
            "beaten": beaten,
            "infeasible": verdicts == INFEASIBLE,
        }
        intervals, excess = Intervals.of(ledger, indices), worst_excess(ledger, answer.limits)
        return cls(answer, ledger.systems, intervals, groups, excess, in_doubt)


@dataclass(frozen=True)
class Trace:
    """One system's sample mean and bounds on one output, at each stage."""

    title: str
    replications: Ints
    mean: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(
        cls, ledger: Ledger, observations: Callable[[int, int, int], Floats], index: int, name: str
    ) -> "Trace":
        settings, title = ledger.settings, ledger.systems.describe(index)
        count = min(ledger.kernel.count(index) // settings.batch, _MOST_STAGES)
        if count < settings.n0:
            raise InvalidValueError(f"{title} has no bounds yet. Run a check first.")
        _, states = replay(ledger, observations, index, count)
        shown = [shown_state(ledger, state, settings.output_names.index(name)) for state in states]
        lines = (np.array([each[key] for each in shown]) for key in ("mean", "lower", "upper"))
        return cls(title, np.arange(settings.n0, count + 1) * settings.batch, *lines)
