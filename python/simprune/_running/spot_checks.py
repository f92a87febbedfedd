"""Runs a few replications again, to see that the simulator is the function that it seems.

The checks never raise for a simulator that fails, and consume nothing. Their findings are doubts,
except that a simulator shown to have been changed may not add to the study, or answer from it.
"""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from time import perf_counter

import numpy as np

from simprune._asked.requests import Request
from simprune._doubts import simulator_doubts as doubts
from simprune._errors import StudyMismatchError
from simprune._execution import Execution, Replayed
from simprune._simulators.python import PythonSimulator
from simprune._simulators.traces import Traces
from simprune._state.ledger import Ledger
from simprune._storage.header import Suspect
from simprune._types import Bools, Floats

from .witnesses import Witness, Witnesses, other_outputs_that_differ

_MOST_WITNESSES = 3
#: After the first check of new runs there is another whenever the study has grown by this factor.
_GROWTH = 10
#: A simulator that takes longer than this for a replication has only one run again before a call.
_SLOW_SECONDS = 1.0
#: Whole numbers often agree by chance, so they must repeat this often before a model is refused.
_REPEATS_OF_WHOLE_NUMBERS = 12
_FRESH_PROCESSES, _SECONDS_FOR_FRESH_PROCESSES = 4, 60.0
_Found = list[Floats | None]


