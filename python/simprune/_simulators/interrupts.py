"""Notices Ctrl-C and other requests to stop, even where a model catches them and carries on."""

import contextlib
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

_STOPS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
#: What a handler has raised while it was watched. A replication that ends after that was cut short.
raised: list[BaseException] = []


class _Watched:
    def __init__(self, handler: Callable[..., object]) -> None:
        self.func = handler

    def __call__(self, *arguments: Any) -> None:
        try:
            self.func(*arguments)
        except BaseException as stop:
            raised.append(stop)
            raise


@contextlib.contextmanager
def watching() -> Iterator[None]:
    if not _is_main_thread():
        yield
        return
    handlers = {number: signal.getsignal(number) for number in _STOPS}
    ours = {
        number: _Watched(handler)
        for number, handler in handlers.items()
        if callable(handler) and not isinstance(handler, _Watched)
    }
    try:
        for number, watched in ours.items():
            signal.signal(number, watched)
        yield
    finally:
        for number, watched in ours.items():
            # The model may have put its own in place.
            present: object = signal.getsignal(number)
            if present is watched:
                signal.signal(number, ours[number].func)
        if ours:
            raised.clear()


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Holds requests to stop back until a change is whole."""
    handlers = {number: signal.getsignal(number) for number in _STOPS if _is_main_thread()}
    held = {number: handler for number, handler in handlers.items() if callable(handler)}
    came: list[tuple[int, Any]] = []
    try:
        for number in held:
            signal.signal(number, lambda *arguments: came.append(arguments))
        yield
    finally:
        for number, handler in held.items():
            signal.signal(number, handler)
        for number, frame in came:
            held[number](number, frame)


def raise_again() -> None:
    """Signals interrupt the main thread alone, so other threads' replications are whole."""
    if raised and _is_main_thread():
        stop = raised[0]
        raised.clear()
        raise stop


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def came_from_a_signal(exit: SystemExit) -> bool:
    """A handler that ends the program runs inside whatever replication is under way."""
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    codes = {getattr(getattr(each, "func", each), "__code__", None) for each in handlers}
    return any(frame.f_code in codes for frame, _ in traceback.walk_tb(exit.__traceback__))
