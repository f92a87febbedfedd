"""Carries out one call: slices of work, with the clock, progress and saving between them."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from simprune import _bounds, _validate
from simprune._errors import (
    GuaranteeWarning,
    InvalidValueError,
    LongRunWarning,
    SimpruneError,
    warn,
)
from simprune._execution import Execution
from simprune._execution.runners import Runner
from simprune._execution.throttle import Throttle
from simprune._kernel import BadObservation, FrontierTooLarge, Outcome, Run
from simprune._state.ledger import Ledger

from .progress import Progress, Watcher

_SLICE_SECONDS = 0.1
_SAVE_SECONDS = 1.0
#: A call that ends sooner needs no early warning.
_EARLY_SECONDS = 1.0
#: Replications of one system.
_ASTRONOMIC = 1e9


@dataclass(frozen=True)
class Budget:
    replications: int | None = None
    seconds: float = math.inf

    @classmethod
    def checked(cls, max_replications: object, timeout: object) -> "Budget":
        seconds = math.inf if timeout is None else _validate.number(timeout, "timeout")
        if seconds < 0:
            raise InvalidValueError(f"timeout must be 0 or more seconds, not {seconds}.")
        if max_replications is None:
            return cls(None, seconds)
        return cls(_validate.integer(max_replications, "max_replications", 0), seconds)


class Call:
    def __init__(
        self,
        name: str,
        ledger: Ledger,
        run: Run,
        execution: Execution,
        watcher: Watcher,
        next_round: Callable[[Run], Run | None] = lambda _: None,
    ) -> None:
        """`next_round` gives the run that follows one which can do no more, if there is any."""
        self._next_round = next_round
        self._name, self._ledger, self._run, self._execution = name, ledger, run, execution
        self._watcher = watcher
        self._began, self._total_before = perf_counter(), ledger.kernel.total
        self._has_warned_of_length = self._has_warned_early = False
        self.complete = False
        self.parallelism = 1

    @property
    def latest(self) -> Run:
        return self._run

    @property
    def replications(self) -> int:
        return self._ledger.kernel.total - self._total_before

    @property
    def seconds(self) -> float:
        return perf_counter() - self._began

    def run(self, seconds: float = math.inf, save: Callable[[], None] = lambda: None) -> Outcome:
        try:
            self._work(seconds, save)
            outcome = self._run.finish()
            self.complete = outcome.complete
            self._show_progress()
            if not self.complete:
                self._warn_if_astronomic()
            return outcome
        except BadObservation as bad:
            error = self._execution.simulator.bad_value(*bad.args)
            raise error from error.__cause__
        except FrontierTooLarge as limit:
            raise InvalidValueError(
                f"The frontier has more than max_points={limit.args[0]:,} candidate "
                "points at once. "
                "Use coarser grids, fewer constraints or tighten, or raise max_points. "
                "The replications taken so far are kept."
            ) from None
        finally:
            self._watcher.close()

    def _work(self, seconds: float, save: Callable[[], None]) -> None:
        chores = [
            (Throttle(_SAVE_SECONDS, share=0.04, delay=_SAVE_SECONDS), save),
            (Throttle(0.2, share=0.02), self._show_progress),
            (Throttle(0.0, share=0.01), self._warn_if_astronomic),
            (Throttle(_EARLY_SECONDS, share=0.01, delay=_EARLY_SECONDS), self._warn_early),
        ]

        runner: Runner = self._execution.runner(self._ledger, self._run)

        def repeat(step: Callable[[], bool]) -> None:
            while step():
                for throttle, chore in chores:
                    throttle.run_if_due(chore)

        def advance() -> bool:
            nonlocal runner
            if (left := seconds - self.seconds) <= 0:
                return False
            if runner.advance(min(left, _SLICE_SECONDS)):
                return True
            if (following := self._next_round(self._run)) is not None:
                self._run, runner = following, self._execution.runner(self._ledger, following)
            return following is not None

        try:
            try:
                repeat(advance)
            except (SimpruneError, BadObservation, FrontierTooLarge):
                # Other workers' replications are as good as ever.
                with contextlib.suppress(SimpruneError):
                    repeat(lambda: runner.wind_down(_SLICE_SECONDS))
                raise
            repeat(lambda: runner.wind_down(_SLICE_SECONDS))
        except BaseException:
            # Fresh workers will also pick up a mended simulator.
            self._execution.close()
            raise
        self.parallelism = runner.parallelism

    def _show_progress(self) -> None:
        def report() -> Progress:
            unsettled, active = (
                self._run.open_count(),
                np.count_nonzero(self._ledger.active),
            )
            progress = Progress(self._name, self.replications, self.seconds, unsettled, int(active))
            if (lead := self._run.leader()) is None:
                return progress
            label = self._ledger.systems.name(lead[0])
            return dataclasses.replace(progress, leader=lead[0], label=label, gap=lead[1])

        self._watcher.update(report, self.seconds)

    def _warn_early(self) -> None:
        ledger = self._ledger
        if not self._has_warned_early and (
            message := _bounds.of(ledger.settings).early_warning(ledger)
        ):
            self._has_warned_early = True
            warn(GuaranteeWarning(message))

    def _warn_if_astronomic(self) -> None:
        worst = None if self._has_warned_of_length else self._run.worst_case()
        if worst is None or worst[0] < _ASTRONOMIC:
            return
        self._has_warned_of_length = True
        replications, index, position = worst
        constraint = self._ledger.settings.constraints[position]
        system = self._ledger.systems.describe(index)
        cost = f"{system} could take up to {replications:.2g} more replications"
        if self._name != "estimate":
            problem = (
                f"With tolerance={constraint.tolerance:g} on {constraint.name!r}, {cost}. That "
                "figure falls with the square of the tolerance. Use a larger tolerance or n0"
            )
        elif math.isinf(replications):
            problem = (
                f"The mean of {constraint.name!r} for {system} may be 0, and then no relative "
                "half-width is ever reached. Ask for an absolute one"
            )
        else:
            problem = f"For this half-width on {constraint.name!r}, {cost}. Ask for a larger one"
        warn(LongRunWarning(f"{problem}, or set max_replications or timeout."))