class SpotChecks:
    def __init__(self, ledger: Ledger, execution: Execution) -> None:
        self._ledger, self._execution, self._findings = ledger, execution, ledger.findings
        #: The systems of the latest replays.
        self.tried: set[int] = set()
        self._answer: list[int] = []
        #: The systems with runs from a file, none of which has been run again yet.
        self._inherited: dict[int, Path] = {}
        self._checked_at = self._calls = self._spent = 0
        self._is_slow = self._has_tried_again = False
        #: False once the model has failed or hung in this process, where it is then left alone.
        self._runs_here = True
        #: Whether the model's own state explains its results, once that has been tried.
        self._keeps_state: bool | None = None
        #: A file whose runs have yet to be compared with this simulator's, and the runs to use.
        self._owed: tuple[Path, list[Witness]] | None = None

    def expect_replay(
        self, path: Path, suspects: Sequence[Suspect], first: int, answer: list[int]
    ) -> None:
        """The systems from `first` on have just been given runs from that file, whose last answer
        named these."""
        chosen, self._answer = self._witnesses(first), answer or self._answer
        self._inherited |= dict.fromkeys(self._ledger.used(first), path)
        witnesses = chosen.suspected(suspects) + chosen.of(self._answer, _MOST_WITNESSES, True)
        others = (each for each in chosen.spread() if each not in self._answer)
        witnesses += chosen.of(others, _MOST_WITNESSES)
        self._owed = (path, witnesses) if witnesses and self._can_tell() else self._owed

    def call_off_replay(self) -> None:
        """For runs that have been given up."""
        self._owed = None

    def replay(self, deadline: float) -> None:
        """Makes the replay that is owed, if the simulator can be run by the deadline."""
        if self._owed is None:
            return
        path, witnesses = self._owed
        found = self._compare(witnesses, deadline, path)
        if any(values is not None for values in found):
            self._owed = None
            self._findings.doubts.discard(doubts.UNCHECKED)
            if not self._differing(witnesses, found):
                self._findings.numpy = np.__version__
                if any(map(_is_left_in_doubt, witnesses, found)):
                    self._findings.doubts.add(doubts.OTHER_SYSTEM)

    def before_call(self, request: Request, seconds: float) -> None:
        """A setting may have changed since the last call. `seconds` is this call's timeout."""
        self.tried, self._spent, deadline = set(), 0, perf_counter() + seconds
        self._execution.renew_stale_workers()
        if self._owed is not None:
            # One try is enough for calls with a timeout, or a slow replay could use up every one.
            if not self._has_tried_again or math.isinf(seconds):
                self.replay(deadline)
                if self._owed is not None:
                    self._has_tried_again = True
                    self._findings.doubts.add(doubts.UNCHECKED)
                    self._owed = self._owed if perf_counter() >= deadline else None
        elif self._can_tell():
            chosen, self._calls = self._witnesses(), self._calls + 1
            turn = self._calls % max(len(self._answer), 1)
            named = request.further_systems() or self._answer[turn : turn + 1]
            systems = [*named, *chosen.in_turn(self._calls)]
            is_costly = self._is_slow or self._findings.unrepeatable & {
                *self._ledger.settings.columns
            }
            if witnesses := chosen.of(systems, 1 if is_costly else 2, unusual=True):
                self._compare(witnesses, self._in_time(witnesses, deadline), None)

    def after_call(
        self, answer: list[int], replications: int, deadline: float, save: Callable[[], None]
    ) -> None:
        """Not during the call, where an extra replication could disturb a model with state."""
        self._answer = answer or self._answer
        # An answer must not rest on old runs of a system that the edit of a model has changed.
        if (unproven := [each for each in answer if each in self._inherited]) and self._can_tell():
            witnesses = self._witnesses().of(unproven, 1)
            self._compare(
                witnesses, self._in_time(witnesses, deadline), self._inherited[unproven[0]]
            )
        total, execution, findings = self._ledger.kernel.total, self._execution, self._findings
        is_due = replications and total >= _GROWTH * self._checked_at
        if not is_due or self._owed or self._spent >= _MOST_WITNESSES:
            return
        is_brief = self._checked_at or self._spent or perf_counter() >= deadline
        chosen = self._witnesses()
        witnesses = chosen.of(chosen.spread(), 1 if is_brief else _MOST_WITNESSES)
        if not witnesses or findings.doubts or not self._can_tell():
            return
        # A kill during the checks must not cost the call's last work.
        save()
        before, deadline = self._traces(witnesses), self._in_time(witnesses, deadline)
        try:
            found = self._replay(witnesses, deadline, findings.unrepeatable)
            if any(values is not None for values in found):
                self._checked_at = total
            for witness, values in self._differing(witnesses, found):
                if witness.piece.system in findings.altered_systems:
                    findings.doubts.add(doubts.CHANGES_SYSTEM)
                else:
                    self._note_unrepeatable(self._differs(witness.values, values))
            self._leave_no_trace(before, witnesses, found, deadline)
            if execution.uses_other_processes and self._runs_here and self._can_tell():
                done = [
                    each
                    for each, values in zip(witnesses, found, strict=True)
                    if values is not None
                ]
                here = self._replay_here(done, before)
                self._runs_here = not done or any(values is not None for values in here)
                if self._differing(done, here):
                    findings.doubts.add(doubts.DIFFERS_IN_WORKERS)
        finally:
            before.reset_generators()

    def _compare(self, witnesses: Sequence[Witness], deadline: float, path: Path | None) -> _Found:
        """With runs from before: those of the file at `path`, or of earlier calls."""
        before, redefined = self._traces(witnesses), set[str]()
        try:
            found = self._replay(witnesses, deadline, redefined)
            refusals = (self._judge(*each, before) for each in self._differing(witnesses, found))
            difference = next(filter(None, refusals), None)
            self._leave_no_trace(before, witnesses, found, deadline)
        finally:
            before.reset_generators()
        if difference is not None:
            raise _refusal(difference, path)
        self._findings.redefined |= redefined - self._findings.unrepeatable
        for witness, values in zip(witnesses, found, strict=True):
            if values is not None:
                self._inherited.pop(witness.piece.system, None)
        return found

    def _judge(self, witness: Witness, values: Floats, before: Traces) -> str | None:
        """Says what differs if the simulator is another one. Lesser findings become doubts."""
        findings, differs = self._findings, self._differs(witness.values, values)
        if not differs.any() or not self._can_tell():
            return None
        if witness.piece.system in findings.altered_systems:
            findings.doubts.add(doubts.CHANGES_SYSTEM)
            return None
        were_workers_apart = doubts.DIFFERS_IN_WORKERS in findings.doubts
        if self._execution.uses_other_processes and self._runs_here:
            (here,) = self._replay_here([witness], before)
            if here is not None and not self._differs(witness.values, here)[differs].any():
                findings.doubts.add(doubts.DIFFERS_IN_WORKERS)
                return None
        self._note_unrepeatable(self._varying(witness, values, differs))
        if not (differs := self._differs(witness.values, values)).any():
            return None
        if findings.has_failed or findings.numpy != np.__version__ or were_workers_apart:
            # A mended model was promised that it could go on, and NumPy may change a distribution.
            findings.doubts.add(doubts.CHANGED)
            return None
        column, (system, start, _) = int(np.argmax(differs)), witness.piece
        cause = f"{witness.suspect.change}, and " if witness.suspect else ""
        run = f"replication {start}" if start else "the first observation"
        return (
            f"{cause}{run} of {self._ledger.settings.columns[column]!r} for "
            f"{self._ledger.systems.describe(system)} was {witness.values[column]:.9g} and is now "
            f"{values[column]:.9g}"
        )

    def _varying(self, witness: Witness, values: Floats, among: Bools) -> Bools:
        """The outputs that do not come out as `values` every time."""
        varying = np.zeros_like(among)

        def note(found: _Found, usual: Floats) -> bool:
            for again in found:
                varying[:] |= among if again is None else self._differs(usual, again)
            return bool(varying[among].all())

        are_whole = _are_whole(values[among], witness).any()
        for _ in range(_REPEATS_OF_WHOLE_NUMBERS if are_whole else 1):
            if note(self._replay([witness], math.inf), values):
                return varying
        # It may still vary from one process to the next, as it does if it loops over a set.
        soon = perf_counter() + _SECONDS_FOR_FRESH_PROCESSES
        fresh = self._means(self._execution.replay_afresh(witness.piece, _FRESH_PROCESSES, soon))
        if means := [mean for mean in fresh if mean is not None]:
            note([*means], means[0])
        return varying

    def _leave_no_trace(
        self, before: Traces, witnesses: Sequence[Witness], found: _Found, deadline: float
    ) -> None:
        """Puts the model's state back, if that state is what explains its results.

        Other state, such as a counter that names output files, is safer left as it is.
        """
        are_alike = (
            values is None or self._is_alike(each.values, values)
            for each, values in zip(witnesses, found, strict=True)
        )
        if self._execution.uses_other_processes or (all(are_alike) and not self._keeps_state):
            return
        if self._keeps_state is None:
            after = self._traces(witnesses)
            before.reset()
            again = self._replay(witnesses, deadline)
            self._keeps_state = all(map(self._is_alike, found, again))
            if not self._keeps_state:
                after.reset()
        if self._keeps_state:
            before.reset()

    def _can_tell(self) -> bool:
        """Whether a difference would be news."""
        is_explained = self._findings.doubts & {doubts.CHANGED, doubts.CHANGES_SYSTEM}
        return not is_explained and not doubts.never_repeats(self._ledger)

    def _note_unrepeatable(self, marks: Bools) -> None:
        columns = self._ledger.settings.columns
        self._findings.unrepeatable.update(columns[each] for each in np.flatnonzero(marks))

    def _witnesses(self, first: int = 0) -> Witnesses:
        return Witnesses(self._ledger, self._execution.simulator, first)

    def _traces(self, witnesses: Sequence[Witness]) -> Traces:
        if not isinstance(simulator := self._execution.simulator, PythonSimulator):
            return Traces([])
        return Traces(simulator.parts([witness.piece.system for witness in witnesses]))

    def _in_time(self, witnesses: Sequence[Witness], deadline: float) -> float:
        """A check outlasts a call's timeout, but does not wait for ever on workers."""
        if not self._execution.uses_other_processes and math.isinf(deadline):
            return deadline
        return perf_counter() + self._execution.patience([each.piece for each in witnesses])

    def _replay(
        self, witnesses: Sequence[Witness], deadline: float, others: set[str] | None = None
    ) -> _Found:
        """`others` gains the outputs that no constraint names, where they differ."""
        began, pieces = perf_counter(), [witness.piece for witness in witnesses]
        self.tried.update(piece.system for piece in pieces)
        replayed = self._execution.replay(pieces, deadline)
        for piece, rows in zip(pieces, replayed, strict=True):
            if others is not None and rows is not None:
                others.update(other_outputs_that_differ(self._ledger, piece, rows))
        found = self._means(replayed)
        self._spent += len(pieces)
        self._is_slow = perf_counter() - began > _SLOW_SECONDS * len(pieces)
        return found

    def _replay_here(self, witnesses: Sequence[Witness], before: Traces) -> _Found:
        """What the model leaves behind here must not reach the next workers."""
        pieces = [witness.piece for witness in witnesses]
        try:
            soon = perf_counter() + self._execution.patience(pieces)
            return self._means(self._execution.replay_here(pieces, soon))
        finally:
            before.reset()

    def _means(self, replayed: Replayed) -> _Found:
        width = len(self._ledger.settings.columns)
        means = (rows and rows.values[:, :width].mean(axis=0) for rows in replayed)
        return [mean if mean is not None and np.isfinite(mean).all() else None for mean in means]

    def _is_close(self, one: Floats, other: Floats) -> Bools:
        """By column. Allows for single precision, while that is small beside the tolerance."""
        settings, size = self._ledger.settings, np.maximum(np.abs(one), np.abs(other))
        tolerances = {each.name: each.tolerance for each in settings.outputs}
        tolerance = np.array([tolerances.get(name, 1e-3) for name in settings.columns])
        rounding = np.maximum(1e-12 * size, np.clip(1e-5 * size, tolerance / 1e4, tolerance / 10))
        return np.asarray(np.abs(one - other) <= rounding)

    def _is_alike(self, one: Floats | None, other: Floats | None) -> bool:
        return one is not None and other is not None and bool(self._is_close(one, other).all())

    def _differs(self, one: Floats, other: Floats) -> Bools:
        """By column, among those that are not known to vary."""
        varies = [name in self._findings.unrepeatable for name in self._ledger.settings.columns]
        return np.asarray(~self._is_close(one, other) & ~np.array(varies))

    def _differing(
        self, witnesses: Sequence[Witness], found: _Found
    ) -> list[tuple[Witness, Floats]]:
        return [
            (witness, values)
            for witness, values in zip(witnesses, found, strict=True)
            if values is not None and self._differs(witness.values, values).any()
        ]


def _refusal(difference: str, path: Path | None) -> StudyMismatchError:
    since = "the study's earlier runs were made" if path is None else f"{path} was made"
    afresh = "make a new study" if path is None else "use another path or delete the file"
    return StudyMismatchError(
        f"The simulator or a system has changed since {since}: {difference}. "
        f"{'Nothing was added' if path is None else 'The file was left untouched'}. To study the "
        f"new model, {afresh}. If you know which systems the change affects, a new study of the "
        "others can keep their runs with reuse=. To go on with the old model, undo the change. If "
        "the change keeps the outputs' distribution, go on with verify=False (in a description, "
        "verify = false under [study])."
    )


def _are_whole(means: Floats, witness: Witness) -> Bools:
    sums = means * (witness.piece.stop - witness.piece.start)
    return np.isclose(sums, sums.round(), rtol=0, atol=1e-9)


def _is_left_in_doubt(witness: Witness, found: Floats | None) -> bool:
    """Whether a parameter has changed, and the replay may have agreed by chance."""
    if witness.suspect is None or not witness.suspect.is_likely:
        return False
    return found is not None and bool(_are_whole(found, witness).all())
