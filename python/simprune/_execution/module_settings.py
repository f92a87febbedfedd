"""Carries to workers the settings that a program has changed on the modules of its model.

A worker imports those modules afresh. A setting is a public name that a module, or a class in it,
sets to a constant and never assigns again. All else may belong to one process, as a scratch folder
or a connection does, so it stays behind, and the spot checks tell if that mattered.
"""

import ast
import contextlib
import functools
import importlib.util
import inspect
import pickle
import random
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from simprune._simulators.traces import refill
from simprune._simulators.user_code import is_users

_Path = tuple[str, ...]
_CONSTANT = (
    *(ast.Constant, ast.Name, ast.Tuple, ast.List, ast.Set, ast.Dict, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop),
)
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_NEVER_A_MODEL = {"__main__", "simprune", "numpy", "scipy", "pandas", *sys.stdlib_module_names}


@dataclass
class ModuleSettings:
    #: The module, the attributes that lead to the setting, and its pickled value.
    packed: list[tuple[str, _Path, bytes]]

    @classmethod
    def of(cls, modules: Iterable[str], pack: Callable[[object], bytes]) -> "ModuleSettings":
        packed = []
        trees = _reachable(modules)
        own = {name: dict(_defaults(tree)) for name, tree in trees.items()}
        for name, tree in trees.items():
            module = sys.modules[name]
            # `from settings import RATE` makes a second setting, with the same default.
            imported = {
                (alias.asname or alias.name,): own[source][alias.name,]
                for node in tree.body
                if isinstance(node, ast.ImportFrom) and (source := _origin(node, name)) in own
                for alias in node.names
                if (alias.name,) in own[source]
                and (alias.asname or alias.name) not in _assigned_again(tree)
            }
            for path, default in (imported | own[name]).items():
                # What cannot be read or pickled stays behind.
                with contextlib.suppress(Exception):
                    value = functools.reduce(inspect.getattr_static, path, module)
                    if _is_changed(value, default):
                        packed.append((name, path, pack(value)))
        return cls(packed)

    @functools.cached_property
    def _unpacked(self) -> list[tuple[object, str, Any]]:
        found: list[tuple[object, str, Any]] = []
        for module, path, value in self.packed:
            with contextlib.suppress(Exception):
                owner = functools.reduce(getattr, path[:-1], importlib.import_module(module))
                getattr(owner, path[-1])
                found.append((owner, path[-1], pickle.loads(value)))
        return found

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Undone afterwards, since an executor's worker goes on to serve other studies."""
        with contextlib.ExitStack() as undo:
            for owner, name, value in self._unpacked:
                held = getattr(owner, name)
                if isinstance(held, dict | list | set) and type(held) is type(value):
                    # In place, because other modules may have imported it by name.
                    undo.callback(refill, held, held.copy())
                    refill(held, value.copy())
                else:
                    undo.callback(setattr, owner, name, held)
                    setattr(owner, name, value)
            yield


def _is_changed(value: object, default: object) -> bool:
    # The fields of named tuples and slotted classes, and an enum's members, are no settings.
    is_machinery = hasattr(type(value), "__set__") or hasattr(value, "__objclass__")
    if is_machinery or isinstance(value, _GENERATORS):
        return False
    try:
        return type(value) is not type(default) or bool(value != default)
    except ValueError:
        return True


def _reachable(names: Iterable[str]) -> dict[str, ast.Module]:
    """The source of those modules, and of the user's own that they import."""
    waiting = list(seen := {name for name in names if isinstance(name, str)})
    trees = {}
    while waiting:
        name = waiting.pop()
        if name.partition(".")[0] in _NEVER_A_MODEL or name not in sys.modules:
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                trees[name] = ast.parse(inspect.getsource(sys.modules[name]))
        except (OSError, TypeError, SyntaxError, ValueError):
            continue
        others: set[str] = set()
        for node in ast.walk(trees[name]):
            if isinstance(node, ast.Import):
                others.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = _origin(node, name)
                others.update([source], (f"{source}.{alias.name}" for alias in node.names))
        waiting += filter(is_users, others - seen)
        seen |= others
    return trees


def _origin(node: ast.ImportFrom, importer: str) -> str:
    package = getattr(sys.modules[importer], "__package__", None)
    try:
        return importlib.util.resolve_name("." * node.level + (node.module or ""), package)
    except ImportError:
        return ""


@functools.lru_cache(maxsize=1)
def _assigned_again(tree: ast.Module) -> set[str]:
    assigned_again: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Global):
            assigned_again.update(node.names)
        elif isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
            target = node.value if isinstance(node, ast.Subscript) else node
            if isinstance(target, ast.Name):
                assigned_again.add(target.id)
            elif isinstance(target, ast.Attribute) and getattr(target.value, "id", "") != "self":
                assigned_again.add(target.attr)
    return assigned_again


def _defaults(tree: ast.Module) -> Iterator[tuple[_Path, object]]:
    assigned_again = _assigned_again(tree)
    for path, default in _constants(tree.body, {}):
        is_private = any(name.startswith("_") for name in path)
        # What starts empty is a log or a cache.
        if not is_private and path[-1] not in assigned_again and default not in ([], {}):
            yield path, default


def _constants(body: list[ast.stmt], outer: dict[str, Any]) -> Iterator[tuple[_Path, object]]:
    own: dict[str, Any] = {}
    for statement in body:
        if isinstance(statement, ast.ClassDef):
            for path, default in _constants(statement.body, outer | own):
                yield (statement.name, *path), default
        if isinstance(statement, ast.ClassDef | ast.FunctionDef):
            continue
        names = [
            node.id
            for node in ast.walk(statement)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        ]
        known = outer | own
        for name in names:
            own.pop(name, None)
        if isinstance(statement, ast.Assign | ast.AnnAssign) and len(names) == 1:
            value = statement.value
            if value and all(isinstance(node, _CONSTANT) for node in ast.walk(value)):
                # Arithmetic on literals and earlier constants; any other name fails.
                with contextlib.suppress(Exception):
                    code = compile(ast.Expression(value), "<setting>", "eval")
                    own[names[0]] = eval(code, {"__builtins__": {}}, known)
    yield from (((name,), default) for name, default in own.items())
