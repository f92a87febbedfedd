"""Adds systems to a study that is under way."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from simprune import _simulators
from simprune._errors import InvalidValueError, StudyMismatchError
from simprune._simulators.base import Simulator
from simprune._simulators.external import stand_in
from simprune._simulators.python import PythonSimulator
from simprune._storage import StudyFile

from . import adding, resuming, searching
from .engine import Engine


def add(engine: Engine, given: object) -> list[int]:
    ledger, file = engine.ledger, engine.source
    ledger.settings.require_open_ended("Adding systems")
    if (space := ledger.settings.space) is not None:
        with engine.changing():
            first, indices = len(ledger.systems), searching.add(engine, space._levels_of(given))
            ledger.active[indices] = True
            note_added(engine, file, first)
        return indices
    with engine.changing():
        first, shelved = len(ledger.systems), file.header if file and ledger.shelf else None
        columns = ledger.settings.columns
        added = adding.addition(engine.given_simulator, ledger.systems, shelved, given, columns)
        _require_unaltered(engine, (index for index in added.indices if index < first))
        if len(added.systems) > first or added.simulator is not engine.given_simulator:
            _grow(engine, added)
        ledger.active[added.unasked], ledger.active[added.indices] = False, True
        if file and shelved and len(added.systems) > first:
            header = engine.header()
            if engine.verifies:
                resuming.warn_if_systems_differ(ledger, shelved, header)
            suspects = shelved.suspects(header, ledger.used(first))
            resuming.replay(engine, file.database.path, [], suspects, first)
        elif engine.donor and len(added.systems) > first:
            _check_reused_runs(engine, engine.donor.path, first)
    return added.indices


def _check_reused_runs(engine: Engine, path: Path, first: int) -> None:
    try:
        resuming.replay(engine, path, [], first=first)
    except StudyMismatchError as error:
        for system in range(first, len(engine.ledger.systems)):
            engine.ledger.runs.forget(system, range(2**62))
        if engine.spot_checks:
            engine.spot_checks.call_off_replay()
        note = "The systems were added without their earlier runs."
        raise StudyMismatchError(f"{error} {note}") from None


def note_added(engine: Engine, file: StudyFile | None, before: int) -> None:
    ledger = engine.ledger
    if indices := tuple(range(before, len(ledger.systems))):
        ledger.history.append(ledger.step("add", systems=indices))
        if file is not None:
            file.header = file.header.grown_to(engine.header())


def _require_unaltered(engine: Engine, systems: Iterable[int]) -> None:
    simulator = engine.simulator
    for index in simulator.altered(systems) if isinstance(simulator, PythonSimulator) else ():
        if index not in engine.ledger.findings.altered_systems:
            raise InvalidValueError(
                f"The object of {simulator.systems.describe(index)} has been changed since it "
                "was run. Undo that, and add a new object for each candidate."
            )


def _require_same_pairs(engine: Engine, data: Simulator) -> None:
    """Further rows may skip a number, which would line up the runs in another way."""
    ledger = engine.ledger
    used = np.minimum(ledger.kernel.counts(), data.at_hand(ledger)[: len(ledger.systems)])
    for system, count in enumerate(ledger.kernel.counts().tolist()):
        if not np.array_equal(
            ledger.runs.values(system, 0, count), data.read(system, 0, used[system])
        ):
            raise InvalidValueError(
                f"These data skip a replication that {ledger.systems.describe(system)} has used, "
                "so its runs would be paired otherwise. Add that run, or make a new study of all "
                "the data."
            )


def _grow(engine: Engine, added: adding.Addition) -> None:
    ledger, file, first = engine.ledger, engine.source, len(engine.ledger.systems)
    # The model is handed the user's own objects, also where the ledger keeps a copy.
    items = (*engine.given_systems.items, *added.systems.items[first:])
    systems, bound = dataclasses.replace(added.systems, items=items), None
    constraints = ledger.settings.constraints
    known = _simulators.known_for(added.simulator, constraints, added.systems, first)
    shelf, settings = ledger.shelf, ledger.settings
    before = len(shelf.systems) if shelf else first
    if donor := engine.donor if len(systems) > before else None:
        settings = donor.with_streams(settings, added.systems, before)
    if added.simulator is not None:
        bound = _simulators.bind(added.simulator, systems, settings)
    if file and shelf:
        resuming.require_same_data(file, shelf, bound or engine.simulator)
    if bound is not None and settings.paired and ledger.supply.is_recorded:
        _require_same_pairs(engine, bound)
    ledger.settings = settings
    ledger.grow(added.systems, known)
    if donor:
        donor.give(ledger)
    engine.given_simulator, engine.given_systems = added.simulator, systems
    engine.simulator = bound or stand_in(ledger)
    engine.execution.change_simulator(engine.simulator)
    note_added(engine, file, before)
    engine.note_data_doubts()
    engine.forget_bad_values()
    if file and shelf:
        resuming.take_new_known(file, ledger, shelf.known, first)
