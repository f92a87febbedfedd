"""Runs a program so that nothing it starts outlives it, or this process."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

_SECONDS_TO_TIDY_UP = 0.5


def _with(additions: Mapping[str, str]) -> dict[str, str] | None:
    return {**os.environ, **additions} if additions else None


if sys.platform == "win32":
    import errno

    from simprune._family import APART, Family

    _RUNNABLE = (".com", ".exe", ".bat", ".cmd")
    #: A command as it would be typed.
    typed = subprocess.list2cmdline

    def run(args: Sequence[str], cwd: str | None, env: Mapping[str, str], **streams: Any) -> int:
        if cwd is not None and not os.path.isdir(cwd):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), cwd)
        # Names ignore case here, and os.environ has them in capitals.
        env = {name.upper(): value for name, value in env.items()}
        args = [_located(args[0], cwd or os.curdir, env.get("PATH", "")), *args[1:]]
        with subprocess.Popen(args, cwd=cwd, env=_with(env), **streams, **APART) as program:
            family = Family(program.pid)
            try:
                # Only a wait with a limit lets Ctrl-C through.
                while program.poll() is None:
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        program.wait(0.1)
                return program.returncode
            finally:
                family.kill()

    def _located(name: str, cwd: str, path: str) -> str:
        """Windows itself looks in this process's folder and PATH, and not in the program's."""
        is_bare = not os.path.dirname(name)
        endings = [""] if name.lower().endswith(_RUNNABLE) else _RUNNABLE
        for folder in ["", *path.split(os.pathsep)] if is_bare else [""]:
            place = os.path.abspath(os.path.join(cwd, folder.strip('"'), name))
            for ending in endings:
                if os.path.isfile(place + ending):
                    return place + ending
        return name if is_bare else place

else:
    import fcntl
    import shlex

    from simprune._family import APART, GUARD, signal_session

    # It reads the program's session, and ends that when its input closes, as when this process is
    # killed. Python takes ten times as long to start, so it is only called on then.
    _WATCH = 'read session; read line; exec "$@" -1 $session'
    typed = shlex.join

    def run(args: Sequence[str], env: Mapping[str, str], **options: Any) -> int:
        """The exit code, or minus the signal that ended it."""
        # A program that opens /dev/stdout again empties the file, and must not write over itself.
        for name in ("stdout", "stderr"):
            fcntl.fcntl(options[name], fcntl.F_SETFL, os.O_APPEND)
        # The guard knows the program by this file, which is theirs alone, until it is told.
        streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        streams["stderr"], program = options["stderr"], None
        with subprocess.Popen(
            ["/bin/sh", "-c", _WATCH, "guard", *GUARD], bufsize=0, **streams, **APART
        ) as guard:
            try:
                program = subprocess.Popen(args, env=_with(env), **options, **APART)
                assert guard.stdin is not None
                guard.stdin.write(b"%d\n" % program.pid)
                return program.wait()
            finally:
                if program is not None:
                    _end(program)
                    guard.kill()

    def _end(program: "subprocess.Popen[bytes]") -> None:
        if program.returncode is None:
            signal_session(program.pid, signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                program.wait(_SECONDS_TO_TIDY_UP)
        signal_session(program.pid, signal.SIGKILL)
        program.wait()
