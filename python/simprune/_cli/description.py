"""A study described in a TOML file."""

import functools
import importlib
import inspect
import re
import sys
import tomllib
import traceback
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simprune import _validate, models
from simprune._asked.constraints import DIRECTIONS, Constraint
from simprune._asked.space import Space
from simprune._asked.systems import grid, grid_size
from simprune._errors import InvalidValueError
from simprune._running.adding import in_stored_order
from simprune._simulators.command import Command
from simprune._simulators.recorded import Recorded
from simprune._study import Study
from simprune._tables.decoding import decode

from .values import Steps, decimal, one_each, values_by_name

_MODELS = {"inventory": models.Inventory, "normal": models.Normal, "flow_line": models.FlowLine}
#: The arguments of `Study` that have tables of their own, or that no text can give.
_NOT_OPTIONS = ("simulator", "constraints", "systems", "executor")


def _look_alike(text: str, error: str) -> str:
    """Names a character that came with text pasted from a page or a document."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    line = re.split(r"\r\n|\r|\n", text)[int(place[1]) - 1] if place else ""
    found = line[int(place[2]) - 1 :][:1] if place else ""
    if found.isascii():
        return ""
    name = "non-breaking space" if found == "\xa0" else unicodedata.name(found, "character").lower()
    return f" There is a {name} (U+{ord(found):04X}) there; type the plain character instead."


def _constraint_keys() -> list[str]:
    return list(inspect.signature(Constraint).parameters)


def _takes_a_path(parameter: inspect.Parameter | None) -> bool:
    return parameter is not None and "Path" in str(parameter.annotation)


class Description:
    def __init__(self, path: str) -> None:
        self.path = Path(path)
        try:
            text, is_guess = decode(self.path.read_bytes(), None, path)
            if is_guess and any(not line.partition("#")[0].isascii() for line in text.splitlines()):
                raise InvalidValueError(f"{path} is not UTF-8. Save it as UTF-8.")
            self._tables = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        except OSError as error:
            raise InvalidValueError(
                f"Cannot read {path}: {error.strerror}. `simprune init` writes a description."
            ) from error
        except tomllib.TOMLDecodeError as error:
            hint = _look_alike(text, str(error))
            raise InvalidValueError(f"{path} is not valid TOML: {error}.{hint}") from error
        self._table(
            self._tables,
            "the file",
            ["study", "simulator", "systems", "constraints"],
            ["constraints"],
        )
        accepted = inspect.signature(Study).parameters
        keys = ["objective", *(key for key in accepted if key not in _NOT_OPTIONS)]
        given = self._table(self._tables.get("study", {}), "[study]", keys)
        self._options: dict[str, Any] = {
            key: self._beside(value, key) if _takes_a_path(accepted.get(key)) else value
            for key, value in {"path": self.path.stem + ".simprune", **given}.items()
        }
        self.study_path: Path = self._options.pop("path")
        self._objective = self._options.pop("objective", None)
        listed = self._tables["constraints"]
        keys = list(
            dict.fromkeys(["name", "direction", *_constraint_keys(), "thresholds", "limit"])
        )
        self._constraint_tables = [
            self._table(
                each,
                "[[constraints]]",
                keys,
                keys[: 2 if isinstance(each, dict) and "known" in each else 3],
            )
            for each in (listed if isinstance(listed, list) else [listed])
        ]
        self._constraints = [self._constraint(each) for each in self._constraint_tables]

    def study(self, workers: int | None = None) -> Study:
        options = self._options if workers is None else {**self._options, "workers": workers}
        simulator, systems = self._simulator(), self._systems()
        if self.study_path.exists() and not isinstance(systems, Space):
            simulator, systems = in_stored_order(simulator, systems, self.study_path)
        return Study(
            simulator,
            constraints=self._constraints,
            systems=systems,
            path=self.study_path,
            **options,
        )

    def stored_study(self) -> Study:
        """For looking at: no simulator is loaded, and a running study is not disturbed."""
        if not self.study_path.exists():
            raise InvalidValueError(
                f"{self.path} has not been run yet. Run `simprune best`, `simprune check` or "
                "`simprune tighten` first."
            )
        return Study.open(self.study_path, read_only=True)

    def thresholds(self, given: Sequence[str]) -> dict[str, Any]:
        """Those on the command line, or else those in the file."""
        found = values_by_name(given, "-t") or {
            each["name"]: self._values(each.get("thresholds", each.get("limit")), "thresholds")
            for each in self._constraint_tables
            if "thresholds" in each or "limit" in each
        }
        if not found and not any("fixed" in each for each in self._constraint_tables):
            raise InvalidValueError(
                f"There are no thresholds. Give -t NAME=10,20, or put thresholds in {self.path}."
            )
        return found

    def objective(self, given: str | None) -> str:
        if (objective := given or self._objective) is None:
            raise InvalidValueError(
                f'There is no objective. Give --objective NAME, or put objective = "NAME" under '
                f"[study] in {self.path}."
            )
        return _validate.choice(objective, "objective", [each.name for each in self._constraints])

    def limits(self, given: Sequence[str], objective: str) -> dict[str, float]:
        """Those in the file, with those on the command line in their place."""
        found: dict[str, Any] = {
            each["name"]: self._values(each.get("limit", each.get("thresholds")), "thresholds")
            for each in self._constraint_tables
            if "limit" in each or ("thresholds" in each and each["name"] != objective)
        }
        chosen = values_by_name(given, "-t")
        # Several thresholds are for the other commands. With no limit at all, one was forgotten.
        unlimited = [
            name
            for each in self._constraint_tables
            if "limit" not in each and (name := each["name"]) not in chosen
            if isinstance(found.get(name), list | Steps) and len(found[name]) > 1
        ]
        for name in unlimited if len(unlimited) < len(found | chosen) else ():
            del found[name]
            print(
                f"note: {name!r} has no limit. To set one, give -t {name}=VALUE.", file=sys.stderr
            )
        return one_each(found | chosen, "limit", "-t")

    def size_of_grid(self) -> int:
        """0 if the systems are not a grid."""
        table = self._tables.get("systems")
        if not isinstance(table, dict) or not isinstance(table.get("grid"), dict):
            return 0
        return grid_size({axis: self._values(each, axis) for axis, each in table["grid"].items()})

    def _table(
        self, value: object, where: str, known: Sequence[str], required: Sequence[str] = ()
    ) -> Mapping[str, Any]:
        if not isinstance(value, dict):
            raise InvalidValueError(
                f"{self.path}: {where} must be a table, not {_validate.show(value)}."
            )
        for key in value:
            if key not in known:
                raise InvalidValueError(
                    f"{self.path}: {where} has the unknown key {key!r}. "
                    f"{_validate.suggestion(key, known)}"
                )
        for key in required:
            if key not in value:
                raise InvalidValueError(f"{self.path}: {where} needs {key!r}.")
        return value

    def _beside(self, name: object, key: str) -> Path:
        if not isinstance(name, str):
            raise InvalidValueError(
                f"{self.path}: {key} must be a file's name in quotes, not {name!r}."
            )
        return self.path.parent / Path(name).expanduser()

    def _values(self, value: object, where: str) -> Any:
        if not isinstance(value, dict):
            return value
        span = self._table(value, where, ["from", "to", "step"], ["from", "to"])
        return Steps(
            *(decimal(number) for number in (span["from"], span["to"], span.get("step", 1)))
        )

    def _systems(self) -> Any:
        if "systems" not in self._tables:
            return None
        table = self._table(
            self._tables["systems"], "[systems]", ["grid", "space", "list", "named"]
        )
        kind = next((key for key in ("grid", "space") if key in table), None)
        if len(table) != 1 or (kind and not isinstance(table[kind], dict)):
            raise InvalidValueError(
                f"{self.path}: [systems] needs one of grid or space (a table of axes), list "
                "and named."
            )
        if kind:
            axes = {axis: self._values(values, axis) for axis, values in table[kind].items()}
            return grid(**axes) if kind == "grid" else Space(**axes)
        return table.get("list", table.get("named"))

    def _simulator(self) -> object:
        table = self._tables.get("simulator", {})
        if not table:
            return None
        kind = next(
            (
                key
                for key in ("model", "results", "function", "command")
                if isinstance(table, dict) and key in table
            ),
            None,
        )
        if kind is None:
            self._table(table, "[simulator]", ["function", "command", "model", "results"])
        if kind == "function":
            return self._function(self._table(table, "[simulator]", [kind])[kind])
        if kind == "command":
            self._table(table, "[simulator]", [kind, "cwd", "env"])
            cwd = self._beside(table.get("cwd", "."), "cwd")
            return Command(table[kind], cwd=cwd, env=table.get("env"))
        build: Any = (
            Recorded
            if kind == "results"
            else _MODELS[_validate.choice(table["model"], "model", list(_MODELS))]
        )
        parameters = [name for name in inspect.signature(build).parameters if name != "data"]
        required = ["means"] if build is models.Normal else []
        options = dict(self._table(table, "[simulator]", [str(kind), *parameters], required))
        source = options.pop(str(kind))
        if kind != "results":
            return build(**options)
        if options.get("system") is False:
            options["system"] = None
        if isinstance(source, list):
            return build([self._beside(each, "results") for each in source], **options)
        return build(self._beside(source, "results"), **options)

    def _constraint(self, table: Mapping[str, Any]) -> Constraint:
        kind = DIRECTIONS[_validate.choice(table["direction"], "direction", list(DIRECTIONS))]
        options = {key: table[key] for key in _constraint_keys() if key in table}
        if isinstance(reference := options.get("known"), str):
            # Not imported until it is needed, since looking at a study runs no code.
            load = functools.cache(lambda: self._function(reference))
            options["known"] = lambda system: load()(system)
        return kind(**options)

    def _function(self, reference: object) -> Any:
        module, _, name = str(reference).rpartition(":")
        if not module or not name:
            raise InvalidValueError(
                f'{self.path}: function must be "module:function", not {reference!r}.'
            )
        sys.path.insert(0, str(self.path.parent.resolve()))
        try:
            loaded = importlib.import_module(module.removesuffix(".py"))
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = (
                ""
                if frame.filename.startswith("<") or "importlib" in frame.filename
                else f" ({frame.filename}, line {frame.lineno})"
            )
            raise InvalidValueError(
                f"Cannot import {module!r}: {type(error).__name__}: {error}{place}. It must be "
                f"installed or lie beside {self.path}, and import without error."
            ) from error
        functions = [each for each, value in vars(loaded).items() if callable(value)]
        return (
            getattr(loaded, name)
            if hasattr(loaded, name)
            else _validate.choice(name, f"function of {module}:", functions)
        )
