"""Runs a few early replications again, to see that the simulator is the function that it seems.

The checks never raise for a simulator that fails, and consume nothing. Their findings are doubts,
except that a simulator shown to have been changed may not resume a study file.
"""

import math
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from simprune._doubts import simulator_doubts as doubts
from simprune._execution import Execution, Piece
from simprune._simulators.python import PlainSimulator, PythonSimulator
from simprune._simulators.traces import Traces
from simprune._state.ledger import Ledger
from simprune._storage.header import Suspect
from simprune._types import Bools, Floats

_MOST_WITNESSES = 3
#: After the first check there is a smaller one whenever the study has grown by this factor.
_GROWTH = 10
#: Whole numbers often agree by chance, so they must repeat this often before a model is refused.
_REPEATS_OF_WHOLE_NUMBERS = 12
_FRESH_PROCESSES, _SECONDS_FOR_FRESH_PROCESSES = 4, 60.0
_EXPLAIN_ANY_DIFFERENCE = {doubts.CHANGED, doubts.CHANGES_SYSTEM, doubts.NOT_REPEATABLE}


class _Witness(NamedTuple):
    """The mean of a system's first replications, as the study has it."""

    piece: Piece
    values: Floats
    #: Why the system may not be the one that a study file knows.
    suspect: Suspect | None = None


