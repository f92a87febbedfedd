"""Replications that have been run and not yet consumed."""

import bisect
from collections.abc import Callable, Iterator

import numpy as np

from simprune._kernel import BadObservation, Kernel, Run
from simprune._types import Floats


class Backlog:
    """Runs of consecutive replications by system. They may arrive in any order, with gaps.

    What is consumed is always read from the kernel's counts, so an interruption at any line
    cannot make the two disagree.
    """

    def __init__(self, keep_consumed: bool = False) -> None:
        self._keep_consumed = keep_consumed
        self._runs: dict[int, list[tuple[int, Floats]]] = {}

    def __iter__(self) -> Iterator[tuple[int, int, Floats]]:
        for system, runs in self._runs.items():
            yield from ((system, start, rows) for start, rows in runs)

    def systems(self) -> list[int]:
        return list(self._runs)

    def runs(self, system: int) -> list[tuple[int, Floats]]:
        return self._runs.get(system, [])

    def add(self, system: int, start: int, rows: Floats) -> None:
        if len(rows):
            bisect.insort(self._runs.setdefault(system, []), (start, rows), key=lambda run: run[0])

    def drain(self, kernel: Kernel, call: Run, system: int) -> bool:
        """Feeds a system what it can take. False means that it is settled or the budget spent."""
        wants_more = True
        try:
            for start, rows in self.runs(system):
                offset = kernel.count(system) - start
                if offset < 0 or not wants_more:
                    break
                if offset < len(rows):
                    wants_more = call.feed(system, rows[offset:])
        except BadObservation:
            self._forget_run_at(system, kernel.count(system))
            raise
        if not self._keep_consumed and system in self._runs:
            count = kernel.count(system)
            self._runs[system] = [run for run in self._runs[system] if run[0] + len(run[1]) > count]
            if not self._runs[system]:
                del self._runs[system]
        return wants_more

    def _forget_run_at(self, system: int, replication: int) -> None:
        """A bad replication must be run again by the next call."""
        self._runs[system] = [
            (start, rows)
            for start, rows in self._runs[system]
            if not 0 <= replication - start < len(rows)
        ]

    def cut_at(self, first_bad: Callable[[Floats], tuple[int, int] | None]) -> None:
        """Ends each run before its first bad row, which a mended simulator must run again."""
        held, self._runs = list(self), {}
        for system, start, rows in held:
            bad = first_bad(rows)
            self.add(system, start, rows if bad is None else rows[: bad[0]])

    def gaps(self, system: int, first: int) -> tuple[list[range], int]:
        """The missing stretches from `first` on, and where the last run ends."""
        gaps = []
        for start, rows in self.runs(system):
            if start > first:
                gaps.append(range(first, start))
            first = max(first, start + len(rows))
        return gaps, first

    def unconsumed(self, kernel: Kernel) -> int:
        return sum(
            min(len(rows), max(0, start + len(rows) - kernel.count(system)))
            for system, start, rows in self
        )

    def read(self, system: int, start: int, count: int, width: int) -> Floats:
        """Those replications, with NaN rows for the ones not held."""
        out = np.full((count, width), np.nan)
        for first, rows in self.runs(system):
            low, high = max(start, first), min(start + count, first + len(rows))
            if low < high:
                out[low - start : high - start] = rows[low - first : high - first]
        return out
