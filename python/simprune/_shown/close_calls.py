"""Tells a clear verdict from one that the tolerance allowed to go either way."""

import numpy as np
from numpy.typing import ArrayLike

from simprune._asked.constraints import Constraint
from simprune._state.verdicts import FEASIBLE, INFEASIBLE
from simprune._types import Bools, Floats

TOO_CLOSE = "too close to call"


def spans(low: ArrayLike, high: ArrayLike, limit: ArrayLike) -> Bools:
    """Whether an interval has values on both sides of the limit."""
    return np.asarray(np.less(low, limit) & np.less(limit, high))


def are_close(
    constraint: Constraint, verdicts: ArrayLike, low: Floats, high: Floats, limit: float
) -> Bools:
    """Whether a verdict stands beside an interval that reaches the limit's other side.

    Mostly the interval `spans` it. A verdict stays, so later runs can also take all of it there.
    """
    best, worst = map(constraint._mirrored, constraint._tight_to_loose((low, high)))
    limit = constraint._mirrored(limit)
    is_met, is_missed = np.equal(verdicts, FEASIBLE), np.equal(verdicts, INFEASIBLE)
    is_unclear = (is_met & (worst > limit)) | (is_missed & (best < limit))
    return np.asarray(is_unclear & (constraint.known is None))


def verdict(is_met: bool, is_close: bool) -> str:
    """For a decided limit."""
    word = "met" if is_met else "missed"
    return f"{TOO_CLOSE}, counted as {word}" if is_close else word
