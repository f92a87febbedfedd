"""Keeps a pool of workers busy. Results are consumed in order, so they never depend on timing."""

import contextlib
import itertools
import math
import queue
from collections import Counter, deque
from time import perf_counter

from simprune._errors import SimulatorError
from simprune._kernel import Run
from simprune._simulators.base import KEPT
from simprune._simulators.command import CommandSimulator
from simprune._simulators.python import PythonSimulator
from simprune._state.ledger import Ledger
from simprune._state.runs import Rows
from simprune._types import Ints

from .claims import Claims
from .pools import Pool, Task
from .runners import Runner, consume_held
from .throttle import Throttle
from .worker import Outcome, Overran, Piece, WorkerDied

_DEATHS_ALLOWED = 3
# Long enough to hide the hand-over, and short enough that a crash loses little.
_SHORTEST_TASK, _LONGEST_TASK, _TASK_SECONDS_PER_WORKER = 0.1, 0.5, 0.003
#: A task is stalled after this long, or three times the slowest so far. A call that is over waits
#: no longer than this for what it left under way.
_PATIENCE = 2.0


class Scheduler(Runner):
    def __init__(self, ledger: Ledger, run: Run, simulator: PythonSimulator, pool: Pool) -> None:
        self._ledger, self._run, self._simulator, self._pool = ledger, run, simulator, pool
        self._running = pool.running
        left = [task for task in self._running.values() if not task.is_rescue]
        self._claims = Claims(
            ledger, run, simulator, (each for task in left for each in task.pieces)
        )
        self._ready = ledger.runs.ahead(ledger.kernel) > 0
        #: The pieces of stalled tasks that were ended. Each replication is run once it is needed.
        self._abandoned: list[Piece] = []
        self._winding_down_since: float | None = None
        self._retries: deque[list[Piece]] = deque()
        self._deaths: Counter[Piece] = Counter()
        #: A failed replication is an error only once the goal needs it.
        self._failures: dict[tuple[int, int], SimulatorError] = {}
        self._recent_seconds = self._recent_replications = 0.0
        self._resizing = Throttle(interval=2.0, share=0.01)

    def advance(self, seconds: float) -> bool:
        deadline, kernel = perf_counter() + seconds, self._ledger.kernel
        self._resizing.run_if_due(self._resize)
        while True:
            wanted = consume_held(self._run, self._ledger.runs, self._ready)
            if not len(wanted) or not self._run.remaining:
                return False
            for (system, replication), error in self._failures.items():
                if kernel.count(system) == replication and system in wanted:
                    raise error
            if perf_counter() >= deadline:
                return True
            self._launch(wanted)
            self._collect(deadline - perf_counter())

    def wind_down(self, seconds: float) -> bool:
        now = perf_counter()
        self._winding_down_since = self._winding_down_since or now
        youngest = max((task.began for task in self._running.values()), default=0.0)
        is_worth_it = (
            bool(self._running) and now < min(youngest, self._winding_down_since) + _PATIENCE
        )
        self._collect(seconds if is_worth_it else 0.0)
        return is_worth_it and bool(self._running)

    def _resize(self) -> None:
        self.parallelism = self._pool.capacity()

    def _launch(self, wanted: Ints) -> None:
        workers = self.parallelism
        seconds = min(max(_SHORTEST_TASK, _TASK_SECONDS_PER_WORKER * workers), _LONGEST_TASK)
        held_up = self._get_around_stalls(wanted)
        while self._retries and len(self._running) < workers:
            self._pool.submit(self._retries.popleft(), 1.5 * seconds)
        if (free := workers - len(self._running)) > 0:
            rate = self._recent_replications / max(self._recent_seconds, 1e-9)
            for pieces in self._claims.tasks(wanted, free, workers - held_up, int(seconds * rate)):
                self._pool.submit(pieces, 1.5 * seconds)

    def _get_around_stalls(self, wanted: Ints) -> int:
        """Sees that no needed replication waits for a stuck one that may never be needed.

        Returns how many workers are held up by such tasks.
        """
        kernel, running = self._ledger.kernel, self._running
        long_ago = perf_counter() - max(_PATIENCE, 3 * self._pool.slowest)
        old = list(itertools.takewhile(lambda each: running[each].began < long_ago, running))
        if not old and not self._abandoned:
            return 0
        due = {system: self._next_unit(system) for system in wanted.tolist()}

        def is_needed(task: Task) -> bool:
            return task.pieces == [due.get(task.pieces[0].system)]

        stalled = [future for future in old if not is_needed(running[future])]
        if len(stalled) >= self.parallelism:
            task = running[stalled[-1]]
            if self._pool.abandon(stalled[-1]):
                stalled.pop()
                self._abandoned += [] if task.is_rescue else task.pieces
        self._abandoned = [
            each for each in self._abandoned if each.stop > kernel.count(each.system)
        ]
        under_way = {task.pieces[0].system for task in running.values() if is_needed(task)}
        held = [piece for future in stalled for piece in running[future].pieces]
        for system, start, stop in held + self._abandoned:
            is_held = system in due and start <= due[system].start < stop
            if is_held and system not in under_way and len(running) < self.parallelism:
                under_way.add(system)
                self._pool.submit([due[system]], math.inf, is_rescue=True)
        return len(stalled)

    def _next_unit(self, system: int) -> Piece:
        count = self._ledger.kernel.count(system)
        return Piece(system, count, self._simulator.unit(count).stop)

    def _collect(self, seconds: float) -> None:
        with contextlib.suppress(queue.Empty):
            future = self._pool.finished.get(timeout=max(seconds, 0.0))
            while True:
                if (task := self._running.get(future)) is not None:
                    try:
                        self._record(task, self._pool.collect(future) or Outcome())
                    except WorkerDied as death:
                        self._handle_death(task, death)
                    except Overran as overran:
                        self._record(task, Outcome())
                        self._handle_overrun(*overran.args)
                future = self._pool.finished.get_nowait()

    def _record(self, task: Task, outcome: Outcome) -> None:
        ledger = self._ledger
        for position, (system, start, stop) in enumerate(task.pieces):
            # A rescue and the task that it overtook hold the same replications.
            consumed = ledger.kernel.count(system)
            if position < len(outcome.rows):
                rows = outcome.rows[position]
                fresh = Rows(outcome.names, rows[max(consumed - start, 0) :])
                ledger.runs.add(system, max(start, consumed), fresh)
                self._ready[system] = True
                start += len(rows)
            if outcome.failure is not None and position == len(outcome.rows) - 1:
                self._fail(system, start, outcome.failure.restored())
            if not task.is_rescue:
                self._claims.release(Piece(system, max(start, consumed), stop))
        ledger.drew_nothing.update(outcome.drew_nothing)
        self._recent_seconds = 0.9 * self._recent_seconds + outcome.seconds
        self._recent_replications = 0.9 * self._recent_replications + sum(map(len, outcome.rows))

    def _handle_overrun(self, system: int, replication: int) -> None:
        simulator, details = self._simulator, " "
        if isinstance(simulator, CommandSimulator):
            details = simulator.left_behind(system, replication)
        message = (
            f"The simulator was ended after replication_timeout={self._pool.limit:g} seconds at "
            f"{simulator.place_of_unit(system, replication)}. Look for a loop or a wait "
            f"that never ends, or raise the limit.{details}{KEPT}"
        )
        self._fail(system, replication, SimulatorError(message, system, replication))

    def _fail(self, system: int, replication: int, error: SimulatorError) -> None:
        self._failures[system, replication] = error
        self._claims.bar(system, replication)

    def _handle_death(self, task: Task, death: WorkerDied) -> None:
        """Retries by halves, which corners a replication that kills its worker."""
        pieces = task.pieces
        system, start, stop = piece = pieces[0]
        middle = max(
            self._simulator.unit((start + stop) // 2).start, self._simulator.unit(start).stop
        )
        if len(pieces) > 1:
            self._retries += pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
        elif middle < stop:
            self._retries += [piece._replace(stop=middle)], [piece._replace(start=middle)]
        else:
            self._deaths[piece] += 1
            if self._deaths[piece] < _DEATHS_ALLOWED:
                if not task.is_rescue:
                    self._retries.append(pieces)
                return
            error = SimulatorError(
                f"The worker died each of the {_DEATHS_ALLOWED} times that it ran "
                f"{self._simulator.place(system, start)}. Look for a crash in native code, "
                f"a call to exit, or a lack of memory. {KEPT}",
                system,
                start,
            )
            error.__cause__ = death.__cause__
            self._fail(system, start, error)
