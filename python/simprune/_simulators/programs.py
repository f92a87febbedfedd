"""Runs a program so that nothing it starts outlives it, or this process."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

_SECONDS_TO_TIDY_UP = 0.5

if sys.platform == "win32":

    def run(args: Sequence[str], **options: Any) -> int:
        from simprune._family import APART, Family

        with subprocess.Popen(args, **options, **APART) as program:
            family = Family(program.pid)
            try:
                # Only a wait with a limit lets Ctrl-C through.
                while program.poll() is None:
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        program.wait(0.1)
                return program.returncode
            finally:
                family.kill()

else:
    import fcntl

    from simprune._family import APART, GUARD, signal_session

    # It reads the program's session, and ends that when its input closes, as when this process is
    # killed. Python takes ten times as long to start, so it is only called on then.
    _WATCH = 'read session; read line; exec "$@" -1 $session'

    def run(args: Sequence[str], **options: Any) -> int:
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
                program = subprocess.Popen(args, **options, **APART)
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
