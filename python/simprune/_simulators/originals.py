"""Copies of the systems as they were given, for when a model changes the ones that it is handed."""

import dataclasses
import types
from typing import Any

import numpy as np

from simprune._asked.systems import Systems

from .user_code import is_users

_DEEPEST, _LARGEST = 4, 1000
_ATOMS = {int, float, str, bool, type(None)}


def copied(systems: Systems) -> Systems:
    if isinstance(systems.items, range):
        return systems
    return dataclasses.replace(systems, items=tuple(_copy(item, 0) for item in systems.items))


def _copy(value: Any, depth: int) -> Any:
    """Of what a label shows. Large data and libraries' objects are shared."""
    kind = type(value)
    if kind in _ATOMS or depth > _DEEPEST:
        return value
    if kind is np.ndarray:
        return value.copy() if value.size <= _LARGEST else value
    if kind in (dict, list, tuple, set) and len(value) > _LARGEST:
        return value
    if kind is dict and _ATOMS.issuperset(map(type, value.values())):
        return value.copy()
    if kind is dict:
        return {key: _copy(item, depth + 1) for key, item in value.items()}
    if kind is set:
        return value.copy()
    if kind in (list, tuple):
        return kind(_copy(item, depth + 1) for item in value)
    if isinstance(value, tuple) and hasattr(kind, "_make"):
        return kind._make(_copy(item, depth + 1) for item in value)
    if (fields := _fields(value)) is None:
        return value
    try:
        twin = kind() if kind is types.SimpleNamespace else object.__new__(kind)
        for name, item in fields.items():
            object.__setattr__(twin, name, _copy(item, depth + 1))
    except (TypeError, AttributeError):
        return value
    return twin


def _fields(value: Any) -> dict[str, Any] | None:
    kind: Any = type(value)
    is_record = dataclasses.is_dataclass(kind) or kind is types.SimpleNamespace
    shows_itself = kind.__repr__ is not object.__repr__ and is_users(kind.__module__)
    if hasattr(kind, "__del__") or hasattr(kind, "__members__") or not (is_record or shows_itself):
        return None
    slots = [name for name in getattr(kind, "__dataclass_fields__", ()) if hasattr(value, name)]
    return {name: getattr(value, name) for name in slots} | getattr(value, "__dict__", {}) or None


def is_unchanged(original: Any, value: Any) -> bool:
    if original is value:
        return True
    if type(original) is not type(value):
        return False
    if isinstance(value, np.ndarray):
        return bool(original.shape == value.shape and original.tobytes() == value.tobytes())
    if isinstance(value, dict):
        return original.keys() == value.keys() and all(
            is_unchanged(original[key], value[key]) for key in value
        )
    if isinstance(value, list | tuple):
        return len(original) == len(value) and all(map(is_unchanged, original, value))
    if (fields := _fields(value)) is not None:
        return is_unchanged(_fields(original), fields)
    return type(value) in (*_ATOMS, set) and bool(original == value)
