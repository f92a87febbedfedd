"""Tells a clear verdict from one that the tolerance allowed to go either way."""

import numpy as np
from numpy.typing import ArrayLike

from simprune._types import Bools


def spans(low: ArrayLike, high: ArrayLike, limit: ArrayLike) -> Bools:
    """Whether an interval has values on both sides of the limit."""
    return np.asarray(np.less(low, limit) & np.less(limit, high))


def verdict(is_met: bool, is_close: bool) -> str:
    """For a decided limit. `is_close` is whether the interval `spans` it."""
    word = "met" if is_met else "missed"
    return f"too close to call, counted as {word}" if is_close else word
