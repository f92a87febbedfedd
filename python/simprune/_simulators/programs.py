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

    # It leads the program's process group, and ends that when its input closes: so also when this
    # process is killed, as a worker is. A guard in Python would take ten times as long to start.
    _GUARD = ["/bin/sh", "-c", "trap '' TERM HUP; read line; kill -s KILL 0"]

    def run(args: Sequence[str], **options: Any) -> int:
        """The exit code, or minus the signal that ended it."""
        # A program that opens /dev/stdout again empties the file, and must not write over itself.
        for name in ("stdout", "stderr"):
            fcntl.fcntl(options[name], fcntl.F_SETFL, os.O_APPEND)
        nowhere, program = subprocess.DEVNULL, None
        with subprocess.Popen(
            _GUARD, env={}, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere, process_group=0
        ) as guard:
            try:
                program = subprocess.Popen(args, process_group=guard.pid, **options)
                return program.wait()
            finally:
                if program is not None and program.returncode is None:
                    _signal(guard.pid, signal.SIGTERM)
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        program.wait(_SECONDS_TO_TIDY_UP)
                _signal(guard.pid, signal.SIGKILL)
                if program is not None:
                    program.kill()
                    program.wait()

    def _signal(group: int, number: int) -> None:
        with contextlib.suppress(OSError):
            os.killpg(group, number)
