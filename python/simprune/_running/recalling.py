"""Gives a study's runs again: from the store, and from the simulator where that lacks them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simprune._errors import GuaranteeWarning, InvalidValueError, warn
from simprune._execution import Piece
from simprune._execution.runners import consume_held
from simprune._kernel import BadObservation, Goal
from simprune._simulators.base import SourceSimulator, first_unacceptable
from simprune._state.runs import RunStore
from simprune._types import Floats, Ints

from .engine import Engine

#: A frame of so many takes gigabytes.
_MOST_RUNS = 50_000_000
#: Replications that a worker is given at once.
_PIECE = 64
#: The longest that a built-in model may take to make runs again unasked, at the pace it has kept.
_MOST_SECONDS = 5


class Recalled(NamedTuple):
    """A row for each consumed replication that could be had."""

    systems: Ints
    replications: Ints
    names: Sequence[str]
    values: Floats
    #: By system, the replications that could not.
    lacking: dict[int, list[range]]


def observations(engine: Engine, system: int, start: int, count: int) -> Floats:
    """In replications, with the kernel's columns."""
    runs, simulator = engine.ledger.runs, engine.simulator
    rows = runs.values(system, start, count)
    if gaps := runs.lacking(system, range(start, start + count)):
        with engine.simulating(lambda: [system]):
            for gap in gaps:
                rows[gap.start - start : gap.stop - start] = simulator.read(
                    system, gap.start, len(gap)
                )
    if (bad := first_unacceptable(rows, engine.ledger.settings)) is not None:
        error = simulator.bad_value(system, start + bad[0], bad[1], float(rows[bad]))
        raise error from error.__cause__
    return rows


def consumed(engine: Engine, chosen: Sequence[int] | None) -> Recalled:
    simulator = engine.simulator
    can_repeat = simulator.can_simulate or isinstance(simulator, SourceSimulator)
    return _recalled(engine, chosen, engine.ledger.kernel.counts(), can_repeat)


def at_hand(engine: Engine, chosen: Sequence[int] | None, most: int = _MOST_RUNS) -> Recalled:
    """Each system's first `most`, as far as they can be had soon and without the user's code."""
    ledger, simulator = engine.ledger, engine.simulator
    counts = np.minimum(ledger.kernel.counts(), most)
    share = counts[slice(None) if chosen is None else list(chosen)].sum() / (
        ledger.kernel.total or 1
    )
    seconds = share * sum(step.seconds for step in ledger.history)
    is_quick = ledger.supply.is_recorded or seconds < _MOST_SECONDS
    is_ours = isinstance(simulator, SourceSimulator) and not simulator.runs_user_code
    return _recalled(engine, chosen, counts, is_ours and is_quick)


def _recalled(
    engine: Engine, chosen: Sequence[int] | None, counts: Ints, can_repeat: bool
) -> Recalled:
    ledger = engine.ledger
    systems = np.flatnonzero(counts) if chosen is None else np.array(chosen, np.int64)
    if (total := int((counts := counts[systems]).sum())) > _MOST_RUNS:
        raise InvalidValueError(
            f"These systems have {total:,} runs, and a table holds at most {_MOST_RUNS:,}. Ask for "
            "a few at a time, as in study.runs([0, 1])."
        )
    wanted = list(zip(systems.tolist(), counts.tolist(), strict=True))
    lacking = {
        each: gaps for each, count in wanted if (gaps := ledger.runs.lacking(each, range(count)))
    }
    simulator = engine.simulator
    if isinstance(simulator, SourceSimulator) and not simulator.runs_user_code:
        # A paired study keeps these too, but only the outputs that it constrains.
        lacking = {system: [range(count)] for system, count in wanted if count}
    again = RunStore(ledger.runs.columns, ledger.runs.names[len(ledger.runs.columns) :])
    if lacking and can_repeat:
        _run_again(engine, lacking, again)
        lacking = {}
    values, starts = np.full((total, len(again.names)), np.nan), np.cumsum(counts) - counts
    for (system, count), start in zip(wanted, starts.tolist(), strict=True):
        for runs in (ledger.runs, again):
            runs.store.read_into(system, 0, values[start : start + count])
    held = ~np.isnan(values[:, 0]) if lacking else slice(None)
    replications = np.arange(total) - np.repeat(starts, counts)
    return Recalled(
        np.repeat(systems, counts)[held], replications[held], again.names, values[held], lacking
    )


def _run_again(engine: Engine, lacking: dict[int, list[range]], again: RunStore) -> None:
    """A simulator whose runs are always kept pays for these once."""
    ledger, simulator = engine.ledger, engine.simulator
    is_kept = simulator.runs_user_code and simulator.most_kept is None
    size = _PIECE if is_kept else _MOST_RUNS
    pieces = [
        Piece(system, start, min(start + size, gap.stop))
        for system, gaps in lacking.items()
        for gap in gaps
        for start in gap[::size]
    ]
    with engine.simulating(lambda: lacking):
        found = engine.execution.replay(pieces, math.inf) if is_kept else [None] * len(pieces)
        for (system, start, stop), rows in zip(pieces, found, strict=True):
            # A replication that failed is run here, to say why.
            again.add(system, start, rows or simulator.rows(system, start, stop - start))
    if not simulator.runs_user_code:
        return
    if (other := _first_with_other_runs(engine, list(lacking), again)) is not None:
        warn(
            GuaranteeWarning(
                f"The study did not keep the runs of {ledger.systems.describe(other)}, and the "
                "simulator now gives others than those that it used. The table shows the new ones."
            )
        )
    elif is_kept:
        for system, start, stop in pieces:
            ledger.runs.add(system, start, again.rows(system, start, stop - start))
        if engine.file is not None and engine.file.database.is_open:
            engine.save()


def _first_with_other_runs(engine: Engine, systems: list[int], again: RunStore) -> int | None:
    ledger = engine.ledger
    counts, scope = ledger.kernel.counts(), np.isin(np.arange(len(ledger.systems)), systems)
    for system in systems:
        for held in ledger.runs.held(system):
            again.add(system, held.start, ledger.runs.rows(system, held.start, len(held)))
    scratch = ledger.settings.new_kernel(len(counts))
    try:
        consume_held(scratch.start(Goal.reach(counts.tolist()), scope, None), again, scope.copy())
    except BadObservation as bad:
        return int(bad.args[0])
    for position in ledger.settings.output_positions:
        old, new = (each.field("mean", position) for each in (ledger.kernel, scratch))
        rounding = ledger.settings.constraints[position].tolerance / 1e4
        if (differs := scope & ~np.isclose(old, new, 1e-9, rounding, equal_nan=True)).any():
            return int(np.argmax(differs))
    return None
