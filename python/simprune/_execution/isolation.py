"""Runs an executor's tasks in child processes of its workers.

A Dask worker draws from Python's global `random` whenever it sends a message. In its process, a
model that seeds that generator, as Ciw does, would not give the same replication twice. And under
`replication_timeout`, only a process of our own can be ended.
"""

import atexit
import threading
from collections import OrderedDict
from collections.abc import Sequence

from . import worker
from .child import Child, end
from .worker import Outcome, Piece

#: Idle children of other studies that are kept when one more starts.
_MOST_SPARE = 1

_lock = threading.Lock()
_payloads: OrderedDict[str, bytes] = OrderedDict()
#: Each child with the token of its study.
_idle: dict[Child, str] = {}
_busy: dict[Child, str] = {}
atexit.register(lambda: end([*_idle, *_busy]))


def run_cached(
    token: str, payload: bytes | None, pieces: Sequence[Piece], seconds: float, limit: float | None
) -> Outcome | None:
    """As `worker.run_cached`, with a child for each task under way."""
    with _lock:
        if (child := _child_for(token, payload, limit)) is None:
            return None
        _busy[child] = token
    try:
        return child.run(pieces, seconds)
    finally:
        with _lock:
            del _busy[child]
            if child.is_alive:
                _idle[child] = token


def _child_for(token: str, payload: bytes | None, limit: float | None) -> Child | None:
    for child, served in reversed(_idle.items()):
        if served == token and child.is_alive:
            del _idle[child]
            return child
    if (payload := worker.recall(_payloads, token, payload, bytes)) is None:
        return None
    while len(_idle) > _MOST_SPARE:
        del _idle[oldest := next(iter(_idle))]
        end([oldest])
    return Child(payload, limit, threads=1)


def dismiss(token: str) -> None:
    """Ends the children of one study, stuck or not."""
    with _lock:
        _payloads.pop(token, None)
        children = [child for child, served in (_idle | _busy).items() if served == token]
        for child in children:
            _idle.pop(child, None)
    end(children)


async def dismiss_on_dask(token: str) -> None:
    """Dask runs this in its event loop, which must not wait."""
    import asyncio

    await asyncio.to_thread(dismiss, token)
