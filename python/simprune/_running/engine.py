"""Answers calls, with a study's ledger, simulator, workers and file."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from simprune import _validate
from simprune._asked.requests import Best, Request
from simprune._doubts import diagnostics
from simprune._errors import (
    GuaranteeWarning,
    SimpruneError,
    SimulatorError,
    warn,
)
from simprune._execution import Execution
from simprune._kernel import Outcome, Run
from simprune._simulators import interrupts
from simprune._simulators.base import Simulator, acceptable
from simprune._simulators.external import stand_in
from simprune._simulators.python import PythonSimulator
from simprune._state import courses
from simprune._state.ledger import Ledger
from simprune._storage import Header, StudyFile
from simprune._tables import ReadOptions
from simprune._types import Ints

from . import tell
from .call import Budget, Call
from .context import Context
from .progress import Watcher
from .reusing import Donor
from .spot_checks import SpotChecks
from .witnesses import answer_of

_Request = TypeVar("_Request", bound=Request)
_Result = TypeVar("_Result")
_Start = Callable[[int | None], Run]


class Engine:
    def __init__(
        self, simulator: object, bound: Simulator | None, ledger: Ledger, running: dict[str, Any]
    ) -> None:
        self.given_simulator, self.given_systems, self.ledger = simulator, ledger.systems, ledger
        self.watch: Callable[[], Watcher] = running["watch"]
        self.simulator = bound or stand_in(ledger)
        self.execution = Execution(
            self.simulator, running["workers"], running["executor"], running["replication_timeout"]
        )
        self.verifies = _validate.flag(running["verify"], "verify")
        self.spot_checks: SpotChecks | None = None
        #: The file that it writes, and the one that it was read from, which may be closed.
        self.file: StudyFile | None = None
        self.source: StudyFile | None = None
        self.donor: Donor | None = None
        self._in_use = threading.Lock()
        self.watch_simulator()

    def header(self) -> Header:
        return Header.of(self.ledger, self.simulator.identity())

    def watch_simulator(self) -> None:
        # Pairs are worked out from the runs.
        most_kept = None if self.ledger.settings.paired else self.simulator.most_kept
        self.ledger.runs.store.set_limit(most_kept)
        if self.verifies and self.simulator.runs_user_code:
            self.spot_checks = SpotChecks(self.ledger, self.execution)
        self.note_data_doubts()

    def note_data_doubts(self) -> None:
        simulator, findings = self.simulator, self.ledger.findings
        if simulator.data_doubts is not None:
            findings.data_doubts = [*simulator.data_doubts, *simulator.contradictions(self.ledger)]

    def tell(self, results: object, options: ReadOptions) -> int:
        with self.changing():
            return tell.tell(self.ledger, results, options)

    def forget_bad_values(self) -> None:
        """Those that were run ahead must not be blamed on a simulator that is mended since."""
        ledger, runs = self.ledger, self.ledger.runs
        for system in ledger.with_runs_ahead() if self.simulator.runs_user_code else ():
            for held in runs.held(system, ledger.kernel.count(system)):
                are_good = acceptable(runs.values(system, held.start, len(held)), ledger.settings)
                for bad in (held.start + np.flatnonzero(~are_good.all(axis=1))).tolist():
                    runs.forget(system, range(bad, self.simulator.unit(bad).stop))

    @contextlib.contextmanager
    def simulating(self, run: Callable[[], Iterable[int]] | None = None) -> Iterator[None]:
        """A model may catch Ctrl-C, or change its system. Results show systems as they were given.

        `run` says afterwards which systems were simulated; without it, any may have been.
        """
        ledger, simulator = self.ledger, self.simulator
        if not isinstance(simulator, PythonSimulator):
            yield
            return
        simulator.keep_originals()
        try:
            with interrupts.watching():
                yield
        finally:
            among = map(int, run()) if run else range(len(ledger.systems))
            if altered := set(simulator.altered(among)) - ledger.findings.altered_systems:
                ledger.findings.altered_systems |= altered
                items = list(ledger.systems.items)
                for system in altered:
                    items[system] = simulator.systems.items[system]
                ledger.systems = dataclasses.replace(ledger.systems, items=tuple(items))

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        if not self._in_use.acquire(blocking=False):
            raise SimpruneError(
                "This study is in the middle of another call. Wait for that to end; for parallel "
                "work, use workers= or executor=."
            )
        try:
            yield
        finally:
            self._in_use.release()

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """Saves afterwards, however the change ends."""
        with self.exclusive():
            if self.file is None:
                yield
                return
            self.file.database.require_open()
            self.file.database.is_busy = True
            try:
                yield
            finally:
                self.file.database.is_busy = False
                self.save()

    def save(self) -> None:
        if self.file is not None:
            if self.ledger.settings.space and len(self.ledger.systems) > self.file.header.count:
                self.file.header = self.file.header.grown_to(self.header())
            self.file.save(self.ledger)

    def answer(
        self,
        request: _Request,
        budget: Budget,
        present: Callable[[Ledger, _Request, Context, Outcome], _Result],
        start: _Start | None = None,
    ) -> _Result:
        """`present` makes the result, before any other call can change the state. `start` starts
        on the request, where that takes more than the ledger can do."""
        ledger = self.ledger
        with self.changing():
            at_hand = self.simulator.at_hand(ledger) if ledger.settings.ancestry else None
            before = ledger.kernel.counts()
            outcome = self._work_on(
                request, budget, before, start or functools.partial(ledger.start, request)
            )
            self.note_data_doubts()
            for system, position in outcome.contradicted:
                known = ledger.findings.contradicted_pairs.setdefault(
                    ledger.settings.names[position], []
                )
                known += [system] * (system not in known)
            stakes = request.stakes(ledger.settings, outcome)
            doubts = diagnostics.doubts(ledger, ledger.scope(request), stakes)
            step, simulator = ledger.history[-1], self.simulator
            context = Context(
                ledger.settings,
                ledger.systems,
                step.replications,
                step.complete,
                step.active,
                bool(doubts),
                simulator.advice if step.complete else simulator.advice_on(ledger, request),
                tuple(doubt.sentence() for doubt in doubts),
                f"{simulator.understood} {self._use_of_runs(request, before, at_hand)}".strip(),
                tuple(ledger.excluded),
            )
            # With a million systems, the result's own arrays make the peak of memory.
            del before, at_hand
            result = present(ledger, request, context, outcome)
        if doubts:
            warn(GuaranteeWarning(diagnostics.summary(doubts)))
        return result

    def _use_of_runs(self, request: Request, before: Ints, at_hand: Ints | None) -> str:
        """Of runs that were there before the call. `at_hand` has them, in a study that reuses."""
        ledger, counts = self.ledger, self.ledger.kernel.counts()
        if at_hand is not None and (
            reused := int((np.minimum(counts[: len(before)], at_hand) - before).sum())
        ):
            return f"Of those, {reused:,} had been run before."
        if ledger.supply.is_recorded and ledger.history[-1].complete:
            scope = ledger.scope(request)
            used, rows = counts[scope].sum(), self.simulator.at_hand(ledger)[scope].sum()
            if used < rows:
                return (
                    f"It used {used:,} of the {rows:,} recorded runs; "
                    "study.replicate() takes them all."
                )
        return ""

    def _work_on(self, request: Request, budget: Budget, counts: Ints, start: _Start) -> Outcome:
        ledger, checks = self.ledger, self.spot_checks
        if checks:
            with self.simulating(lambda: checks.tried):
                checks.before_call(request, budget.seconds)
        deadline = perf_counter() + budget.seconds
        search = request if ledger.settings.space and isinstance(request, Best) else None

        def next_round(run: Run) -> Run | None:
            if not run.look_ahead():
                return None
            ledger.hand_on(request, run)
            if search:
                courses.note_round(ledger, search, run)
            return start(run.remaining)

        def sampled() -> Ints:
            now = ledger.kernel.counts()
            return np.flatnonzero(now != np.pad(counts, (0, len(now) - len(counts))))

        call = Call(
            request.call,
            ledger,
            start(budget.replications),
            self.execution,
            self.watch(),
            next_round,
        )

        def take_note() -> None:
            cost = {"replications": call.replications, "seconds": call.seconds}
            ledger.history[-1] = ledger.step(
                request.call, **vars(request), complete=call.complete, **cost
            )
            ledger.hand_on(request, call.latest)

        def checkpoint() -> None:
            take_note()
            self.save()

        ledger.history.append(ledger.step(request.call, **vars(request), complete=False))
        try:
            with self.simulating(sampled):
                outcome = call.run(deadline - perf_counter(), checkpoint)
        except SimulatorError as error:
            ledger.findings.has_failed |= error.system is not None
            self.forget_bad_values()
            if error.system is not None and np.count_nonzero(ledger.active) > 1:
                way_out = f"To go on without this system, call study.exclude([{error.system}])."
                if error.system in request.further_systems():
                    way_out = "To go on without this system, choose another baseline."
                error.args = (f"{error.args[0]} {way_out}",)
            raise
        finally:
            take_note()
        if search:
            courses.note(ledger, search, outcome)
        if call.replications:
            ledger.findings.has_failed = False
        if checks:
            with self.simulating(lambda: checks.tried):
                checks.after_call(
                    answer_of(request, outcome), call.replications, deadline, self.save
                )
        return outcome

    def close(self) -> None:
        self.execution.close()
        if self.file is not None:
            self.file.database.close()
