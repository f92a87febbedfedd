"""The main loop of a `Child`."""

import contextlib
import io
import multiprocessing
import os
import pickle
import signal
import sys
from typing import BinaryIO, NoReturn

from . import shipping, worker


class _Ended(BaseException):
    """Unwinds the model, so that its files are closed and its exit handlers run."""


def serve() -> None:
    requests, replies = _opened(sys.argv[1], "rb"), _opened(sys.argv[2], "wb")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    signal.signal(signal.SIGTERM, _break_off)
    with contextlib.suppress(_Ended, EOFError, BrokenPipeError), requests, replies:
        _answer(requests, replies)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _answer(requests: BinaryIO, replies: BinaryIO) -> None:
    def send(*message: object) -> None:
        pickle.dump(message if len(message) > 1 else message[0], replies)
        replies.flush()

    if (setup := pickle.load(requests)) is None:
        return
    sys.argv, key, is_timed, payload = setup
    _act_as_a_worker(key)
    shipment = None
    while (request := pickle.load(requests)) is not None:
        pieces, seconds = request
        try:
            shipment = shipment or shipping.unpack(payload)
            with shipment.settings.applied():
                outcome = worker.run(
                    shipment.simulator, pieces, seconds, send if is_timed else None
                )
        except Exception as error:
            send(f"{type(error).__name__}: {error}")
            continue
        with contextlib.suppress(Exception):
            sys.stdout.flush()
        outcome.memory = _memory()
        send(outcome)


def _break_off(*_: object) -> NoReturn:
    raise _Ended


def _opened(number: str, mode: str) -> BinaryIO:
    descriptor = int(number)
    if sys.platform == "win32":
        import msvcrt

        descriptor = msvcrt.open_osfhandle(descriptor, os.O_BINARY)
    os.set_inheritable(descriptor, False)
    if sys.platform != "win32":

        def let_go() -> None:
            with open(os.devnull, "r+b") as nowhere:
                os.dup2(nowhere.fileno(), descriptor, inheritable=False)

        # A model's fork that held the pipe would hide this process's death.
        os.register_at_fork(after_in_child=let_go)
    return os.fdopen(descriptor, mode)  # type: ignore[return-value]


def _act_as_a_worker(key: bytes) -> None:
    """Models ask `multiprocessing` whether they are in a worker, and use the parent's managers."""
    process = multiprocessing.current_process()
    process.name, process.authkey = f"SimpruneWorker-{os.getpid()}", key
    inside = vars(multiprocessing.process)
    with contextlib.suppress(KeyError, TypeError):
        inside["_parent_process"] = inside["_ParentProcess"]("MainProcess", os.getppid(), None)


def _memory() -> int:
    """In bytes: what is resident now on Linux, and the peak elsewhere."""
    if sys.platform == "win32":
        import ctypes

        # PROCESS_MEMORY_COUNTERS: two 32-bit words, and then the peak working set.
        counters = (ctypes.c_size_t * 10)()
        this_process = ctypes.c_void_p(-1)
        ctypes.WinDLL("kernel32").K32GetProcessMemoryInfo(
            this_process, counters, ctypes.sizeof(counters)
        )
        return int(counters[8 // ctypes.sizeof(ctypes.c_size_t)])
    else:
        import resource

        with contextlib.suppress(OSError), open("/proc/self/statm", "rb") as status:
            return int(status.read().split()[1]) * resource.getpagesize()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else 1024 * peak
