"""Runs a simulator until the kernel's goal is reached. Knows nothing of which goal that is."""

import contextlib
import threading
from collections.abc import Sequence
from concurrent.futures import Executor
from time import perf_counter
from typing import Any

from simprune import _validate
from simprune._errors import InvalidTypeError, InvalidValueError, SimpruneError
from simprune._kernel import Run
from simprune._simulators.base import Simulator, SourceSimulator
from simprune._simulators.python import PlainSimulator, PythonSimulator
from simprune._state.ledger import Ledger
from simprune._state.runs import Rows

from . import shipping
from .pools import Pool, ProcessPool, available_cores, is_dask_client, new_pool
from .runners import BlockRunner, HeldRunner, NativeRunner, PlainRunner, Runner
from .scheduler import Scheduler
from .worker import Piece

__all__ = ["Execution", "Piece", "Replayed", "available_cores"]

#: The rows of each piece that was run again; None where it failed or took too long.
Replayed = list[Rows | None]


class Execution:
    """Where a study's replications run. Worker processes are kept from one call to the next."""

    def __init__(
        self, simulator: Simulator, workers: object, executor: Any, replication_timeout: object
    ) -> None:
        self.simulator = simulator
        self._workers = None if workers is None else _validate.integer(workers, "workers", 1, 10**5)
        self._executor = executor
        self._limit = _checked_limit(replication_timeout, simulator)
        self._pool: Pool | None = None
        #: The seconds of the longest task of the workers that have been ended.
        self._slowest = 0.0
        if executor is not None:
            if not isinstance(executor, Executor) and not is_dask_client(executor):
                raise InvalidTypeError(
                    "executor must be a concurrent.futures.Executor or a Dask client, "
                    f"not {_validate.show(executor)}."
                )
            if not isinstance(simulator, PythonSimulator):
                raise InvalidValueError(
                    "executor= runs Python simulators only. Built-in, recorded and compiled ones "
                    "run on threads: leave it out, and set workers= if you wish."
                )

    def twin(self, simulator: Simulator) -> "Execution":
        return Execution(simulator, self._workers, self._executor, self._limit)

    def change_simulator(self, simulator: Simulator) -> None:
        """Workers hold a copy of the old one, so they are ended."""
        self.close()
        self.simulator = simulator

    def renew_stale_workers(self) -> None:
        """Workers hold the simulator and its settings as they were when they started."""
        simulator, pool = self.simulator, self._pool
        if pool is not None and pool.payload and isinstance(simulator, PythonSimulator):
            with contextlib.suppress(SimpruneError):
                if shipping.pack(simulator) != pool.payload:
                    self.close()

    def _workers_pool(self) -> Pool | None:
        simulator = self.simulator
        # Only a process can be ended for certain, so a time limit needs one even in series.
        is_wanted = self._executor is not None or (self._workers or 1) > 1 or self._limit
        if self._pool is None and is_wanted and isinstance(simulator, PythonSimulator):
            self._pool = new_pool(simulator, self._workers, self._executor, self._limit)
        return self._pool

    def runner(self, ledger: Ledger, run: Run) -> Runner:
        simulator = self.simulator
        if isinstance(simulator, SourceSimulator):
            return NativeRunner(ledger, run, simulator.source, self._workers or available_cores())
        if not isinstance(simulator, PythonSimulator):
            return HeldRunner(ledger, run)
        if (pool := self._workers_pool()) is not None:
            return Scheduler(ledger, run, simulator, pool)
        if isinstance(simulator, PlainSimulator):
            return PlainRunner(ledger, run, simulator)
        return BlockRunner(ledger, run, simulator)

    @property
    def uses_other_processes(self) -> bool:
        return self._pool is not None and not self._pool.is_here

    def patience(self, pieces: Sequence[Piece]) -> float:
        """Ample seconds for running these again, to judge by the workers' tasks so far."""
        slowest = max(self._slowest, self._pool.slowest if self._pool else 0.0)
        return 10 + 3 * slowest * sum(piece.stop - piece.start for piece in pieces)

    def replay(self, pieces: Sequence[Piece], deadline: float) -> Replayed:
        """Runs them where the study's replications run."""
        try:
            pool = self._workers_pool()
        except SimpruneError:
            return [None] * len(pieces)
        return pool.replay(pieces, deadline) if pool else self._read(pieces, deadline)

    def replay_here(self, pieces: Sequence[Piece], deadline: float) -> Replayed:
        """Runs in this process what the workers have finished, unless the model has killed one."""
        found: Replayed = [None] * len(pieces)
        if self._pool is None or self._pool.has_lost_a_worker:
            return found
        if self._limit is None:
            return self._read(pieces, deadline)

        # The user expects that this model may hang, and a thread can at least be left behind.
        def read() -> None:
            found[:] = self._read(pieces, deadline)

        reading = threading.Thread(target=read, daemon=True)
        reading.start()
        reading.join(min(max(deadline - perf_counter(), 0), 10 + self._limit * len(pieces)))
        return [*found]

    def replay_afresh(self, piece: Piece, times: int, deadline: float) -> Replayed:
        """Runs it in so many new processes, each of which orders sets in its own way."""
        if isinstance(self.simulator, PythonSimulator):
            with contextlib.suppress(SimpruneError):
                pool = ProcessPool(self.simulator, times, self._limit, vary_hashes=True)
                with contextlib.closing(pool):
                    return pool.replay([piece] * times, deadline)
        return [None] * times

    def _read(self, pieces: Sequence[Piece], deadline: float) -> Replayed:
        found: Replayed = [None] * len(pieces)
        for position, (system, start, stop) in enumerate(pieces):
            if perf_counter() < deadline:
                with contextlib.suppress(SimpruneError):
                    found[position] = self.simulator.rows(system, start, stop - start)
        return found

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            self._slowest = max(self._slowest, pool.slowest)
            pool.close()


def _checked_limit(given: object, simulator: Simulator) -> float | None:
    if given is None:
        return None
    seconds = _validate.number(given, "replication_timeout")
    if seconds <= 0:
        raise InvalidValueError(
            f"replication_timeout must be more than 0 seconds, or None, not {seconds}."
        )
    if simulator.runs_user_code and not isinstance(simulator, PythonSimulator):
        raise InvalidValueError(
            "replication_timeout cannot end a compiled simulator, which runs on threads. Leave it "
            "out, or use @numba.njit and workers= in place of @sp.compiled."
        )
    return seconds