class SpotChecks:
    def __init__(self, ledger: Ledger, execution: Execution) -> None:
        self._ledger, self._execution = ledger, execution
        self._findings = ledger.findings
        self._checked_at, self._has_tried_again = 0, False
        #: Set on resume: the systems that look as they did, and hold something else.
        self.suspects: Sequence[Suspect] = ()
        #: Systems before this one are not tried, while later ones have come back from a file.
        self.first = 0
        #: False once the model has failed or hung in this process, where it is then left alone.
        self._runs_here = True
        #: Whether a stored study's observations have yet to be compared with this simulator's.
        self._owes_a_replay = False

    def on_resume(self, deadline: float) -> str | None:
        """Says what differs if the simulator is another one. Lesser findings become doubts."""
        findings, witnesses = self._findings, self._suspected() + self._witnesses(_MOST_WITNESSES)
        if not witnesses or findings.doubts & _EXPLAIN_ANY_DIFFERENCE:
            self._owes_a_replay = False
            return None
        before = self._traces(witnesses)
        try:
            found = self._replay(witnesses, deadline)
            self._owes_a_replay = all(values is None for values in found)
            if self._owes_a_replay:
                return None
            findings.doubts.discard(doubts.UNCHECKED)
            if not (differing := self._differing(witnesses, found)):
                findings.numpy = np.__version__
                if any(map(_is_left_in_doubt, witnesses, found)):
                    findings.doubts.add(doubts.OTHER_SYSTEM)
                return None
            witness, values = differing[0]
            if self._execution.uses_other_processes:
                soon = perf_counter() + self._execution.patience([witness.piece])
                here = _mean(self._execution.replay_here([witness.piece], soon)[0])
                if self._agree(witness.values, here):
                    findings.doubts.add(doubts.DIFFERS_IN_WORKERS)
                    return None
            is_repeatable = self._is_repeatable(witness, values)
            self._leave_no_trace(before, witnesses, found, deadline)
        finally:
            before.reset_generators()
        were_workers_apart = doubts.DIFFERS_IN_WORKERS in findings.doubts
        if not is_repeatable:
            self._findings.doubts.add(doubts.NOT_REPEATABLE)
        elif findings.has_failed or findings.numpy != np.__version__ or were_workers_apart:
            # A mended model was promised that it could go on, and NumPy may change a distribution.
            self._findings.doubts.add(doubts.CHANGED)
        else:
            self._owes_a_replay = True
            return self._difference(witness, values)
        return None

    def before_call(self, deadline: float) -> str | None:
        """Tries again what could not be replayed when the file was opened."""
        # One try is enough for calls with a timeout, or a slow replay could use up every one.
        if not self._owes_a_replay or (self._has_tried_again and deadline < math.inf):
            return None
        difference = self.on_resume(deadline)
        if self._owes_a_replay and difference is None:
            self._has_tried_again, self._owes_a_replay = True, perf_counter() >= deadline
            self._findings.doubts.add(doubts.UNCHECKED)
        return difference

    def after_call(self, deadline: float, save: Callable[[], None]) -> None:
        """Not during the call, where an extra replication could disturb a model with state."""
        total, execution = self._ledger.kernel.total, self._execution
        if total < _GROWTH * self._checked_at or self._findings.doubts or self._owes_a_replay:
            return
        witnesses = self._witnesses(1 if self._checked_at else _MOST_WITNESSES)
        if not witnesses or perf_counter() >= deadline:
            return
        # A kill during the checks must not cost the call's last work.
        save()
        pieces, here = [witness.piece for witness in witnesses], not execution.uses_other_processes

        def in_time() -> float:
            return deadline if here else min(deadline, perf_counter() + execution.patience(pieces))

        self._checked_at, before = total, self._traces(witnesses)
        try:
            found = self._replay(witnesses, in_time())
            if differing := self._differing(witnesses, found):
                is_altered = differing[0][0].piece.system in self._findings.altered_systems
                self._findings.doubts.add(
                    doubts.CHANGES_SYSTEM if is_altered else doubts.NOT_REPEATABLE
                )
                self._leave_no_trace(before, witnesses, found, deadline)
            elif not here and self._runs_here:
                found = [_mean(rows) for rows in execution.replay_here(pieces, in_time())]
                self._runs_here = any(values is not None for values in found)
                if self._differing(witnesses, found):
                    self._findings.doubts.add(doubts.DIFFERS_IN_WORKERS)
        finally:
            before.reset_generators()

    def _usable(self) -> Bools:
        ledger = self._ledger
        counts = ledger.kernel.counts()
        usable = counts > 0
        # A model that ignores its rng is in doubt already, and may be using up data of its own.
        usable[list(ledger.drew_nothing)] = False
        if ledger.drew_nothing and not usable.any():
            usable = (counts >= ledger.settings.first_stage) & ~doubts.has_varied(ledger)
        usable[: self.first] = False
        return usable

    def _suspected(self) -> list[_Witness]:
        ledger, batch, usable = self._ledger, self._ledger.settings.batch, self._usable()
        return [
            _Witness(Piece(each.system, 0, batch), ledger.first_observation(each.system), each)
            for each in self.suspects
            if usable[each.system]
        ][: None if batch == 1 else _MOST_WITNESSES]

    def _witnesses(self, most: int) -> list[_Witness]:
        ledger, findings, usable = self._ledger, self._findings, self._usable()
        counts, batch = ledger.kernel.counts(), ledger.settings.batch
        if singles := [each for each in findings.first_replications if usable[each]]:
            return [
                _Witness(Piece(system, 0, 1), np.array(findings.first_replications[system]))
                for system in singles[:most]
            ]
        systems = np.flatnonzero(usable & (counts >= batch))
        if not len(systems):
            return []
        altered = [each for each in sorted(findings.altered_systems) if counts[each] >= batch]
        spread = systems[[0, -1, len(systems) // 2]].tolist()
        if batch > 1 and isinstance(self._execution.simulator, PlainSimulator):
            most = 1
        return [
            _Witness(Piece(system, 0, batch), ledger.first_observation(system))
            for system in list(dict.fromkeys([*filter(usable.item, altered[:1]), *spread]))[:most]
        ]

    def _traces(self, witnesses: Sequence[_Witness]) -> Traces:
        if not isinstance(self._execution.simulator, PythonSimulator):
            return Traces([])
        return Traces(
            self._execution.simulator.parts([witness.piece.system for witness in witnesses])
        )

    def _replay(self, witnesses: Sequence[_Witness], deadline: float) -> list[Floats | None]:
        pieces = [witness.piece for witness in witnesses]
        return [_mean(rows) for rows in self._execution.replay(pieces, deadline)]

    def _is_close(self, one: Floats, other: Floats) -> Bools:
        """By constraint. Allows for single precision, while that is small beside the tolerance."""
        tolerance = np.array([each.tolerance for each in self._ledger.settings.outputs])
        size = np.maximum(np.abs(one), np.abs(other))
        rounding = np.maximum(1e-12 * size, np.clip(1e-5 * size, tolerance / 1e4, tolerance / 10))
        return np.asarray(np.abs(one - other) <= rounding)

    def _agree(self, one: Floats | None, other: Floats | None) -> bool:
        return one is not None and other is not None and bool(self._is_close(one, other).all())

    def _differing(
        self, witnesses: Sequence[_Witness], found: Sequence[Floats | None]
    ) -> list[tuple[_Witness, Floats]]:
        return [
            (witness, values)
            for witness, values in zip(witnesses, found, strict=True)
            if values is not None and not self._agree(witness.values, values)
        ]

    def _is_repeatable(self, witness: _Witness, values: Floats) -> bool:
        are_whole = _are_whole(values[~self._is_close(witness.values, values)], witness.piece.stop)
        for _ in range(_REPEATS_OF_WHOLE_NUMBERS if are_whole else 1):
            if not self._agree(values, self._replay([witness], math.inf)[0]):
                return False
        # It may still vary from one process to the next, as it does if it loops over a set.
        soon = perf_counter() + _SECONDS_FOR_FRESH_PROCESSES
        fresh = self._execution.replay_afresh(witness.piece, _FRESH_PROCESSES, soon)
        means = [mean for rows in fresh if (mean := _mean(rows)) is not None]
        return all(self._agree(means[0], mean) for mean in means)

    def _leave_no_trace(
        self,
        before: Traces,
        witnesses: Sequence[_Witness],
        found: Sequence[Floats | None],
        deadline: float,
    ) -> None:
        """Puts the model's state back, if that state is what explains its results.

        Other state, such as a counter that names output files, is safer left as it is.
        """
        if not self._execution.uses_other_processes:
            after = self._traces(witnesses)
            before.reset()
            is_explained = all(map(self._agree, found, self._replay(witnesses, deadline)))
            (before if is_explained else after).reset()

    def _difference(self, witness: _Witness, values: Floats) -> str:
        column = int(np.argmin(self._is_close(witness.values, values)))
        cause = f"{witness.suspect.change}, and " if witness.suspect else ""
        return (
            f"{cause}the first observation of {self._ledger.settings.output_names[column]!r} for "
            f"{self._ledger.systems.describe(witness.piece.system)} was "
            f"{witness.values[column]:.9g} and is now {values[column]:.9g}"
        )


def _are_whole(means: Floats, count: int) -> bool:
    return np.allclose(means * count, (means * count).round(), rtol=0, atol=1e-9)


def _is_left_in_doubt(witness: _Witness, found: Floats | None) -> bool:
    """Whether a parameter has changed, and the replay may have agreed by chance."""
    if witness.suspect is None or not witness.suspect.is_likely:
        return False
    return found is not None and _are_whole(found, witness.piece.stop)


def _mean(rows: Floats | None) -> Floats | None:
    return None if rows is None or not np.isfinite(rows).all() else rows.mean(axis=0)
