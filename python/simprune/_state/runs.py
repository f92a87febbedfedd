"""Every replication that a study holds: consumed, run ahead, told or taken from another study."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simprune._kernel import Kernel, Store
from simprune._types import Floats, Ints
from simprune._units import BARE


class Rows(NamedTuple):
    """Consecutive replications. `names` are the kernel's columns, and then any other outputs."""

    names: Sequence[str]
    values: Floats


class RunStore:
    """Runs may arrive in any order, with gaps, and a value that is held never changes.

    What is consumed is always read from the kernel's counts, so an interruption at any line
    cannot make the two disagree.
    """

    def __init__(self, columns: Sequence[str], others: Sequence[str] = ()) -> None:
        self.columns = tuple(columns)
        self.store = Store(self.columns, others, list(BARE))

    @property
    def names(self) -> list[str]:
        return self.store.names

    def add(self, system: int, start: int, rows: Rows) -> None:
        self.store.add(system, start, rows.names, np.ascontiguousarray(rows.values, np.float64))

    def forget(self, system: int, replications: range) -> None:
        self.store.forget(system, replications.start, replications.stop)

    def values(self, system: int, start: int, count: int) -> Floats:
        """The kernel's columns of those replications, with NaN rows for the ones not held."""
        return self._read(system, start, count, len(self.columns))

    def rows(self, system: int, start: int, count: int) -> Rows:
        """As `values`, with every output."""
        names = self.names
        return Rows(names, self._read(system, start, count, len(names)))

    def _read(self, system: int, start: int, count: int, width: int) -> Floats:
        out = np.full((count, width), np.nan)
        self.store.read_into(system, start, out)
        return out

    def held(self, system: int, first: int = 0) -> list[range]:
        """The stretches that it holds from `first` on."""
        return [range(*span) for span in self.store.spans(system, first)]

    def gaps(self, system: int, first: int) -> tuple[list[range], int]:
        """The missing stretches from `first` on, and where the last run ends."""
        gaps = []
        for start, stop in self.store.spans(system, first):
            if start > first:
                gaps.append(range(first, start))
            first = stop
        return gaps, first

    def lacking(self, system: int, wanted: range) -> list[range]:
        gaps, end = self.gaps(system, wanted.start)
        parts = (
            range(gap.start, min(gap.stop, wanted.stop))
            for gap in [*gaps, wanted[end - wanted.start :]]
        )
        return list(filter(None, parts))

    def unbroken(self, system: int, first: int) -> int:
        """Where the first gap from `first` on begins."""
        gaps, end = self.gaps(system, first)
        return gaps[0].start if gaps else end

    def ahead(self, kernel: Kernel) -> Ints:
        """By system, how many it holds that are not consumed."""
        return self.store.ahead(kernel)

    def unsaved(self) -> Iterator[bytes]:
        """The records of what has changed since `begin_journal`."""
        place = (0, 0)
        while found := self.store.unsaved(place):
            record, place = found
            yield record
