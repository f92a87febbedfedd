"""Any program as the simulator."""

import contextlib
import numbers
import os
import re
import shlex
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from simprune._asked.settings import Settings
from simprune._asked.systems import Systems, parameters_of
from simprune._errors import InvalidTypeError, InvalidValueError, SimpruneError, SimulatorError
from simprune._tables.decoding import decode
from simprune._validate import show, suggestion

from . import outputs, printed, programs
from .base import KEPT
from .python import PlainSimulator
from .streams import Streams, integer_seed

_FIELD = re.compile(r"\{\{([^\W\d][\w.?-]*)\}\}|\{([^\W\d][\w.?-]*)\}")
_OWN_FIELDS = ("seed", "replication", "output")
#: Results are looked for in this many bytes at the end.
_SEARCHED = 2**20
_SHOWN_LINES, _SHOWN_CHARACTERS = 15, 2000
_Text = str | os.PathLike[str]


class _Failed(SimulatorError):
    """Its message goes on from "The command", and has yet to be given a place."""


class Command:
    """A program that runs one replication each time it is started.

    `args` is a list: the program, then its arguments. In it and in the values of `env`, `{seed}`,
    `{replication}`, `{output}` and the system's parameters, such as `{servers}`, are filled in;
    `{system}` is a system that is a number or text, and `{{name}}` gives `{name}`. No shell reads
    them. `cwd` is the folder to run in, and `env` adds to the environment.

    The program gives its outputs as a JSON object, or as a CSV header and one row: in the file
    `{output}` if that is named, or else on standard output, after anything else it prints.
    """

    def __init__(
        self,
        args: Sequence[_Text | float],
        *,
        cwd: _Text | None = None,
        env: Mapping[str, _Text | float] | None = None,
    ) -> None:
        if not isinstance(args, list | tuple) or not args:
            raise InvalidTypeError(
                "A command is a list of the program and its arguments, such as ['Rscript', "
                f"'model.R', '{{servers}}', '{{seed}}'], not {show(args)}. No shell splits it."
            )
        if not isinstance(env, Mapping | None):
            raise InvalidTypeError(f"env must map names to values, not {show(env)}.")
        if not isinstance(cwd, str | os.PathLike | None):
            raise InvalidTypeError(f"cwd must be the name of a folder, not {show(cwd)}.")
        self._args = [_text(each, "Each part of a command") for each in args]
        self._env = {str(key): _text(value, f"env[{key!r}]") for key, value in (env or {}).items()}
        self._cwd = None if cwd is None else os.path.abspath(os.path.expanduser(cwd))
        templates = [*self._args, *self._env.values()]
        self._fields = {name for each in templates for _, name in _FIELD.findall(each) if name}

    def __repr__(self) -> str:
        return f"Command({self._args!r})"

    def __call__(self, system: Any, rng: np.random.Generator) -> dict[str, Any]:
        """Runs one replication, for a function that works on the outputs further."""
        try:
            return self._run(system, rng, ())
        except _Failed as failure:
            raise SimulatorError(f"The command {failure}") from None

    def _parameters(self, system: Any) -> dict[str, str]:
        """The text of each field that the system fills."""
        own = {str(name): value for name, value in parameters_of(system).items()}
        if clash := self._fields.intersection(own, _OWN_FIELDS):
            name = min(clash)
            raise InvalidValueError(
                f"A command's {{{name}}} is filled in by the study, but {name!r} is also a "
                "parameter of the systems. Rename the parameter."
            )
        own = own or {"system": system}
        for name in sorted(self._fields - {*own, *_OWN_FIELDS}):
            raise InvalidValueError(
                f"The command has {{{name}}}, which {show(system)} has no parameter for. "
                f"{suggestion(name, [*own, *_OWN_FIELDS])} For the braces themselves, write "
                f"{{{{{name}}}}}."
            )
        return {name: _text(own[name], f"{{{name}}}") for name in own if name in self._fields}

    def _run(self, system: Any, rng: np.random.Generator, names: Sequence[str]) -> dict[str, Any]:
        fields = self._parameters(system)
        fields["replication"] = str(getattr(rng.bit_generator.seed_seq, "replication", 0))
        if "seed" in self._fields:
            fields["seed"] = str(integer_seed(rng))

        def filled(template: str) -> str:
            return _FIELD.sub(lambda at: fields[at[2]] if at[2] else f"{{{at[1]}}}", template)

        with contextlib.ExitStack() as stack:
            if "output" in self._fields:
                folder = tempfile.TemporaryDirectory(prefix="simprune-", ignore_cleanup_errors=True)
                fields["output"] = os.path.join(stack.enter_context(folder), "output")
            args = list(map(filled, self._args))
            code, out, err = self._start(
                args, {key: filled(each) for key, each in self._env.items()}
            )
            text = _written(Path(fields["output"])) if "output" in fields else out
        try:
            if code:
                raise _Failed(_ending(code))
            return self._results(text, "output" in fields, names)
        except _Failed as failure:
            shown = {"standard error": err}
            if not (code and err):
                shown |= {"standard output": out, "{output}": (text or "") * ("output" in fields)}
            ends = "".join(map(_ending_of, shown, shown.values()))
            raise _Failed(f"{failure}.\n  {shlex.join(args)}{ends}") from None

    def _start(self, args: list[str], env: dict[str, str]) -> tuple[int, str, str]:
        """The exit code, and the ends of standard output and standard error."""
        # Files, since a pipe stays open for as long as any descendant holds it.
        with tempfile.TemporaryFile(buffering=0) as out, tempfile.TemporaryFile(buffering=0) as err:
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            try:
                code = programs.run(
                    args, cwd=self._cwd, env=os.environ | env if env else None, **streams
                )
            except OSError as error:
                raise _Failed(
                    f"could not be started: {error.strerror}: {error.filename or args[0]!r}. The "
                    "first item must be a program alone, on the PATH or with its folder, and a "
                    f"script needs its interpreter in front.\n  {shlex.join(args)}"
                ) from None
            return code, _tail(out), _tail(err)

    def _results(self, text: str | None, is_file: bool, names: Sequence[str]) -> dict[str, Any]:
        if text is None:
            raise _Failed("ended with exit code 0, but wrote no file at {output}")
        try:
            found = printed.results_in(text, names)
        except outputs.UnusableOutput as error:
            raise _Failed(f"ended with exit code 0, but its result {error.problem}") from None
        if found is None:
            raise _Failed(
                f"ended with exit code 0, but {'wrote' if is_file else 'printed'} no JSON object, "
                f"and no CSV header and row{f', with the outputs {list(names)}' * bool(names)}"
            )
        try:
            outputs.row(found, tuple(names))
        except outputs.UnusableOutput as error:
            raise _Failed(f"ended with exit code 0, but {error.name!r} {error.problem}") from None
        return found


