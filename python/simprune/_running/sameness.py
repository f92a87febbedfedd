"""Which systems are the same: those given now, and those of a study or its file."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from simprune._asked import encoding
from simprune._asked.systems import Systems
from simprune._storage import Header
from simprune._storage.traits import traits_of


class Key(NamedTuple):
    """Plain data go by their looks, and objects also by what they hold."""

    looks: Hashable
    label: Hashable
    holds: Hashable


def keys(systems: Systems, by_type: bool = True) -> list[Key]:
    """Without `by_type`, 1 and 1.0 are the same, as they are in a table."""
    items = encoding.encode(list(systems.items))
    traits = None if encoding.is_rebuilt(items) else traits_of(systems.items)
    return _keys(items, systems.labels and encoding.encode(list(systems.labels)), traits, by_type)


def stored_keys(header: Header, by_type: bool = True) -> list[Key]:
    stored = header.encoded_systems
    items = stored["items"] or range(stored["count"])
    return _keys(items, stored["labels"], stored.get("traits"), by_type)


def _keys(items: Sequence[Any], labels: Any, traits: Any, by_type: bool) -> list[Key]:
    return [
        Key(
            encoding.key(item, by_type),
            labels and encoding.key(labels[index], by_type=False),
            encoding.key(traits[index]) if traits and not encoding.is_rebuilt(item) else None,
        )
        for index, item in enumerate(items)
    ]


def matched(*tries: tuple[Iterable[Hashable], Sequence[Hashable]]) -> dict[int, int]:
    """For places in one list, the place of an equal in another, each used once.

    Each try has keys for both lists, and matches what the tries before it have left.
    """
    found: dict[int, int] = {}
    for ours, theirs in tries:
        free, taken = dict[Hashable, list[int]](), set(found.values())
        for place in reversed(range(len(theirs))):
            if place not in taken:
                free.setdefault(theirs[place], []).append(place)
        for place, key in enumerate(ours):
            if place not in found and free.get(key):
                found[place] = free[key].pop()
    return found
