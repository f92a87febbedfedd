"""Ways to advance a call within this process, a slice of time at once."""

from abc import ABC, abstractmethod
from collections import deque
from time import perf_counter

import numpy as np

from simprune._kernel import Run, Source
from simprune._simulators.python import PlainSimulator, PythonSimulator
from simprune._state.ledger import Ledger
from simprune._state.runs import RunStore
from simprune._types import Bools, Ints


class Runner(ABC):
    #: Replications that can be under way at once.
    parallelism = 1

    @abstractmethod
    def advance(self, seconds: float) -> bool:
        """Works for about that long. Returns whether there is more that it can do."""

    def wind_down(self, seconds: float) -> bool:
        """Collects what is about to finish, and starts nothing. Returns whether to wait on."""
        return False


def consume_held(run: Run, runs: RunStore, ready: Bools) -> Ints:
    """Feeds the goal until it waits for systems that have nothing at hand, and returns those.

    `ready` marks the systems whose next replication the store may hold, and is kept so.
    """
    while True:
        wanted = run.wanted()
        at_hand = wanted[ready[wanted]]
        if not len(at_hand) or not run.remaining:
            return wanted
        for system in at_hand.tolist():
            ready[system] = not run.feed(runs.store, system)


class HeldRunner(Runner):
    """Uses what has been told or run ahead, and simulates nothing."""

    def __init__(self, ledger: Ledger, run: Run) -> None:
        self._ledger, self._run = ledger, run

    def advance(self, seconds: float) -> bool:
        consume_held(self._run, self._ledger.runs, np.ones_like(self._ledger.active))
        return False


class NativeRunner(Runner):
    def __init__(self, ledger: Ledger, run: Run, source: Source, threads: int) -> None:
        self._ledger, self._run, self._source, self.parallelism = ledger, run, source, threads

    def advance(self, seconds: float) -> bool:
        try:
            return self._run.advance(
                self._source, self.parallelism, seconds, self._ledger.runs.store
            )
        finally:
            self._ledger.drew_nothing.update(self._source.systems_that_drew_nothing())


class _SerialRunner(Runner):
    """Takes the systems in sweeps, as the kernel allots them."""

    def __init__(self, ledger: Ledger, run: Run, simulator: PythonSimulator) -> None:
        self._ledger, self._run = ledger, run
        self._streams = simulator.streams()
        self._sweep: deque[tuple[int, int]] = deque()

    def advance(self, seconds: float) -> bool:
        deadline = perf_counter() + seconds
        while True:
            if not self._sweep:
                self._sweep.extend(self._run.sweep(self._ledger.settings.first_stage))
                if not self._sweep:
                    return False
            if self._visit(*self._sweep[0], deadline):
                self._sweep.popleft()
            if perf_counter() >= deadline:
                return True

    @abstractmethod
    def _visit(self, system: int, limit: int, deadline: float) -> bool:
        """Returns False if time ran out before the system was settled or reached its limit."""

    def _note_first(self, system: int) -> None:
        if self._streams.is_untouched():
            self._ledger.drew_nothing.add(system)


class PlainRunner(_SerialRunner):
    """Runs one replication at a time, so none is needless."""

    def __init__(self, ledger: Ledger, run: Run, simulator: PlainSimulator) -> None:
        super().__init__(ledger, run, simulator)
        self._result, self._numbers_of = simulator.result, simulator.numbers_of

    def _visit(self, system: int, limit: int, deadline: float) -> bool:
        run, store = self._run, self._ledger.runs.store
        if not run.feed(store, system) or not run.remaining:
            return True
        count = self._ledger.kernel.count(system)
        if held := store.spans(system, count):
            limit = min(limit, held[0][0])
        simulate, feed, streams = self._result, run.feed_result, self._streams
        for replication in range(count, limit):
            result = simulate(streams, system, replication)
            if not replication:
                self._note_first(system)
            wants_more = feed(store, system, replication, result)
            if wants_more is None:
                numbers = self._numbers_of(result, system, replication)
                wants_more = feed(store, system, replication, numbers)
            if not wants_more:
                return True
            if perf_counter() >= deadline:
                return False
        return True


class BlockRunner(_SerialRunner):
    """Runs whole blocks, and keeps the unused end of each for later calls."""

    def __init__(self, ledger: Ledger, run: Run, simulator: PythonSimulator) -> None:
        super().__init__(ledger, run, simulator)
        self._run_unit = simulator.run_unit

    def _visit(self, system: int, limit: int, deadline: float) -> bool:
        kernel, run, runs = self._ledger.kernel, self._run, self._ledger.runs
        while run.remaining and run.feed(runs.store, system):
            start = kernel.count(system)
            if start >= limit:
                break
            self._run_unit(runs, self._streams, system, start)
            if not start:
                self._note_first(system)
            if perf_counter() >= deadline:
                return not run.feed(runs.store, system)
        return True
