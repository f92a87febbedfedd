"""Forecasts of a call's cost, from a pilot that shares no random numbers with the study."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simprune import _bounds, _simulators
from simprune._asked.requests import Best, Request
from simprune._asked.settings import Settings
from simprune._errors import InvalidValueError
from simprune._kernel import Goal
from simprune._simulators.base import Model
from simprune._simulators.command import warn_if_pilot_repeats
from simprune._state.ledger import Ledger
from simprune._types import Bools, Floats, FrozenDict, Ints

from .call import Call
from .engine import Engine

#: The pilot's later rounds go to the costliest systems, and add this share of its first.
_LATER_ROUNDS = 0.5
_MOST_GROWTH = 10
#: Under a known objective, the pilot looks one system ahead for so many that it has tried.
_LOOKAHEAD = 8
#: Built-in models are too quick for a pilot to time; they are timed for this long.
_TIMING_SECONDS = 0.05


class Costs(NamedTuple):
    """The fields of a `Forecast`."""

    replications: int
    seconds: float
    n0: int
    by_n0: Mapping[int, int]
    pilot_replications: int


def plan(engine: Engine, request: Request, size: int) -> Costs:
    ledger, execution = engine.ledger, engine.execution
    simulator, systems = engine.given_simulator, engine.given_systems
    if not execution.simulator.can_simulate:
        raise InvalidValueError(
            "plan runs a pilot on fresh random numbers, so it needs a simulator that it can call. "
            "Recorded or told results cannot serve: choosing n0 from them would void the guarantee."
        )
    warn_if_pilot_repeats(execution.simulator)
    settings = ledger.settings
    digest = hashlib.sha256(f"pilot {settings.seed}".encode()).digest()
    apart = dataclasses.replace(settings, seed=int.from_bytes(digest[:8], "little"), n0=size)
    pilot = Ledger.new(apart, ledger.systems, ledger.kind, ledger.known)
    pilot.active = ledger.scope(request)
    # Known values rule some systems out before any replication.
    candidates = np.array(pilot.start(request).candidates(), np.int64)
    pilot.active = np.isin(np.arange(len(systems)), candidates)
    execution = execution.twin(_simulators.bind(simulator, systems, apart))
    outlook = _Outlook(ledger, pilot, request, np.random.default_rng(apart.seed))

    def run(goal: Goal, seconds: float = math.inf) -> Call:
        call = Call(
            "plan", pilot, pilot.kernel.start(goal, pilot.active, None), execution, engine.watch()
        )
        call.run(seconds)
        return call

    def widen() -> float:
        """Tries the systems that the call would come to, as far as the pilot shows."""
        seconds = 0.0
        while True:
            is_new = pilot.active & (pilot.kernel.counts() == 0)
            if not (due := is_new & outlook.reached()).any():
                return seconds
            waiting = candidates[is_new[candidates]]
            due[waiting[: (len(candidates) - len(waiting)) // _LOOKAHEAD]] = True
            seconds += run(Goal.reach((due * apart.first_stage).tolist())).seconds

    in_turn = isinstance(request, Best) and request.objective not in settings.output_names
    try:
        everyone = Goal.reach([apart.first_stage])
        seconds = widen() if in_turn else run(everyone).seconds
        rounds = _bounds.of(settings).pilot_rounds
        for _ in range(rounds):
            counts = pilot.kernel.counts()
            allowance = _LATER_ROUNDS * np.count_nonzero(counts) * apart.first_stage / rounds
            counts = _deepened(counts, outlook.typical(settings), allowance, apart.batch)
            seconds += run(Goal.reach(counts.tolist())).seconds
            seconds += widen() if in_turn else 0
        first = (pilot.kernel.counts() > 0) * apart.first_stage
        spent = pilot.kernel.total
        outlook.keep_pilot()
        pace = seconds / max(spent, 1)
        if isinstance(simulator, Model):
            longer = Goal.reach((first * 10**6).tolist())
            timed = run(longer, _TIMING_SECONDS)
            pace = timed.seconds / max(timed.replications, 1)
    finally:
        execution.close()

    by_n0 = {
        n0: int(outlook.typical(dataclasses.replace(settings, n0=n0)).sum())
        for n0 in sorted({*_bounds.of(settings).first_stages, settings.n0})
    }
    remaining = outlook.remaining() if ledger.kernel.total else by_n0[settings.n0]
    best = min(by_n0, key=by_n0.__getitem__)
    return Costs(remaining, remaining * pace, best, FrozenDict(by_n0), spent)


class _Outlook:
    """Projects the request over first stages like the pilot's samples."""

    def __init__(
        self, ledger: Ledger, pilot: Ledger, request: Request, rng: np.random.Generator
    ) -> None:
        self._ledger, self._pilot, self._request, self._rng = ledger, pilot.kernel, request, rng
        self._pilot_runs = pilot.runs
        self._draws = int(np.clip(20_000 // len(ledger.systems), 1, 20))

    def keep_pilot(self) -> None:
        """What the pilot runs from now on is for timing only."""
        self._pilot = self._pilot.copy()

    def typical(self, settings: Settings) -> Floats:
        """The replications of each system in a fresh study, averaged over first stages."""
        fresh = self._fresh(settings)
        draws = [self._project(fresh) for _ in range(self._draws)]
        return np.asarray(np.mean(draws, axis=0))

    def reached(self) -> Bools:
        """The systems that the call would run, up to the first that the pilot has not tried."""
        ledgers = [self._fresh(self._ledger.settings), self._ledger]
        more = [self._project(each) > each.kernel.counts() for each in ledgers]
        return more[0] | more[1]

    def remaining(self) -> int:
        """Systems that have finished their first stage go on from their own state."""
        return int(
            (self._project(self._ledger) - self._ledger.kernel.counts()).sum(dtype=np.float64)
        )

    def _fresh(self, settings: Settings) -> Ledger:
        ledger = self._ledger
        fresh = Ledger.new(settings, ledger.systems, ledger.kind, ledger.known)
        fresh.active, fresh.runs = ledger.active, self._pilot_runs
        return fresh

    def _project(self, ledger: Ledger) -> Ints:
        settings = ledger.settings
        freedom, cells = settings.n0 - 1, len(ledger.systems) * len(settings.outputs)
        luck = self._rng.chisquare(freedom, cells) / freedom
        return ledger.start(self._request).project(
            self._pilot.first_stages(settings.for_kernel(), luck)
        )


def _deepened(counts: Ints, costs: Floats, allowance: float, batch: int) -> Ints:
    """More replications where the forecast is heaviest, since errors there matter most."""
    excess = np.maximum(costs - counts, 0)
    shares = allowance * excess / (excess.sum() or 1)
    extra = np.minimum(shares, np.minimum(excess / 4, (_MOST_GROWTH - 1) * counts))
    return np.asarray(counts + extra // batch * batch, dtype=np.int64)
