"""What an object holds beyond its public fields: closures, defaults, private attributes, arrays.

Some of it is a parameter, and some a cache, a clock reading or a temporary folder. Nothing here can
tell which, so a changed trait only marks a system to be replayed.
"""

import collections
import contextlib
import enum
import functools
import hashlib
import logging
import numbers
import random
import types
import warnings
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

Traits = dict[str, str]
_Parts = list[tuple[str, Any]]

_MOST_TRAITS = 24
_DEEPEST = 30
_LONGEST_TEXT = 40
_SCALARS = frozenset({type(None), bool, int, float, complex, str, bytes})
_NAMED_ONLY = (type, types.ModuleType, logging.Logger)


def traits_of(items: Iterable[Any]) -> list[Traits]:
    """For each item, a short text by the path of each part."""
    reader = _Reader()
    with warnings.catch_warnings():
        # Some types warn when asked for their state.
        warnings.simplefilter("ignore")
        return [reader.traits(item) for item in items]


def is_quantity(text: str) -> bool:
    """Whether a trait is a number or an array."""
    return text.startswith("array ") or text.lstrip("-")[:1].isdigit()


class _Reader:
    def __init__(self) -> None:
        #: By id, since systems often share large objects. The object is held to keep its id.
        self._texts: dict[int, tuple[Any, str]] = {}
        self._large: dict[int, Any] = {}

    def traits(self, item: Any) -> Traits:
        found: Traits = {}
        opened: dict[int, Any] = {}
        waiting = collections.deque([("", item)])
        while waiting:
            path, value = waiting.popleft()
            is_closed = id(value) in opened or id(value) in self._large
            parts = [] if is_closed else _parts(value)
            if parts and len(opened) + len(found) + len(waiting) + len(parts) <= _MOST_TRAITS:
                opened[id(value)] = value
                waiting += [(path + name, part) for name, part in parts]
            else:
                if len(parts) > _MOST_TRAITS:
                    self._large[id(value)] = value
                found[path.lstrip(".") or "content"] = self._text(value, 0)
        return found

    def _text(self, value: Any, depth: int) -> str:
        if type(value) in (str, bytes):
            # A closure may hold a password, and study files are passed around.
            return f"text {_digest(ascii(value).encode())}"
        if type(value) in _SCALARS or isinstance(value, numbers.Number | np.bool_):
            return _scalar_text(value)
        if id(value) not in self._texts and depth < _DEEPEST:
            # This entry ends any cycle.
            self._texts[id(value)] = value, type(value).__name__
            with contextlib.suppress(Exception):
                self._texts[id(value)] = value, self._summary(value, depth + 1)
        return self._texts.get(id(value), (None, "..."))[1]

    def _summary(self, value: Any, depth: int) -> str:
        if isinstance(value, _NAMED_ONLY):
            return str(getattr(value, "__name__", "logger"))
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"array {_digest(f'{value.dtype}{value.shape}'.encode() + value.tobytes())}"
        if isinstance(value, types.CodeType):
            texts = [value.co_code.hex(), *value.co_names, self._text(value.co_consts, depth)]
        elif isinstance(value, Set):
            texts = sorted(self._text(each, depth) for each in value)
        else:
            texts = [f"{name}={self._text(part, depth)}" for name, part in _parts(value)]
        return f"{type(value).__name__} {_digest(ascii(texts).encode())}"


def _scalar_text(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 128:
        return f"int {_digest(hex(value).encode())}"
    text = ascii(value) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= _LONGEST_TEXT else f"text {_digest(text.encode())}"


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=6).hexdigest()


def _parts(value: Any) -> _Parts:
    """Nothing, for what is read whole or cannot be read."""
    if type(value) in _SCALARS:
        return []
    try:
        return _read_parts(value)
    except Exception:
        return []


def _read_parts(value: Any) -> _Parts:
    if isinstance(value, (*_NAMED_ONLY, numbers.Number, np.generic, Set, types.CodeType)):
        return []
    if isinstance(value, np.ndarray):
        return _read_parts(value.ravel().tolist()) if value.dtype.hasobject else []
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, types.BuiltinMethodType):
        return [(".self", value.__self__), (".name", value.__name__)]
    if isinstance(value, random.Random):
        # Its one attribute is not its state.
        return [(".state", value.getstate())]
    if isinstance(value, types.MethodType):
        return [(".self", value.__self__), ("", value.__func__)]
    if isinstance(value, functools.partial):
        return [("", value.func), (".args", value.args), (".keywords", value.keywords)]
    if isinstance(value, dict | types.MappingProxyType):
        entries = [(f"[{_key(key)}]", part) for key, part in list(value.items())]
        return [*sorted(entries, key=lambda entry: entry[0]), *_attributes(value)]
    if isinstance(value, list | tuple | collections.deque):
        return [*((f"[{i}]", part) for i, part in enumerate(list(value))), *_attributes(value)]
    if hasattr(type(value), "to_numpy"):
        return [(".values", value.to_numpy())]
    # A jitted function's attributes are those of its compiler.
    if hasattr(type(value), "get_call_template"):
        return [("", value.py_func)]
    if attributes := _attributes(value):
        return attributes
    # A type written in C shows its state only as it would to pickle.
    recipe = value.__reduce_ex__(2)
    return [] if isinstance(recipe, str) else [(".state", recipe[1:3])]


def _key(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key, key))
    is_plain = isinstance(key, str | numbers.Number | enum.Enum)
    return _scalar_text(key) if is_plain else type(key).__name__


def _attributes(value: Any) -> _Parts:
    found = dict(getattr(value, "__dict__", {}))
    for kind in type(value).__mro__:
        for name, slot in vars(kind).items() if "__slots__" in vars(kind) else ():
            if isinstance(slot, types.MemberDescriptorType):
                with contextlib.suppress(AttributeError):
                    found[name] = slot.__get__(value)
    return [(f".{name}", found[name]) for name in sorted(found)]


def _function_parts(function: types.FunctionType) -> _Parts:
    code, defaults = function.__code__, function.__defaults__ or ()
    arguments = code.co_varnames[: code.co_argcount]
    found = {
        name: value
        for name in code.co_names
        if _is_setting(value := function.__globals__.get(name), function)
    }
    found |= dict(zip(arguments[::-1], defaults[::-1], strict=False))
    found |= {**(function.__kwdefaults__ or {}), **vars(function)}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            found[name] = cell.cell_contents
    return [(".<code>", code), *((f".{name}", value) for name, value in found.items())]


def _is_setting(value: Any, function: types.FunctionType) -> bool:
    """Of a function's globals: data, and functions of its own module."""
    if isinstance(value, types.FunctionType):
        return value.__globals__ is function.__globals__
    return isinstance(value, numbers.Number | str | list | tuple | Mapping | np.ndarray)
