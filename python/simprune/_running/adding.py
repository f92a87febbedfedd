"""Works out what adding systems to a study comes to, before anything changes."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simprune._asked import encoding
from simprune._asked.systems import Systems
from simprune._errors import InvalidValueError
from simprune._simulators import systems_for
from simprune._simulators.base import Model
from simprune._simulators.recorded import _Data
from simprune._storage import Header, StudyFile, checked_path
from simprune._validate import show

from .sameness import keys, matched, stored_keys

#: A larger array within a system is taken for data that systems share.
_LARGEST_PART = 1000


@dataclass(frozen=True)
class Addition:
    #: The simulator and the systems of the grown study.
    simulator: object
    systems: Systems
    #: Where each of the given systems is in it.
    indices: list[int]
    #: Those that come back from the file only to keep their places.
    unasked: list[int]


def addition(
    simulator: object, present: Systems, stored: Header | None, given: Any, outputs: Sequence[str]
) -> Addition:
    """`stored` is the file's header, if that has more systems than are present."""
    offered, model = _offered(simulator, present, given)
    indices = _places(present, stored, offered, by_type=model is None)
    offered, shelved = detached(offered), present if stored is None else stored.systems()
    sources = {index: position for position, index in reversed(list(enumerate(indices)))}
    further = range(len(present), max(indices) + 1)
    unasked = [index for index in further if index not in sources]
    for index in unasked:
        if model is not None or not encoding.is_rebuilt(encoding.encode(shelved.items[index])):
            raise InvalidValueError(
                f"The study file also holds {shelved.describe(index)}, which was added earlier and "
                "cannot be rebuilt from the file. Add it again first, or use another path."
            )
    origins = [
        (offered, sources[index]) if index in sources else (shelved, index) for index in further
    ]
    systems = present.followed_by(origins)
    _require_distinct_labels(systems, len(present))
    if isinstance(simulator, Model) and model is not None:
        renewed = {*further, *_with_more_data(simulator, model, sources, outputs)}
        parts = [
            (model, sources[index]) if index in renewed else (simulator, index)
            for index in range(len(systems))
        ]
        simulator = simulator._gathered(parts) if renewed else simulator
    return Addition(simulator, systems, indices, unasked)


def detached(systems: Systems) -> Systems:
    """With copies of dicts, lists and arrays, which an optimiser may go on to change in place."""

    def copy(value: Any, is_part: bool = True) -> Any:
        if type(value) is dict:
            return {key: copy(item) for key, item in value.items()}
        if type(value) in (list, tuple):
            return type(value)(map(copy, value))
        is_small = type(value) is np.ndarray and (not is_part or value.size <= _LARGEST_PART)
        return value.copy() if is_small else value

    if isinstance(systems.items, range):
        return systems
    return dataclasses.replace(systems, items=tuple(copy(item, False) for item in systems.items))


def _places(present: Systems, stored: Header | None, offered: Systems, by_type: bool) -> list[int]:
    known = keys(present, by_type)
    known += [] if stored is None else stored_keys(stored, by_type)[len(present) :]
    places = {key: index for index, key in reversed(list(enumerate(known)))}
    indices, size, due = [], len(known), len(present)
    own = {id(item): key for item, key in zip(present.items, known, strict=False)}
    for item, key in zip(offered.items, keys(offered, by_type), strict=True):
        if key.holds is not None and id(item) in own and own[id(item)][:2] == key[:2]:
            key = own[id(item)]
        if key not in places:
            # In a script that is run again, the next stored object is this one, though a cache or
            # a folder's name in it may differ. The replay of its first observation decides.
            is_due = due < len(known) and known[due][:2] == key[:2]
            places[key], size = (due, size) if is_due else (size, size + 1)
        indices.append(places[key])
        due = max(due, places[key] + 1)
    return indices


def _with_more_data(
    ours: Model, theirs: Model, sources: Mapping[int, int], outputs: Sequence[str]
) -> Iterator[int]:
    """The present systems whose recorded data go on in `theirs`."""
    if not (isinstance(ours, _Data) and isinstance(theirs, _Data)):
        return
    held, offered, systems = ours._runs(outputs), theirs._runs(outputs), ours._systems()
    for index, position in sources.items():
        if index < len(systems):
            old = held.values[slice(*held.offsets[index : index + 2])]
            new = offered.values[slice(*offered.offsets[position : position + 2])]
            if not np.array_equal(old[: len(new)], new[: len(old)], equal_nan=True):
                raise InvalidValueError(
                    f"The study has {systems.describe(index)} already, with other data. Give all "
                    "of its replications from the first, or give a new system a name of its own. "
                    "An array names systems by position, so it must begin with the study's."
                )
            if len(new) > len(old):
                yield index


def in_stored_order(simulator: object, given: Any, path: Path) -> tuple[object, Any]:
    """The same systems, with those of the file first. A grid that grows has new ones in between."""
    file = StudyFile(checked_path(path))
    file.database.close()
    stored, systems = file.header, systems_for(simulator, given)
    if not stored.settings.is_open_ended:
        return simulator, given
    places = matched(
        *((stored_keys(stored, by_type), keys(systems, by_type)) for by_type in (True, False))
    )
    order = [places[index] for index in sorted(places)]
    order += sorted(set(range(len(systems))).difference(order))
    if order == sorted(order):
        return simulator, given
    if isinstance(simulator, Model):
        simulator = simulator._gathered([(simulator, index) for index in order])
    items = [systems.items[index] for index in order]
    if given is None or systems.labels is None:
        return simulator, given and items
    return simulator, dict(zip((systems.labels[index] for index in order), items, strict=True))


def _offered(simulator: object, present: Systems, given: Any) -> tuple[Systems, Model | None]:
    if isinstance(simulator, Model):
        if keys(present, False) != keys(simulator._systems(), False):
            raise InvalidValueError(
                "A model's systems that were renamed with systems= cannot be added to. Make the "
                "study without systems=."
            )
        model = simulator._holding(given)
        return model._systems(), model
    offered = Systems.of(given)
    if present.labels is None and isinstance(given, Mapping):
        raise InvalidValueError(
            f"add takes a list of systems, as this study has no labels, not {show(given)}. Put a "
            "single system in brackets."
        )
    if present.labels is not None and offered.labels is None:
        raise InvalidValueError(
            f"This study's systems have labels, and {show(given)} has none. Give a dict of label "
            "to system."
        )
    kinds = set(map(type, present.items))
    if kinds == {type(given)} and not kinds.intersection(map(type, offered.items)):
        raise InvalidValueError(
            f"add takes a list of systems, and {show(given)} looks like one system. Put it in "
            "brackets."
        )
    return offered if present.labels else dataclasses.replace(offered, labels=None), None


def _require_distinct_labels(systems: Systems, first_new: int) -> None:
    labels = list(map(str, systems.labels or ()))
    taken = set(labels[:first_new])
    for label in labels[first_new:]:
        if label in taken:
            raise InvalidValueError(
                f"The label {label!r} belongs to another system already. Give this one a new label."
            )
        taken.add(label)
