"""Workers behind one interface: our own processes, any Executor, or a Dask cluster."""

import contextlib
import math
import os
import queue
import threading
import uuid
import weakref
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from time import perf_counter
from typing import Any, NamedTuple

from simprune._errors import SimulatorError
from simprune._simulators.python import PythonSimulator
from simprune._state.runs import Rows

from . import isolation, shipping, worker
from .child import Child, end
from .worker import Errand, Outcome, Overran, Piece, WorkerDied

Pending = Future[Outcome | None]


class Task(NamedTuple):
    pieces: list[Piece]
    began: float
    #: Whether it repeats a replication that a stalled task holds.
    is_rescue: bool


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Pool(ABC):
    #: Whether the simulator runs in this very process.
    is_here = False
    #: The seconds that a replication may take.
    limit: float | None = None
    #: The simulator as it was sent to the workers, if it had to be.
    payload = b""

    def __init__(self, simulator: PythonSimulator) -> None:
        self._simulator = simulator
        #: Oldest first. What one call leaves under way, the next takes over.
        self.running: dict[Pending, Task] = {}
        self.finished: queue.SimpleQueue[Pending] = queue.SimpleQueue()
        #: The seconds of the longest task so far.
        self.slowest = 0.0
        self.has_lost_a_worker = False

    @abstractmethod
    def capacity(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def _start(self, pieces: Sequence[Piece], seconds: float) -> Pending: ...

    def submit(self, pieces: list[Piece], seconds: float, is_rescue: bool = False) -> None:
        future = self._started(pieces, seconds)
        self.running[future] = Task(pieces, perf_counter(), is_rescue)
        future.add_done_callback(self.finished.put)

    def _started(self, pieces: Sequence[Piece], seconds: float) -> Pending:
        try:
            return self._start(pieces if self.is_here else Errand(pieces, self._simulator), seconds)
        except (RuntimeError, OSError) as error:
            raise _executor_failed(error) from error

    def collect(self, future: Pending) -> Outcome | None:
        """The outcome of a finished task; None if it did nothing and must be sent again."""
        self.running.pop(future, None)
        try:
            outcome = future.result()
        except Overran:
            raise
        except (Exception, SystemExit, CancelledError) as error:
            if isinstance(error, WorkerDied) or self._is_a_death(error):
                self.has_lost_a_worker = True
                raise WorkerDied from error
            raise _executor_failed(error) from error
        self.slowest = max(self.slowest, outcome.seconds if outcome else 0.0)
        return outcome

    def _is_a_death(self, error: BaseException) -> bool:
        return False

    def abandon(self, future: Pending) -> bool:
        """Frees the worker of a task, if that can be done."""
        return False

    def replay(self, pieces: Sequence[Piece], deadline: float) -> list[Rows | None]:
        """The rows of each piece, apart from any call; None where there were none in time."""
        found: list[Rows | None] = [None] * len(pieces)
        waiting, sent = deque(range(len(pieces))), dict[Pending, int]()
        try:
            with contextlib.suppress(SimulatorError):
                free = self.capacity() - sum(not future.done() for future in self.running)
                while (sent or (waiting and free > 0)) and perf_counter() < deadline:
                    while waiting and len(sent) < free:
                        position = waiting.popleft()
                        sent[self._started([pieces[position]], math.inf)] = position
                    for future in wait(sent, 0.1, "FIRST_COMPLETED").done:
                        position = sent.pop(future)
                        with contextlib.suppress(WorkerDied, Overran):
                            if (outcome := self.collect(future)) is None:
                                waiting.append(position)
                            else:
                                found[position] = outcome.whole(pieces[position])
        finally:
            for future in sent:
                if not self.abandon(future):
                    future.cancel()
        return found

    def close(self) -> None:
        for future in self.running:
            future.cancel()


class ThreadPool(Pool):
    """The user's own threads share the simulator, so nothing is pickled."""

    is_here = True

    def __init__(self, simulator: PythonSimulator, executor: Executor, size: int) -> None:
        super().__init__(simulator)
        self._executor, self._size = executor, size

    def capacity(self) -> int:
        return self._size

    def _start(self, pieces: Sequence[Piece], seconds: float) -> Pending:
        return self._executor.submit(worker.run, self._simulator, pieces, seconds)


class ExecutorPool(Pool):
    """Workers cache the simulator. It travels with the first tasks, and when a worker lacks it."""

    def __init__(
        self, simulator: PythonSimulator, executor: Executor, size: int, limit: float | None
    ) -> None:
        super().__init__(simulator)
        self.payload, self._token = shipping.pack(simulator), uuid.uuid4().hex
        self._executor, self._size, self.limit = executor, size, limit
        self._copies_due = size
        self._is_dask = type(executor).__module__.startswith("distributed.")

    def capacity(self) -> int:
        return self._size

    def _start(self, pieces: Sequence[Piece], seconds: float) -> Pending:
        with_copy = self._copies_due > 0
        self._copies_due -= with_copy
        task = self._token, self.payload if with_copy else None, pieces, seconds
        if self._is_dask or self.limit is not None:
            return self._executor.submit(isolation.run_cached, *task, self.limit)
        return self._executor.submit(worker.run_cached, *task)

    def collect(self, future: Pending) -> Outcome | None:
        outcome = super().collect(future)
        self._copies_due += outcome is None
        return outcome

    def close(self) -> None:
        super().close()
        isolation.dismiss(self._token)
        if self._is_dask:
            # The cluster may be gone already, and its children with it.
            with contextlib.suppress(Exception):
                client = vars(self._executor)["_client"]
                if client.status == "running":
                    client.run(isolation.dismiss_on_dask, self._token, callback_timeout=15)


class DaskPool(ExecutorPool):
    def __init__(
        self, simulator: PythonSimulator, client: Any, size: int | None, limit: float | None
    ) -> None:
        self._client, self._fixed_size = client, size
        super().__init__(simulator, client.get_executor(pure=False), self.capacity(), limit)

    def capacity(self) -> int:
        """One task per thread. Asked anew, as clusters grow and shrink."""
        try:
            return self._fixed_size or max(1, sum(self._client.nthreads().values()))
        except Exception as error:
            raise _executor_failed(error) from error

    def _is_a_death(self, error: BaseException) -> bool:
        from distributed import KilledWorker

        return isinstance(error, KilledWorker)


class ProcessPool(Pool):
    """One task to a child at a time: a death then costs one task, and shows which it was."""

    def __init__(
        self, simulator: PythonSimulator, size: int, limit: float | None, vary_hashes: bool = False
    ) -> None:
        super().__init__(simulator)
        self.payload, self._size, self.limit = shipping.pack(simulator), size, limit
        self._vary_hashes = vary_hashes
        self._children: set[Child] = set()
        self._idle: deque[Child] = deque()
        self._busy: dict[Pending, Child] = {}
        self._finalizer = weakref.finalize(self, end, self._children)

    def capacity(self) -> int:
        return self._size

    def _start(self, pieces: Sequence[Piece], seconds: float) -> Pending:
        future = Pending()
        future.set_running_or_notify_cancel()
        self._busy[future] = child = self._free_child()

        def run() -> None:
            try:
                future.set_result(child.run(pieces, seconds))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        return future

    def _free_child(self) -> Child:
        while self._idle:
            if (child := self._idle.popleft()).is_alive:
                return child
            self._retire(child)
        hash_seed = len(self._children) + 1 if self._vary_hashes else None
        threads = max(1, available_cores() // self._size)
        self._children.add(child := Child(self.payload, self.limit, threads, hash_seed))
        return child

    def _retire(self, child: Child) -> None:
        end([child])
        self._children.discard(child)

    def collect(self, future: Pending) -> Outcome | None:
        self._idle.append(self._busy.pop(future))
        return super().collect(future)

    def abandon(self, future: Pending) -> bool:
        self.running.pop(future, None)
        self._retire(self._busy.pop(future))
        return True

    def close(self) -> None:
        self._finalizer()


def _executor_failed(error: BaseException) -> SimulatorError:
    return SimulatorError(
        f"The workers could not run the simulator: {type(error).__name__}: {error}\n"
        "All earlier work is kept. Check that the executor is running, and that its workers can "
        "import simprune and all that the simulator needs."
    )


def is_dask_client(executor: object) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")


def new_pool(
    simulator: PythonSimulator, workers: int | None, executor: Any, limit: float | None
) -> Pool:
    if executor is None:
        return ProcessPool(simulator, workers or 1, limit)
    if is_dask_client(executor):
        return DaskPool(simulator, executor, workers, limit)
    # The Executor interface has no public size.
    size = workers or getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    if isinstance(executor, ThreadPoolExecutor) and limit is None:
        return ThreadPool(simulator, executor, size)
    return ExecutorPool(simulator, executor, size, limit)
