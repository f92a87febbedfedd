"""Starts a study, or resumes one from its file."""

import contextlib
import dataclasses
from typing import Any, cast

import numpy as np

from simprune import _simulators
from simprune._asked import trends
from simprune._asked.settings import Settings
from simprune._asked.space import Space
from simprune._asked.systems import Systems
from simprune._errors import InvalidValueError
from simprune._simulators.base import Model
from simprune._simulators.recorded import RecordedSimulator
from simprune._state.ledger import TOLD, Ledger
from simprune._storage import Header, StudyFile, checked_path
from simprune._validate import show

from . import adding, growing, resuming
from .engine import Engine
from .reusing import Donor
from .witnesses import last_answer_of


def start(
    simulator: object,
    systems: object,
    options: dict[str, Any],
    path: object,
    reuse: object,
    **running: Any,
) -> Engine:
    """A new study, or the one at `path` if it is the same."""
    if isinstance(systems, Space):
        settings = Settings.checked(**options, founders=1, space=systems)
        candidates = systems._systems([trends.first_plan(settings.constraints, systems)])
    else:
        candidates = _simulators.systems_for(simulator, systems)
        settings = Settings.checked(**options, founders=len(candidates))
    for constraint in settings.constraints:
        constraint._require_fitting_unit()
    if settings.is_open_ended and systems is not None:
        candidates = adding.detached(candidates)
    place = None if path is None else checked_path(path)
    file = StudyFile(place) if place is not None and place.exists() else None
    donor = _donor(reuse, file)
    if options["seed"] is None and (earlier := file.header if file else donor) is not None:
        settings = dataclasses.replace(settings, seed=earlier.settings.seed)
    # A model's runs are made again at no cost, and recorded ones are at hand.
    donor = None if isinstance(simulator, Model) else donor
    if settings.space is not None:
        candidates = _first_plans(simulator, settings.space, candidates, file, donor)
    if file is not None:
        stored = file.header.settings
        settings = dataclasses.replace(
            settings,
            founders=stored.founders,
            ancestry=stored.ancestry,
            verdicts_follow_mean=stored.verdicts_follow_mean,
        )
        if donor is not None and stored.ancestry is None:
            raise file.mismatch("it was begun without reuse=")
    elif donor is not None:
        settings = donor.with_streams(settings, candidates)
    bound = None if simulator is None else _simulators.bind(simulator, candidates, settings)
    is_normal = all(each.tail == "normal" for each in settings.outputs)
    if options["n0"] is None and is_normal and isinstance(bound, RecordedSimulator):
        # The data may have grown since the file was made.
        n0 = bound.longest_first_stage() if file is None else stored.n0
        bound.settings = settings = dataclasses.replace(settings, n0=n0)
    known = _simulators.known_for(simulator, settings.constraints, candidates)
    ledger = Ledger.new(settings, candidates, TOLD if bound is None else bound.kind, known)
    engine = Engine(simulator, bound, ledger, running)
    if donor is not None:
        donor.require_same_streams(settings, ledger.kind)
        engine.donor = donor
        if file is None:
            donor.found(ledger)
            engine.watch_simulator()
            resuming.replay(engine, donor.path, donor.last_answer())
    if place is not None:
        header = engine.header()
        _attach(engine, file or StudyFile.create(place, header, ledger), header, is_new=not file)
    return engine


def _first_plans(
    simulator: object, space: Space, first: Systems, file: StudyFile | None, donor: Donor | None
) -> Systems:
    """The plans tried so far: by this study, or by the one whose runs it reuses."""
    if isinstance(simulator, Model):
        raise InvalidValueError(
            f"{type(simulator).__name__} brings its own systems, so it cannot run the plans of a "
            "Space. Leave systems out, or search with a function, a command, or ask and tell."
        )
    if file is not None:
        return _stored_plans(space, file)
    return space._systems(
        dict.fromkeys([*(donor.plans_in(space) if donor else ()), *(first.levels or ())])
    )


def _stored_plans(given: object, file: StudyFile) -> Systems:
    stored = file.header.settings.space
    if not isinstance(given, Space) or given != stored:
        raise file.mismatch(f"it had {stored or 'a list'} and now has {show(given)}")
    return given._systems(file.header.encoded_systems["levels"])


def _donor(reuse: object, file: StudyFile | None) -> Donor | None:
    if reuse is None:
        return None
    place = checked_path(reuse, "reuse")
    if file is None:
        return Donor(place)
    if place == file.database.path:
        raise InvalidValueError(
            f"path and reuse both name {place}. Give the new study another path; to resume the "
            "earlier one, leave out reuse=."
        )
    # A study that resumes has its runs already, so the earlier file may be gone.
    return Donor(place) if place.exists() else None


def open_file(
    path: object, simulator: object, systems: object, read_only: bool, **running: Any
) -> Engine:
    file = StudyFile(checked_path(path))
    stored = file.header
    if simulator is None and (read_only or stored.simulator["kind"] != TOLD):
        with contextlib.closing(file.database):
            return Engine(None, None, file.load(), running)
    has_own = isinstance(simulator, Model) and len(simulator._systems()) != stored.count
    settings, are_given = stored.settings, systems is not None or has_own
    if are_given and (settings.space or isinstance(systems, Space)):
        candidates = _stored_plans(systems, file)
        settings = dataclasses.replace(settings, space=cast(Space, systems))
    elif are_given:
        candidates = _simulators.systems_for(simulator, systems)
    elif simulator is None or isinstance(simulator, Model) or stored.can_rebuild_systems:
        candidates = stored.systems()
    else:
        raise InvalidValueError(
            f"The systems of {path} are objects, which a study file describes but cannot "
            "rebuild. Pass them again: Study.open(path, simulator, systems=...)."
        )
    bound = None if simulator is None else _simulators.bind(simulator, candidates, settings)
    further = _simulators.known_for(simulator, settings.constraints, candidates, stored.count)
    known = {
        name: np.append(values, further[name])[: len(candidates)]
        for name, values in stored.known.items()
    }
    ledger = Ledger.new(settings, candidates, TOLD if bound is None else bound.kind, known)
    engine = Engine(simulator, bound, ledger, running)
    header = engine.header()
    if not are_given:
        header = dataclasses.replace(header, encoded_systems=stored.encoded_systems)
    _attach(engine, file, header, read_only)
    return engine


def _attach(
    engine: Engine, file: StudyFile, header: Header, read_only: bool = False, is_new: bool = False
) -> None:
    ledger, stored = engine.ledger, file.header
    try:
        file.require_same(header)
        if not read_only:
            file.database.become_writer()
        ledger.resume(loaded := file.load())
        resuming.take_new_known(file, ledger, loaded.known)
        file.take_names(header)
        growing.note_added(engine, file, stored.count)
        resuming.require_same_data(file, ledger, engine.simulator)
        if engine.verifies:
            resuming.warn_if_systems_differ(ledger, stored, header)
        engine.source = file
        engine.forget_bad_values()
        engine.watch_simulator()
        if not is_new:
            suspects = stored.suspects(header, ledger.used())
            answer = last_answer_of(ledger) if engine.spot_checks else []
            resuming.replay(engine, file.database.path, answer, suspects)
    except BaseException:
        file.database.close()
        raise
    if read_only:
        file.database.close()
    else:
        engine.file = file
