"""Lists the replications that a simulator outside Python should run next."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from simprune import _tables
from simprune._asked.history import request_of
from simprune._asked.requests import Best, Compare, Replicate
from simprune._errors import InvalidTypeError
from simprune._execution.runners import consume_held
from simprune._kernel import FrontierTooLarge, Goal, Kernel
from simprune._state.ledger import Ledger
from simprune._types import Ints
from simprune._validate import show

from . import agreement
from .replacing import require_nothing_to_lose
from .tell import require_external, seeds

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 1_000_000
#: Under a known objective, the systems tried at once; they double with each round trip.
_LEAST_LOOKAHEAD = 4


def ask(ledger: Ledger, path: str | os.PathLike[str] | None = None) -> "pd.DataFrame":
    require_external(ledger)
    if path is None:
        return _runs(ledger)
    if not _tables.is_path(path):
        raise InvalidTypeError(f"path must be the name of a file, not {show(path)}.")
    runs = _runs(ledger)
    require_nothing_to_lose(ledger, path)
    _tables.write_csv(runs, path)
    return runs


def _runs(ledger: Ledger) -> "pd.DataFrame":
    import pandas as pd

    wanted = dict(_wanted(ledger))
    indices = np.array(list(wanted), dtype=np.int64)
    numbers = np.concatenate([np.empty(0, np.int64), *wanted.values()])
    parameters = agreement.parameters(ledger, indices)
    rows = np.repeat(np.arange(len(wanted)), [len(each) for each in wanted.values()])
    frame = pd.DataFrame({**ledger.systems.columns(indices), **parameters}).take(rows)
    return frame.assign(
        replication=numbers, seed=seeds(ledger, indices[rows], numbers)
    ).reset_index(drop=True)


def _wanted(ledger: Ledger) -> Iterator[tuple[int, Ints]]:
    """Each system with the numbers of its next replications. Works on a copy of the state."""
    calls = ledger.calls()
    if not calls or calls[-1].complete:
        return
    kernel, request = ledger.kernel.copy(), request_of(calls[-1])
    run = ledger.start(request, on=kernel)
    try:
        waiting = consume_held(run, ledger.runs, np.ones_like(ledger.active))
    except FrontierTooLarge:
        return
    if isinstance(request, Best) and (plans := ledger.systems.levels) is not None:
        # The next round hangs on this one, so this one is asked for whole.
        ends = {tuple(leg["plan"]): leg["count"] for leg in ledger.legs(request)}
        for system in waiting.tolist():
            wanted = range(kernel.count(system), ends[plans[system]])
            yield from _lacking(ledger, system, wanted[: _MOST_ROWS // len(waiting) + 1])
        return
    if isinstance(request, Best | Compare) and len(waiting):
        # It takes small steps and few systems at a time, so the forecast uses all that is told.
        held_up = kernel.counts()
        _consume_all(ledger, kernel)
        run, waiting = (
            ledger.start(request, on=kernel),
            waiting[kernel.counts()[waiting] == held_up[waiting]],
        )
    counts = kernel.counts()
    forecast = run.project(lookahead=max(_LEAST_LOOKAHEAD, int(np.count_nonzero(counts))))
    first_stage, batch = ledger.settings.first_stage, ledger.settings.batch
    # The floor saves round trips; the cap limits the harm of an early, noisy forecast.
    floor, cap = np.maximum(counts / 3, first_stage / 2), 3 * counts + first_stage
    sizes = np.ceil(np.clip(forecast - counts, floor, cap) / batch) * batch
    sizes = np.where(counts < first_stage, first_stage - counts, sizes)
    if isinstance(request, Replicate):
        sizes = request.counts(len(counts)) - counts
    sizes *= (forecast > counts) | np.isin(np.arange(len(counts)), waiting)
    sizes = np.ceil(sizes * min(1.0, _MOST_ROWS / max(sizes.sum(), 1)))
    for system in np.flatnonzero(sizes).tolist():
        wanted = range(counts[system], int(counts[system] + sizes[system]))
        yield from _lacking(ledger, system, wanted)


def _lacking(ledger: Ledger, system: int, wanted: range) -> Iterator[tuple[int, Ints]]:
    if gaps := ledger.runs.lacking(system, wanted):
        yield system, np.concatenate([np.arange(gap.start, gap.stop) for gap in gaps])


def _consume_all(ledger: Ledger, kernel: Kernel) -> None:
    everyone = np.ones_like(ledger.active)
    run = kernel.start(Goal.reach([2**60]), everyone, None)
    consume_held(run, ledger.runs, everyone.copy())
