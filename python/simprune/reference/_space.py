"""The cheapest plan outside all cuts, as docs/reference/method.md states it.

A plan has a level on each axis, counted from 0, and a box has the lowest and highest level on
each. A value's `directions` say, by axis, what a higher level does to it: "falls" (it never rises),
"rises" (it never falls), "flat" or "unknown".
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

_Plan = tuple[int, ...]
_Box = tuple[tuple[int, int], ...]


class Known(NamedTuple):
    """A value that needs no simulation, and the most that it may be."""

    value: Callable[[_Plan], float]
    directions: Sequence[str]
    limit: float = math.inf

    def least_in(self, box: _Box) -> tuple[float, _Plan]:
        """With the plan that has it. An axis with no direction is gone through."""
        sides = (
            {"falls": [high], "unknown": range(low, high + 1)}.get(direction, [low])
            for (low, high), direction in zip(box, self.directions, strict=True)
        )
        return min((self.value(plan), plan) for plan in itertools.product(*sides))


def cut(plan: Sequence[int], directions: Sequence[str], sizes: Sequence[int]) -> _Box:
    """The plans that the directions make no better than this one."""
    return tuple(
        (
            0 if direction in ("falls", "flat") else level,
            size - 1 if direction in ("rises", "flat") else level,
        )
        for level, direction, size in zip(plan, directions, sizes, strict=True)
    )


def cheapest_outside(
    sizes: Sequence[int], cuts: Sequence[_Box], known: Sequence[Known]
) -> _Plan | None:
    """Of the plans that are in no cut and meet all known limits, the least by the first value."""
    known = known or [Known(lambda _: 0.0, ["flat"] * len(sizes))]
    heap: list[tuple[float, _Plan, _Box]] = []

    def push(box: _Box) -> None:
        least = [each.least_in(box) for each in known]
        if all(value <= each.limit for (value, _), each in zip(least, known, strict=True)):
            heapq.heappush(heap, (*least[0], box))

    push(tuple((0, size - 1) for size in sizes))
    while heap:
        _, plan, box = heapq.heappop(heap)
        holding = [each for each in cuts if _holds(each, plan)]
        if any(each.value(plan) > each.limit for each in known):
            holding.append(tuple((level, level) for level in plan))
        if not holding:
            return plan
        for part in min((list(_beyond(each, box)) for each in holding), key=len):
            push(part)
    return None


def _holds(box: _Box, plan: _Plan) -> bool:
    return all(low <= level <= high for (low, high), level in zip(box, plan, strict=True))


def _beyond(hole: _Box, box: _Box) -> Iterator[_Box]:
    """What is left of the box without the hole, as boxes that do not overlap."""
    for axis, ((start, end), (low, high)) in enumerate(zip(hole, box, strict=True)):
        for side in ((low, start - 1), (end + 1, high)):
            if side[0] <= side[1]:
                yield (*box[:axis], side, *box[axis + 1 :])
        box = (*box[:axis], (max(low, start), min(high, end)), *box[axis + 1 :])
