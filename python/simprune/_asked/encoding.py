"""Systems and labels as JSON, without pickle."""

import collections
import enum
import functools
import re
from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

# Containers count 1 and other objects 4, which also ends any cycle.
_DEEPEST = 20


@dataclass(frozen=True)
class Opaque:
    """Stands for a stored object that JSON cannot rebuild."""

    description: Any

    def __hash__(self) -> int:
        return hash(self.description["type"])

    def __repr__(self) -> str:
        return f"<{self.description['type']}>"


def encode(value: Any, depth: int = 0) -> Any:
    """Plain data come back from `decode`. Other objects are described, so that a change shows."""

    def inner(item: Any) -> Any:
        return encode(item, depth + 1)

    def described(state: Any) -> Any:
        return {"object": {"type": type(value).__qualname__, "state": state}}

    if isinstance(value, Opaque):
        return {"object": value.description}
    if isinstance(value, enum.Enum):
        return described(value.name)
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if depth > _DEEPEST:
        return described(None)
    if isinstance(value, Mapping):
        return {"dict": [[inner(key), inner(item)] for key, item in value.items()]}
    if type(value) is list:
        return [inner(item) for item in value]
    if type(value) is tuple:
        return {"tuple": [inner(item) for item in value]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {"array": value.tolist()}
    if hasattr(value, "_asdict"):
        return {"named": inner(value._asdict())}
    if isinstance(value, Set):
        return described(sorted((inner(item) for item in value), key=repr))
    if isinstance(value, functools.partial):
        return described(inner([value.func, value.args, value.keywords]))
    if hasattr(value, "__qualname__"):
        return described(value.__qualname__)
    if hasattr(value, "to_dict") and hasattr(value, "shape"):
        return described(inner(value.to_dict()))
    if fields := _public_fields(value):
        return described({name: encode(item, depth + 4) for name, item in fields.items()})
    return described(re.sub(r"(?i) at 0x[0-9a-f]+|\b__main__\.", "", repr(value)))


def _public_fields(value: object) -> dict[str, Any]:
    """Private attributes count only where there are no others: they are often caches."""
    names = [*getattr(value, "__dict__", ()), *getattr(type(value), "__slots__", ())]
    names = [name for name in names if hasattr(value, name) and not name.startswith("__")]
    public = [name for name in names if not name.startswith("_")]
    return {name: getattr(value, name) for name in sorted(public or names)}


def decode(plain: Any) -> Any:
    if isinstance(plain, list):
        return [decode(item) for item in plain]
    if not isinstance(plain, dict):
        return plain
    ((tag, content),) = plain.items()
    if tag == "dict":
        return {decode(key): decode(item) for key, item in content}
    if tag == "tuple":
        return tuple(decode(content))
    if tag == "array":
        return np.array(content)
    if tag == "named":
        fields = decode(content)
        return _named_tuple(tuple(fields))(*fields.values())
    return Opaque(content)


@functools.cache
def _named_tuple(fields: tuple[str, ...]) -> Any:
    return collections.namedtuple("System", fields, rename=True)


def is_rebuilt(plain: Any) -> bool:
    if isinstance(plain, dict):
        return "object" not in plain and is_rebuilt(list(plain.values()))
    return not isinstance(plain, list) or all(map(is_rebuilt, plain))


def key(encoded: Any, by_type: bool = True) -> Hashable:
    """Equal for the same encoded value. Only without `by_type` are 1, 1.0 and True the same."""
    if isinstance(encoded, list):
        return tuple(key(each, by_type) for each in encoded)
    if isinstance(encoded, dict):
        pairs = encoded["dict"] if list(encoded) == ["dict"] else map(list, encoded.items())
        return frozenset(key(pair, by_type) for pair in pairs)
    if encoded != encoded:
        return "NaN"
    kind = next((each for each in (bool, float) if by_type and isinstance(encoded, each)), None)
    return encoded if kind is None else (kind, encoded)


def is_same(one: Any, other: Any) -> bool:
    """Of encoded values. The order of a dict's keys does not count, and NaN equals NaN."""
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(is_same, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        if list(one) == list(other) == ["dict"]:
            return is_same(sorted(one["dict"], key=repr), sorted(other["dict"], key=repr))
        return one.keys() == other.keys() and all(is_same(one[key], other[key]) for key in one)
    return bool(one == other or (one != one and other != other))