class CommandSimulator(PlainSimulator):
    def __init__(self, command: Command, systems: Systems, settings: Settings) -> None:
        super().__init__(command, systems, settings)
        self._command = command
        self._require_distinct_commands()

    def _require_distinct_commands(self) -> None:
        """Systems may run the same command only where they differ in a known value."""
        known = [each.known for each in self.settings.constraints if each.known is not None]
        priced = {name for each in known if isinstance(each, Mapping) for name in each}
        seen: dict[tuple[Any, ...], int] = {}
        for index, system in enumerate(self._items):
            key = tuple(self._command._parameters(system).items())
            other = self._items[seen.setdefault(key, index)]
            if other is system or any(map(callable, known)):
                continue
            ours, theirs = (parameters_of(each) or {"system": each} for each in (system, other))
            unused = [name for name in ours if repr(ours[name]) != repr(theirs.get(name))]
            if unused and not priced.intersection(unused):
                raise InvalidValueError(
                    f"{self.systems.describe(seen[key])} and {self.systems.describe(index)} would "
                    f"run the same command. Put {{{unused[0]}}} among its arguments."
                )

    def result(self, streams: Streams, system: int, replication: int) -> object:
        names, rng = self.settings.columns, streams.at(system, replication)
        if self.settings.crn and "replication" in self._command._fields:
            # That number is then as good a seed as any, so the stream counts as used.
            integer_seed(rng)
        try:
            return self._command._run(self._items[system], rng, names)
        except _Failed as failure:
            message = f"The command for {self.place(system, replication)}, {failure}\n{KEPT}"
            raise SimulatorError(message, system, replication) from None
        except (OSError, ValueError) as error:
            raise self._raised(system, replication, error) from error


def _text(value: object, what: str) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if not isinstance(value, str | numbers.Number):
        raise InvalidTypeError(f"{what} must be text, a path or a number, not {show(value)}.")
    if "\0" in str(value):
        raise InvalidValueError(f"{what} must have no NUL character, but is {show(value)}.")
    return str(value)


def _ending(code: int) -> str:
    if code > 0:
        return f"ended with exit code {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"


def _written(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return _tail(file)


def _tail(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _SEARCHED, 0))
    content = file.read()
    try:
        return decode(content, None, "")[0]
    except SimpruneError:
        return content.decode(errors="replace")


def _ending_of(title: str, text: str) -> str:
    last = text.strip()[-_SHOWN_CHARACTERS:].splitlines()[-_SHOWN_LINES:]
    lines = "".join(f"\n  {line}" for line in last)
    return f"\nIts {title} ends:{lines}" if lines else ""
