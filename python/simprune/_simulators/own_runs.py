"""Lets the table of `Study.runs` bring along all of its study's systems.

Those that needed no run have no row, yet they fix the indices and the shares of alpha.
"""

import json
import zlib
from typing import Any

import numpy as np

from simprune._asked import encoding
from simprune._asked.systems import Systems

# A frame's attributes are copied at every step and stored as JSON, so this one is a text.
_KEY = "simprune_systems"
_MOST_SYSTEMS = 200_000


def mark(frame: Any, systems: Systems, n0: int) -> None:
    if len(systems) <= _MOST_SYSTEMS:
        parts = encoding.encode([list(systems.items), systems.labels and list(systems.labels)])
        if encoding.is_rebuilt(parts):
            names = {"captions": list(systems.captions), "column": systems.column}
            frame.attrs[_KEY] = json.dumps([_fingerprint(frame), *parts, n0, names])


def origin_of(frame: Any) -> tuple[Systems, int] | None:
    """The systems and n0; None for another table, or one that was filtered, sorted or renamed."""
    try:
        fingerprint, items, labels, n0, names = json.loads(frame.attrs[_KEY])
        if fingerprint != _fingerprint(frame):
            return None
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    labels = labels and tuple(encoding.decode(labels))
    return Systems(tuple(encoding.decode(items)), labels, **names), n0


def _fingerprint(frame: Any) -> int:
    systems = frame["system"].to_numpy(np.int64)
    labels = frame["label"].iloc[np.flatnonzero(np.diff(systems, prepend=-1))].tolist()
    return zlib.crc32(ascii(labels).encode(), zlib.crc32(systems.tobytes()))
