"""Lines recorded runs up by their numbers, so that each is paired with those of the same number."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simprune._asked.systems import Systems
from simprune._errors import InvalidValueError
from simprune._types import Floats, Ints


class Aligned(NamedTuple):
    #: The rows to take, system after system, and where each system's begin.
    rows: Ints
    offsets: list[int]
    #: The numbers that were left out, since a system that the study began with skips them.
    dropped: Floats


def aligned(numbers: Floats, offsets: Sequence[int], systems: Systems, founders: int) -> Aligned:
    """A system that shares no number with another has a numbering of its own, and goes by order."""
    values, codes, counts = np.unique(
        numbers, return_inverse=True, return_counts=True, equal_nan=False
    )
    own = [
        start + np.argsort(numbers[start:end], kind="stable")
        for start, end in itertools.pairwise(offsets)
    ]
    sharing = [system for system, rows in enumerate(own) if (counts[codes[rows]] > 1).any()]
    is_used, is_dropped = np.zeros((2, len(values)), np.bool_)
    for system in sharing:
        is_used[codes[own[system]]] |= system < founders

    def skipped(system: int) -> Ints:
        held = codes[own[system]]
        return np.setdiff1d(np.flatnonzero(is_used[: held.max()] & ~is_dropped[: held.max()]), held)

    for system in sharing:
        if system < founders:
            is_dropped[skipped(system)] = True
        elif len(lacking := skipped(system)):
            raise InvalidValueError(
                f"Runs are paired by their numbers, and {systems.describe(system)} lacks "
                f"replication {values[lacking[0]]:.15g}. Add that run, or make a new study of all "
                "the data."
            )
    for system in sharing:
        own[system] = own[system][~is_dropped[codes[own[system]]]]
    ends = np.cumsum([len(rows) for rows in own]).tolist()
    return Aligned(np.concatenate(own), [0, *ends], values[is_dropped])
