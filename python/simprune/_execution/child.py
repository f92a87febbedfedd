"""A child process that runs one simulator: for `workers=`, and within an executor's workers."""

import contextlib
import io
import math
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterable, Sequence
from time import monotonic
from typing import Any

from simprune._family import APART, Family

from .worker import Outcome, Overran, Piece, WorkerDied

#: A child ends after this long without a task.
_IDLE_SECONDS = 300
#: How long a child may take to write its logs and leave, when idle and when interrupted.
_SECONDS_TO_LEAVE, _SECONDS_TO_BREAK_OFF = 10.0, 1.0
#: A child is renewed once it has grown by this many bytes since its first task.
_LARGEST_LEAK = 300 << 20
_BOOT = f"import sys; sys.path[:] = sys.argv[3:]; from {__package__}.serve import serve; serve()"
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class Child:
    """Serves one study, so that another imports the model's modules afresh.

    `limit` is the seconds that a replication may take, and `threads` its share of the cores.
    """

    def __init__(
        self, payload: bytes, limit: float | None, threads: int, hash_seed: int | None = None
    ) -> None:
        import multiprocessing

        environment = dict(os.environ)
        if "OMP_NUM_THREADS" not in environment:
            environment = dict.fromkeys(_THREAD_LIMITS, str(threads)) | environment
        if hash_seed is not None:
            environment["PYTHONHASHSEED"] = str(hash_seed)
        (their_requests, requests), (replies, their_replies) = os.pipe(), os.pipe()
        self._requests, self._replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")
        try:
            self._process = _start([their_requests, their_replies], environment)
        finally:
            os.close(their_requests)
            os.close(their_replies)
        self._family, self._owner = Family(self._process.pid), os.getpid()
        key = bytes(multiprocessing.current_process().authkey)
        self._unsent: list[object] = [(sys.argv, key, limit is not None, payload)]
        self._limit = limit or math.inf
        self._first_size: int | None = None
        self._is_busy = self._is_leaving = False
        #: When the watcher ends the child, and the replication that is then to blame.
        self._alarm: tuple[float, Overran | None] = (monotonic() + _IDLE_SECONDS, None)
        self._overran: Overran | None = None
        self._ending, self._ended = threading.Lock(), threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return not self._is_leaving and self._process.poll() is None

    def run(self, pieces: Sequence[Piece], seconds: float) -> Outcome:
        self._is_busy, self._alarm = True, (math.inf, None)
        messages, self._unsent = [*self._unsent, (pieces, seconds)], []
        try:
            for message in messages:
                pickle.dump(message, self._requests)
            self._requests.flush()
            # Under a limit, the child announces each replication.
            while isinstance(reply := pickle.load(self._replies), tuple):
                self._alarm = monotonic() + self._limit, Overran(*reply)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            end([self])
            code = self._process.returncode
            raise self._overran or WorkerDied(f"The process ended with code {code}.") from None
        self._is_busy, self._alarm = False, (monotonic() + _IDLE_SECONDS, None)
        if not isinstance(reply, Outcome):
            end([self])
            raise RuntimeError(reply)
        self._first_size = self._first_size or reply.memory
        if reply.memory > self._first_size + _LARGEST_LEAK:
            end([self])
        return reply

    def _watch(self) -> None:
        while not self._ended.wait(min(max(self._limit / 10, 0.01), 1.0)):
            due, overran = self._alarm
            if monotonic() > due:
                self._overran = overran
                end([self])

    def _ask_to_leave(self) -> None:
        with self._ending:
            if self._is_leaving:
                return
            self._is_leaving = True
            patience = _SECONDS_TO_BREAK_OFF if self._is_busy else _SECONDS_TO_LEAVE
            self._gone_by = monotonic() + patience
            if self._is_busy:
                self._family.ask_to_end()
                return
            with contextlib.suppress(OSError):
                pickle.dump(None, self._requests)
                self._requests.flush()

    def _await_leaving(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(max(self._gone_by - monotonic(), 0))

    def _kill(self) -> None:
        with self._ending:
            if self._ended.is_set():
                return
            self._is_leaving = True
            self._family.kill()
            self._process.wait()
            for pipe in (self._requests, self._replies):
                with contextlib.suppress(OSError):
                    pipe.close()
            self._ended.set()


def end(children: Iterable[Child]) -> None:
    """Lets them leave in good order, and then kills what is left of them and their descendants."""
    # A fork of this process has copies of these objects, and no say over the children.
    own = [child for child in list(children) if child._owner == os.getpid()]
    try:
        for child in own:
            child._ask_to_leave()
        for child in own:
            child._await_leaving()
    finally:
        for child in own:
            child._kill()


def _start(pipes: list[int], environment: dict[str, str]) -> "subprocess.Popen[bytes]":
    """The pipes are apart from the standard streams, which belong to the model."""
    options: dict[str, Any] = {"stdout": _destination(sys.stdout, 1), **APART}
    options["stderr"] = _destination(sys.stderr, 2)
    if sys.platform == "win32":
        import msvcrt

        pipes = [msvcrt.get_osfhandle(pipe) for pipe in pipes]
        for handle in pipes:
            os.set_handle_inheritable(handle, True)
        options["startupinfo"] = subprocess.STARTUPINFO(lpAttributeList={"handle_list": pipes})
    else:
        options["pass_fds"] = pipes
    flags: list[str] = getattr(subprocess, "_args_from_interpreter_flags", list)()
    command = [sys.executable, *flags, "-c", _BOOT, *map(str, [*pipes, *sys.path])]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment, **options)


def _destination(stream: object, usual: int) -> int | None:
    """The descriptor behind one of this process's streams; None inherits the usual one."""
    if isinstance(stream, io.TextIOWrapper):
        with contextlib.suppress(OSError, ValueError):
            return None if stream.fileno() == usual else stream.fileno()
    return 2 if usual == 1 and stream is sys.stderr else None
