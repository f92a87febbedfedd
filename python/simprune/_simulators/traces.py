"""Notes the state that a simulator can reach, so that an extra replication need leave no trace.

A model that keeps state, or draws from a generator of its own, must go on exactly as it would
have without the spot checks.
"""

import collections
import contextlib
import ctypes
import functools
import random
import sys
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .user_code import is_users, names_in

_MOST_OBJECTS, _LARGEST_CONTAINER = 20_000, 1_000_000
#: How far a library's objects are searched for generators. Nothing else in them is put back.
_LIBRARY_DEPTH = 3
_TWISTER_WORDS = 624
#: A position, the words, and a spare normal variate with its flag.
_NUMBA_STATE_BYTES = 4 + 4 * _TWISTER_WORDS + 4 + 8
_ATOMS = {int, float, str, bool, bytes, type(None), np.float64, np.int64}


class Traces:
    def __init__(self, roots: Iterable[object]) -> None:
        self._generators: list[Callable[[], object]] = []
        self._data: list[Callable[[], object]] = []
        self._note_numba()
        waiting = collections.deque((root, 0) for root in [*global_generators(), *roots])
        seen: dict[int, object] = {}
        while waiting and len(seen) < _MOST_OBJECTS:
            value, depth = waiting.popleft()
            if id(value) in seen or depth > _LIBRARY_DEPTH:
                continue
            seen[id(value)] = value
            # An object that resists being looked at is left as it is.
            with contextlib.suppress(Exception):
                parts, is_own = self._note(value, may_reset=not depth)
                depth += bool(depth) or not is_own
                if len(waiting) < _MOST_OBJECTS:
                    waiting.extend((part, depth) for part in parts if type(part) not in _ATOMS)

    def reset_generators(self) -> None:
        _run_all(self._generators)

    def reset(self) -> None:
        _run_all(self._data + self._generators)

    def _note_numba(self) -> None:
        """Numba has no public way to its generators' state, and its own setter drops a normal."""
        if helper := sys.modules.get("numba._helperlib"):
            with contextlib.suppress(AttributeError):
                for address in (helper.rnd_get_np_state_ptr(), helper.rnd_get_py_state_ptr()):
                    if len(helper.rnd_get_state(address)[1]) == _TWISTER_WORDS:
                        state = ctypes.string_at(address, _NUMBA_STATE_BYTES)
                        reset = functools.partial(ctypes.memmove, address, state, len(state))
                        self._generators.append(reset)

    def _note(self, value: Any, may_reset: bool) -> tuple[Iterable[object], bool]:
        """Returns what the value holds, and whether that is the user's own."""
        kind, data = type(value), self._data if may_reset else []
        if issubclass(kind, random.Random):
            self._generators.append(functools.partial(value.setstate, value.getstate()))
        elif issubclass(kind, np.random.RandomState):
            state = value.get_state(legacy=False)
            self._generators.append(functools.partial(value.set_state, state))
        elif issubclass(kind, np.random.BitGenerator):
            self._generators.append(functools.partial(setattr, value, "state", value.state))
        elif issubclass(kind, np.random.Generator):
            return [value.bit_generator], True
        elif kind is np.ndarray:
            if value.size <= _LARGEST_CONTAINER and value.flags.writeable:
                data.append(functools.partial(np.copyto, value, value.copy()))
        elif issubclass(kind, dict | list | set | collections.deque | tuple):
            if len(value) <= _LARGEST_CONTAINER:
                content = dict(value) if isinstance(value, dict) else list(value)
                if not isinstance(value, tuple):
                    data.append(functools.partial(refill, value, content))
                return content.values() if isinstance(content, dict) else content, True
        elif kind is types.CellType:
            data.append(functools.partial(setattr, value, "cell_contents", value.cell_contents))
            return [value.cell_contents], True
        elif kind is types.FunctionType:
            parts = [*(value.__closure__ or ()), value.__defaults__, value.__kwdefaults__]
            if is_users(value.__module__):
                scope = value.__globals__
                used = {name: scope[name] for name in names_in(value.__code__) if name in scope}
                data.append(functools.partial(scope.update, used))
                parts += [*used.values(), vars(value)]
            return parts, True
        elif kind in (types.MethodType, types.BuiltinMethodType, classmethod, staticmethod):
            return [getattr(value, name, None) for name in ("__self__", "__func__")], True
        elif kind is functools.partial:
            return [value.func, value.args, value.keywords], True
        elif issubclass(kind, type | types.ModuleType):
            if is_users(value.__module__ if isinstance(value, type) else value.__name__):
                held = {name: each for name, each in vars(value).items() if name[:2] != "__"}
                data.extend(functools.partial(setattr, value, *pair) for pair in held.items())
                special = [vars(value).get(name) for name in ("__call__", "__init__")]
                return [*held.values(), *special, *getattr(value, "__bases__", ())], True
        else:
            return [vars(value), kind], kind is types.SimpleNamespace or is_users(kind.__module__)
        return (), True


def global_generators() -> list[Any]:
    """Those behind `random.random` and `numpy.random.random`."""
    return [vars(random)["_inst"], vars(np.random.mtrand)["_rand"]]


def refill(container: Any, content: Any) -> None:
    container.clear()
    (container.update if isinstance(container, dict | set) else container.extend)(content)


def _run_all(resets: list[Callable[[], object]]) -> None:
    for reset in resets:
        with contextlib.suppress(Exception):
            reset()
