"""Takes the runs of equal systems from an earlier study's file."""

import contextlib
import dataclasses
from pathlib import Path

import numpy as np

from simprune._asked.ancestry import Ancestry
from simprune._asked.settings import Settings
from simprune._asked.space import Space
from simprune._asked.systems import Levels, Systems
from simprune._errors import StudyMismatchError, warn
from simprune._simulators.base import acceptable
from simprune._simulators.python import PlainSimulator
from simprune._state.ledger import TOLD, Ledger
from simprune._state.runs import Rows
from simprune._storage import StudyFile

from . import sameness
from .witnesses import last_answer_of

#: Replications that are copied at once.
_PIECE = 65_536


class Donor:
    """The earlier study. Its file is read once, and never written."""

    def __init__(self, path: Path) -> None:
        self.path, file = path, StudyFile(path)
        with contextlib.closing(file.database):
            self._ledger = file.load()
        self._keys, self.settings = sameness.stored_keys(file.header), self._ledger.settings
        #: The systems that were matched last, each with its index in the earlier study.
        self._matches: dict[int, int] = {}

    def require_same_streams(self, settings: Settings, kind: str) -> None:
        """A run can be checked, and stand beside new ones, only under its own random numbers."""
        before, kinds = self.settings, {self._ledger.kind, kind}
        for name in ("seed", "crn"):
            if (old := getattr(before, name)) != (new := getattr(settings, name)):
                raise StudyMismatchError(
                    f"The runs in {self.path} were made with {name}={old}, and this study has "
                    f"{name}={new}. To reuse them, give {name}={old}"
                    f"{' and leave out paired=True' * (name == 'crn' and settings.paired)}; or "
                    "else leave out reuse=."
                )
        # Told results had the integer seeds of a plain simulator, and need no simulator again.
        if len(kinds) > 1 and kind != TOLD and kinds != {TOLD, PlainSimulator.kind}:
            raise StudyMismatchError(
                f"The runs in {self.path} came from a simulator of the kind {self._ledger.kind!r}, "
                f"and this one is {kind!r}, which has other random numbers. Give the earlier "
                "simulator, or leave out reuse=."
            )

    def plans_in(self, space: Space) -> list[Levels]:
        """Those of its systems that have runs and lie in the space."""
        found = (space._find(self._ledger.systems.items[each]) for each in self._ledger.used())
        return [levels for levels in found if levels is not None]

    def with_streams(self, settings: Settings, systems: Systems, first: int = 0) -> Settings:
        """Finds the equals of the systems from `first` on, and gives each its earlier stream."""
        before = self.settings
        unused = max(len(self._keys), before.stream(len(self._keys)))
        ancestry = settings.ancestry or Ancestry(before.first_founders, (), unused)
        streams, unused = [ancestry.stream(each) for each in range(first)], ancestry.stream(first)
        # An added system shares its random numbers with no other.
        taken = {*streams, *[0] * bool(first and settings.crn)}
        free = [each for each in range(len(self._keys)) if before.stream(each) not in taken]
        ours = sameness.keys(
            Systems(systems.items[first:], systems.labels and systems.labels[first:])
        )
        theirs = [self._keys[each] for each in free]
        found = sameness.matched((ours, theirs), (_unlabelled(ours), _unlabelled(theirs)))
        self._matches = {first + place: free[found[place]] for place in found}
        for system in range(first, len(systems)):
            if system in self._matches:
                streams.append(before.stream(self._matches[system]))
            elif settings.crn and not first:
                streams.append(0)
            else:
                streams.append(unused)
                unused += 1
        return dataclasses.replace(settings, ancestry=Ancestry(ancestry.founders, streams, unused))

    def last_answer(self) -> list[int]:
        """The systems that were matched with those of the earlier study's last answer."""
        places = {earlier: system for system, earlier in self._matches.items()}
        return [places[each] for each in last_answer_of(self._ledger) if each in places]

    def give(self, ledger: Ledger) -> int:
        """Copies the usable runs of the systems that were matched, and returns their number."""
        old, columns = self._ledger, ledger.settings.columns
        if not set(columns) <= set(names := old.runs.names):
            return 0
        order = [*columns, *(name for name in names if name not in columns)]
        places, given = list(map(names.index, order)), 0
        for system, earlier in self._matches.items():
            ledger.drew_nothing.update([system] * (earlier in old.drew_nothing))
            for held in old.runs.held(earlier):
                for start in held[::_PIECE]:
                    values = old.runs.rows(earlier, start, min(_PIECE, held.stop - start)).values
                    given += _add_usable(ledger, system, start, Rows(order, values[:, places]))
        return given

    def found(self, ledger: Ledger) -> None:
        """Starts a new study off with the runs, and with what was learnt of their simulator."""
        if self.give(ledger):
            findings = self._ledger.findings
            ledger.findings = dataclasses.replace(
                findings, data_doubts=[], altered_systems=set(), contradicted_pairs={}
            )
        elif self._ledger.simulated:
            warn(UserWarning(f"No run in {self.path} can be reused, {self._why_none(ledger)}."))

    def _why_none(self, ledger: Ledger) -> str:
        runs = self._ledger.runs
        if not self._matches:
            example = self._ledger.systems.describe(0)
            return f"since none of these systems equals one of its own, such as {example}"
        if not any(map(runs.held, self._matches.values())):
            return "since it holds no runs of these systems. Earlier releases kept only their sums"
        if lacking := [name for name in ledger.settings.columns if name not in runs.names]:
            return f"since its runs have no output {lacking[0]!r}, only {runs.names[:20]}"
        return "since each lacks a value that a constraint needs, or has one outside its support"


def _unlabelled(keys: list[sameness.Key]) -> list[sameness.Key]:
    return [key._replace(label=None) for key in keys]


def _add_usable(ledger: Ledger, system: int, start: int, rows: Rows) -> int:
    """A run that lacks a value leaves a gap, so it is run again and never just skipped."""
    usable = acceptable(rows.values[:, : len(ledger.settings.columns)], ledger.settings).all(axis=1)
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False)).tolist()
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        ledger.runs.add(system, start + first, Rows(rows.names, rows.values[first:end]))
    return int(np.count_nonzero(usable))
