"""Chooses which replications to run next, so that workers stay busy and little goes unused."""

import bisect
import heapq
from collections.abc import Iterable

import numpy as np

from simprune._kernel import Run
from simprune._simulators.python import PythonSimulator
from simprune._state.ledger import Ledger
from simprune._types import Ints

from .throttle import Throttle
from .worker import Piece

# A system that a search has not yet reached ranks as if this share of its need were under way.
_NOT_YET_WANTED = 0.5
_MOST_PIECES = 256


class Claims:
    """Tracks which replications are held or under way, and hands out others.

    Systems are served in order of the share of their forecast need that is already claimed, so
    the surest replications go first and one hard system can fill every worker.
    """

    def __init__(
        self, ledger: Ledger, run: Run, simulator: PythonSimulator, under_way: Iterable[Piece]
    ) -> None:
        self._kernel, self._run, self._unit = ledger.kernel, run, simulator.unit
        self._first_stage = ledger.settings.first_stage
        #: How many replications of each system are consumed, held or under way.
        self._claimed = self._kernel.counts()
        self._ends = self._claimed.copy()
        self._gaps: dict[int, list[range]] = {}
        for system in ledger.with_runs_ahead():
            gaps, self._ends[system] = ledger.runs.gaps(system, self._kernel.count(system))
            self._claimed[system] = self._ends[system] - sum(map(len, gaps))
            if gaps:
                self._gaps[system] = gaps
        #: The first replication of a system that is known to fail.
        self._barriers: dict[int, int] = {}
        self._allowance = run.remaining
        for piece in sorted(under_way):
            self._take_over(piece)
        self._forecast = self._claimed.copy()
        self._forecasting = Throttle(interval=0.0, share=0.05)

    def _take_over(self, piece: Piece) -> None:
        """Counts as handed out what an earlier call left under way."""
        system, end = piece.system, int(self._ends[piece.system])
        free = [*self._gaps.pop(system, ()), range(end, max(end, piece.stop))]
        sides = [
            side
            for gap in free
            for side in (
                range(gap.start, min(gap.stop, piece.start)),
                range(max(gap.start, piece.stop), gap.stop),
            )
            if side
        ]
        self._claimed[system] += sum(map(len, free)) - sum(map(len, sides))
        self._ends[system] = max(end, piece.stop)
        if sides:
            self._gaps[system] = sides

    def release(self, piece: Piece) -> None:
        """Takes back replications that were handed out and not run."""
        if piece.start < piece.stop:
            gaps = self._gaps.setdefault(piece.system, [])
            bisect.insort(gaps, range(piece.start, piece.stop), key=lambda gap: gap.start)
            self._claimed[piece.system] -= piece.stop - piece.start
            self._allowance += piece.stop - piece.start

    def bar(self, system: int, replication: int) -> None:
        self._barriers[system] = min(replication, self._barriers.get(system, replication))

    def tasks(self, wanted: Ints, free: int, workers: int, largest: int) -> list[list[Piece]]:
        """Work for up to `free` workers, each with about `largest` replications at most."""
        self._forecasting.run_if_due(lambda: self._update_forecast(workers))
        counts = self._kernel.counts()
        targets = self._forecast.copy()
        targets[wanted] = np.maximum(targets[wanted], counts[wanted] + 1)
        penalties = np.full(len(counts), _NOT_YET_WANTED)
        penalties[wanted] = 0.0
        needed = np.maximum(targets - self._claimed, 0)
        # Tasks shrink towards the end, so that workers finish together.
        outlook = min(needed.sum(dtype=np.float64), self._allowance)
        size = max(1, min(largest, int(outlook / (2 * workers))))

        def rank(system: int) -> tuple[float, int, int]:
            ahead = (self._claimed[system] - counts[system]) / (targets[system] - counts[system])
            if system in self._gaps and not penalties[system]:
                ahead = -1.0
            return ahead + penalties[system] + (ahead >= 1), -targets[system], system

        candidates = np.flatnonzero((needed > 0) | (penalties == 0))
        if len(candidates) > (most := free * min(size, _MOST_PIECES) + len(self._barriers)):
            ahead = (self._claimed - counts)[candidates] / (targets - counts)[candidates]
            order = np.lexsort((-targets[candidates], ahead + penalties[candidates]))
            gapped = [system for system in self._gaps if not penalties[system]]
            candidates = np.union1d(candidates[order[:most]], np.array(gapped, dtype=np.int64))
        heap = [rank(system) for system in candidates.tolist()]
        heapq.heapify(heap)

        tasks: list[list[Piece]] = []
        room = 0
        while heap and (room > 0 or len(tasks) < free):
            # Unused run-ahead must not leave a budgeted call stuck with nothing under way.
            if self._allowance <= 0 and (tasks or free < workers or penalties[heap[0][2]]):
                break
            system = heapq.heappop(heap)[2]
            spare = int(targets[system] - self._claimed[system])
            if spare <= -2 * workers and system not in self._gaps:
                continue
            most = min(room if room > 0 else size, self._piece_size(system, spare), self._allowance)
            piece = self._claim(system, max(1, most))
            if piece is None:
                continue
            if room <= 0:
                tasks.append([])
                room = size
            tasks[-1].append(piece)
            room = room - (piece.stop - piece.start) if len(tasks[-1]) < _MOST_PIECES else 0
            if targets[system] > self._claimed[system] or not penalties[system]:
                heapq.heappush(heap, rank(system))
        return [_merged(pieces) for pieces in tasks]

    def _update_forecast(self, workers: int) -> None:
        self._forecast = self._run.project(lookahead=1 + 2 * workers // self._first_stage)

    def _piece_size(self, system: int, spare: int) -> int:
        claimed = int(self._claimed[system])
        if claimed < self._first_stage:
            # A probe ends before the first stage does.
            return (
                min(self._first_stage, int(self._forecast[system]) or self._first_stage) - claimed
            )
        return min(spare // 4, claimed // 8)

    def _claim(self, system: int, most: int) -> Piece | None:
        gaps = self._gaps.get(system)
        start = gaps[0].start if gaps else int(self._ends[system])
        if start >= self._barriers.get(system, start + 1):
            return None
        stop = self._unit(start + most - 1).stop
        stop = min(stop, self._barriers.get(system, stop))
        if not gaps:
            self._ends[system] = stop
        elif stop < gaps[0].stop:
            gaps[0] = range(stop, gaps[0].stop)
        else:
            stop = gaps.pop(0).stop
            if not gaps:
                del self._gaps[system]
        self._claimed[system] += stop - start
        self._allowance -= stop - start
        return Piece(system, start, stop)


def _merged(pieces: list[Piece]) -> list[Piece]:
    merged: list[Piece] = []
    for piece in sorted(pieces):
        if merged and (merged[-1].system, merged[-1].stop) == (piece.system, piece.start):
            piece = piece._replace(start=merged.pop().start)
        merged.append(piece)
    return merged
