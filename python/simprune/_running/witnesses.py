"""Chooses the replications that the spot checks run again."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from simprune._asked.history import request_of
from simprune._asked.requests import Request
from simprune._doubts.simulator_doubts import has_varied
from simprune._errors import InvalidValueError
from simprune._execution import Piece
from simprune._kernel import FrontierTooLarge, Outcome
from simprune._simulators.base import Simulator
from simprune._state.ledger import Ledger
from simprune._state.runs import Rows
from simprune._storage.header import Suspect
from simprune._types import Floats

#: Among this many first runs, the most unusual one is looked for.
_SEARCHED = 200


class Witness(NamedTuple):
    """A run as the study has it; or, where none was kept, the mean of a system's first batch."""

    piece: Piece
    values: Floats
    #: Why the system may not be the one that a study file knows.
    suspect: Suspect | None = None


def answer_of(request: Request, outcome: Outcome) -> list[int]:
    """The systems that an answer names, the most important first."""
    better = [row[0] for row in outcome.compared if row[5] == "better"]
    found = [systems[0] for _, systems in outcome.found[:3] if systems]
    return [*request.further_systems(), *outcome.contenders[:3], *better[:3], *found]


def last_answer_of(ledger: Ledger) -> list[int]:
    if calls := ledger.calls():
        with contextlib.suppress(FrontierTooLarge, InvalidValueError):
            request = request_of(calls[-1])
            return answer_of(request, ledger.start(request, 0).finish())
    return []


def other_outputs_that_differ(ledger: Ledger, piece: Piece, again: Rows) -> list[str]:
    """Of those that no constraint names, in the piece's first run."""
    names, kept = ledger.runs.rows(piece.system, piece.start, 1)
    old = dict(zip(names, kept[0].tolist(), strict=True))
    new = dict(zip(again.names, again.values[0].tolist(), strict=True))
    return [
        name
        for name in (old.keys() & new.keys()).difference(ledger.settings.columns)
        if abs(old[name] - new[name]) > 1e-5 * max(abs(old[name]), abs(new[name]))
    ]


class Witnesses:
    """Of the systems from `first` on."""

    def __init__(self, ledger: Ledger, simulator: Simulator, first: int = 0) -> None:
        self._ledger, self._simulator = ledger, simulator
        counts = ledger.kernel.counts()
        usable = counts + ledger.runs.ahead(ledger.kernel) > 0
        # A model that ignores its rng is in doubt already, and may be using up data of its own.
        usable[list(ledger.drew_nothing)] = False
        if ledger.drew_nothing and not usable.any():
            usable = (counts >= ledger.settings.first_stage) & ~has_varied(ledger)
        usable[:first] = False
        self._usable, self._systems = usable, np.flatnonzero(usable)

    def suspected(self, suspects: Sequence[Suspect]) -> list[Witness]:
        found = [
            witness._replace(suspect=each)
            for each in suspects
            for witness in self.of([each.system])
        ]
        return found[:3] if any(len(range(*each.piece[1:])) > 1 for each in found) else found

    def spread(self) -> list[int]:
        """One that the model has written to, and the first, the last and the middle system."""
        altered = [
            each for each in sorted(self._ledger.findings.altered_systems) if self._usable[each]
        ]
        places = [0, -1, len(self._systems) // 2] if len(self._systems) else []
        return [*altered[:1], *self._systems[places].tolist()]

    def in_turn(self, turn: int) -> list[int]:
        """Successive turns lie far apart, and in time come to every system."""
        place = int(turn * 0.6180339887498949 % 1 * len(self._systems))
        return [*map(int, self._systems[place : place + 1])]

    def of(self, systems: Iterable[int], most: int = 1, unusual: bool = False) -> list[Witness]:
        """With `unusual`, each system's rarest run, which is least likely to agree by chance."""
        found = [
            witness
            for system in dict.fromkeys(systems)
            if self._usable[system] and (witness := self._of(system, unusual))
        ]
        # A batch that must be run whole is costly.
        singles = [each for each in found if each.piece.stop - each.piece.start == 1]
        return singles[:most] or found[:1]

    def _of(self, system: int, unusual: bool) -> Witness | None:
        ledger, batch = self._ledger, self._ledger.settings.batch
        held = ledger.runs.held(system)
        is_single = len(self._simulator.unit(0)) == 1
        if not held or (held[0].start and ledger.kernel.count(system) >= batch):
            if (
                ledger.kernel.count(system) < batch
                or (first := ledger.first_observation(system)) is None
            ):
                return None
            return Witness(Piece(system, 0, batch), first)
        start = held[0].start
        values = ledger.runs.values(
            system, start, min(len(held[0]), _SEARCHED if unusual and is_single else 1)
        )
        with np.errstate(all="ignore"):
            surprise = np.abs(values - values.mean(axis=0)) / values.std(axis=0)
        row = int(np.argmax(np.nan_to_num(surprise).max(axis=1)))
        piece = Piece(system, start + row, start + row + 1)
        return Witness(piece, values[row]) if np.isfinite(values[row]).all() else None
