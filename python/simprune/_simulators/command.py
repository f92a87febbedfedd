"""Any program as the simulator."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
import uuid
import weakref
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from simprune._asked.settings import Settings
from simprune._asked.systems import Systems, parameters_of
from simprune._doubts import simulator_doubts
from simprune._errors import (
    GuaranteeWarning,
    InvalidTypeError,
    InvalidValueError,
    SimpruneError,
    SimulatorError,
    warn,
)
from simprune._tables.decoding import decode
from simprune._validate import show

from . import outputs, placeholders, printed, programs
from .base import KEPT, Simulator
from .python import PlainSimulator
from .streams import Streams, integer_seed

#: Results are looked for in this many bytes at the end.
_SEARCHED = 2**20
_SHOWN_LINES, _SHOWN_CHARACTERS = 15, 2000
_STREAMS = ("standard error", "standard output")
_Text = str | os.PathLike[str]


class _Failed(SimulatorError):
    """Its message goes on from "The command", and has yet to be given a place."""


class Command:
    """A program that runs one replication each time it is started.

    `args` is a list: the program, then its arguments. In it and in the values of `env`, `{seed}`,
    `{replication}`, `{output}` and the system's parameters, such as `{servers}`, are filled in;
    `{system}` is a system that is a number or text, `{speed:.2f}` has a format, and `{{name}}`
    gives `{name}`. No shell reads them. `cwd` is the folder to run in, and `env` adds to the
    environment.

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
        self._args = [placeholders.text(each, "Each part of a command") for each in args]
        self._env = {
            str(key): placeholders.text(value, f"env[{key!r}]")
            for key, value in (env or {}).items()
        }
        self._cwd = None if cwd is None else os.path.abspath(os.path.expanduser(cwd))

    def __repr__(self) -> str:
        return f"Command({self._args!r})"

    def __call__(self, system: Any, rng: np.random.Generator) -> dict[str, Any]:
        """Runs one replication, for a function that works on the outputs further."""
        try:
            return self._run(system, rng, ())
        except _Failed as failure:
            raise SimulatorError(f"The command {failure}") from None

    @property
    def _templates(self) -> tuple[str, ...]:
        return (*self._args, *self._env.values())

    def _uses(self, name: str) -> bool:
        """Whether it has one of the fields that the study fills."""
        return any(each.name == name for each in placeholders.fields(self._templates, ()).values())

    def _parameters(self, system: Any) -> dict[str, str]:
        """The text of each field that the system fills."""
        own = _values_of(system)
        placeholders.require_fillable(self._templates, own, system)
        return {
            inner: placeholders.text_of(field, own[field.name])
            for inner, field in placeholders.fields(self._templates, own).items()
            if field.name in own
        }

    def _filled(
        self, system: Any, rng: np.random.Generator, output: str
    ) -> tuple[list[str], dict[str, str]]:
        """The arguments, and the additions to the environment."""
        texts, own = self._parameters(system), _values_of(system)
        values = {
            "replication": getattr(rng.bit_generator.seed_seq, "replication", 0),
            "seed": integer_seed(rng) if self._uses("seed") else None,
            "output": output,
        }
        for inner, field in placeholders.fields(self._templates, ()).items():
            if field.name in values:
                texts[inner] = placeholders.text_of(field, values[field.name])
        return [placeholders.filled(each, texts, own) for each in self._args], {
            key: placeholders.filled(each, texts, own) for key, each in self._env.items()
        }

    def _run(
        self, system: Any, rng: np.random.Generator, names: Sequence[str], log: str | None = None
    ) -> dict[str, Any]:
        """Every output that the program gave. Only those in `names` must be numbers."""
        is_file, output = self._uses("output"), ""
        with contextlib.ExitStack() as stack:
            if is_file:
                folder = tempfile.TemporaryDirectory(prefix="simprune-", ignore_cleanup_errors=True)
                output = os.path.join(stack.enter_context(folder), "output")
            args, env = self._filled(system, rng, output)
            code, out, err = self._start(args, env, log)
            text = _written(Path(output)) if is_file else out
        try:
            if code:
                raise _Failed(_ending(code))
            return self._results(text, is_file, names)
        except _Failed as failure:
            shown = {"standard error": err}
            if not (code and err):
                shown |= {"standard output": out, "{output}": (text or "") * is_file}
            ends = "".join(map(_ending_of, shown, shown.values()))
            raise _Failed(f"{failure}.\n  {programs.typed(args)}{ends}") from None

    def _start(self, args: list[str], env: dict[str, str], log: str | None) -> tuple[int, str, str]:
        """The exit code, and the ends of standard output and standard error."""
        with _capturing(log) as (err, out):
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            try:
                code = programs.run(args, cwd=self._cwd, env=env, **streams)
            except OSError as error:
                raise _Failed(
                    f"could not be started: {error.strerror}: {error.filename or args[0]!r}. The "
                    "first item must be a program alone, on the PATH or with its folder, and a "
                    f"script needs its interpreter in front.\n  {programs.typed(args)}"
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
        #: The folder where workers keep what their programs print, in case they are ended.
        self._logs: str | None = None
        # The number may as well name a file or a row of input, so it cannot be changed.
        self.may_seed_by_number = command._uses("replication") and not command._uses("seed")
        self._take_on(systems)

    def extend(self, systems: Systems) -> None:
        self._take_on(systems)
        super().extend(systems)

    def _take_on(self, systems: Systems) -> None:
        self._require_distinct_commands(systems)
        if self.may_seed_by_number and (added := [*range(self.settings.founders, len(systems))]):
            self.data_doubts = [(simulator_doubts.SEEDED_BY_NUMBER, None, added)]

    def __reduce__(self) -> tuple[Any, ...]:
        if self._logs is None:
            with contextlib.suppress(OSError):
                self._logs = tempfile.mkdtemp(prefix="simprune-")
                weakref.finalize(self, _remove_own, self._logs, os.getpid())
        return *super().__reduce__(), {"_logs": self._logs}

    def left_behind(self, system: int, replication: int) -> str:
        """The command of a replication that was ended, and the ends of what it had printed."""
        rng = self.streams().at(system, replication)
        args, _ = self._command._filled(self._items[system], rng, "{output}")
        ends = {}
        with contextlib.suppress(OSError):
            paths = Path(self._logs).glob(f"{system}-{replication}-*") if self._logs else ()
            for path in sorted(paths, key=os.path.getmtime):
                ends[path.suffix[1:]] = _written(path) or ""
        shown = (_ending_of(title, ends.get(title, "")) for title in _STREAMS)
        return f"\n  {programs.typed(args)}{''.join(shown)}\n"

    def _require_distinct_commands(self, systems: Systems) -> None:
        """Systems may run the same command only where they differ in a known value."""
        known = [each.known for each in self.settings.constraints if each.known is not None]
        priced = {name for each in known if isinstance(each, Mapping) for name in each}
        seen: dict[tuple[Any, ...], int] = {}
        for index, system in enumerate(systems.items):
            key = tuple(self._command._parameters(system).items())
            other = systems.items[seen.setdefault(key, index)]
            if other is system or any(map(callable, known)):
                continue
            ours, theirs = (parameters_of(each) or {"system": each} for each in (system, other))
            unused = [name for name in ours if repr(ours[name]) != repr(theirs.get(name))]
            if unused and not priced.intersection(unused):
                raise InvalidValueError(
                    f"{systems.describe(seen[key])} and {systems.describe(index)} would "
                    f"run the same command. Put {{{unused[0]}}} among its arguments."
                )

    def result(self, streams: Streams, system: int, replication: int) -> object:
        names, rng = self.settings.columns, streams.at(system, replication)
        if self.settings.crn and self._command._uses("replication"):
            # That number is then as good a seed as any, so the stream counts as used.
            integer_seed(rng)
        log = self._logs and os.path.join(self._logs, f"{system}-{replication}")
        try:
            return self._command._run(self._items[system], rng, names, log)
        except _Failed as failure:
            message = f"The command for {self.place(system, replication)}, {failure}\n{KEPT}"
            raise SimulatorError(message, system, replication) from None
        except (OSError, ValueError) as error:
            raise self._raised(system, replication, error) from error


def warn_if_pilot_repeats(simulator: Simulator) -> None:
    if isinstance(simulator, CommandSimulator) and simulator.may_seed_by_number:
        warn(
            GuaranteeWarning(
                "The command has {replication} and no {seed}. If it seeds itself with that "
                "number, the pilot repeats the study's own runs, and an n0 or a tolerance chosen "
                "from this forecast voids the guarantee. Seed the program with {seed}."
            )
        )


def _values_of(system: Any) -> dict[str, Any]:
    return {str(name): value for name, value in parameters_of(system).items()} or {"system": system}


def _remove_own(folder: str, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _capturing(log: str | None) -> Iterator[list[IO[bytes]]]:
    """Files for `_STREAMS`, since a pipe stays open for as long as any descendant holds it.

    If the folder of `log` is at hand, they are named after it and outlast an interruption.
    """
    paths, files = [], []
    with contextlib.ExitStack() as stack:
        for title in _STREAMS:
            if log and os.access(os.path.dirname(log), os.W_OK):
                paths.append(f"{log}-{uuid.uuid4().hex}.{title}")
                files.append(stack.enter_context(open(paths[-1], "x+b", buffering=0)))
            else:
                files.append(stack.enter_context(tempfile.TemporaryFile(buffering=0)))
        yield list(files)
    for path in paths:
        with contextlib.suppress(OSError):
            os.unlink(path)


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
