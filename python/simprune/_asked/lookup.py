"""Finds the system that a user names by its index, by its label or as itself."""

from typing import Any

import numpy as np

from simprune import _validate
from simprune._errors import InvalidValueError, warn

from . import encoding
from .systems import Systems


def index_of(given: Any, systems: Systems, role: str) -> int:
    named = _named(given, systems)
    is_whole = isinstance(given, int | np.integer) and not isinstance(given, bool)
    if is_whole and 0 <= given < len(systems):
        if named and given not in named and not isinstance(systems.label(named[0]), float):
            warn(
                UserWarning(
                    f"The {role} {given} is taken as an index, so it is "
                    f"{systems.describe(given)}. For {systems.describe(named[0])}, give its label "
                    f"as text: {str(systems.label(named[0]))!r}."
                )
            )
        return int(given)
    if len(named) == 1:
        return named[0]
    if not named and isinstance(given, str) and given.isdecimal() and int(given) < len(systems):
        return int(given)
    if named:
        raise InvalidValueError(
            f"The {role} {_validate.show(given)} fits the indices {named[:5]}. Give one of them."
        )
    labels = [str(systems.label(index)) for index in range(min(len(systems), 1000))]
    raise InvalidValueError(
        f"The {role} {_validate.show(given)} is no system's index or label, and none of the "
        f"systems. {_validate.suggestion(given, labels)}"
    )


def _named(given: Any, systems: Systems) -> list[int]:
    """By the first reading that fits any system."""
    indices, items, encoded = range(len(systems)), systems.items, encoding.encode(given)
    readings = (
        lambda index: (
            systems.labels and encoding.is_same(encoding.encode(systems.labels[index]), encoded)
        ),
        lambda index: isinstance(given, str) and str(systems.label(index)) == given,
        lambda index: isinstance(given, str) and systems.name(index) == given,
        lambda index: items[index] is given,
        lambda index: encoding.key(encoding.encode(items[index])) == encoding.key(encoded),
        lambda index: encoding.is_same(encoding.encode(items[index]), encoded),
    )
    return next(filter(None, (list(filter(fits, indices)) for fits in readings)), [])
