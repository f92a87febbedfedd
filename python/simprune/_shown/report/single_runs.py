"""A study's single runs, for the report: how they spread, and all of them to save as CSV."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from simprune._asked.constraints import Constraint
from simprune._running import recalling
from simprune._running.engine import Engine
from simprune._shown.results import runs
from simprune._simulators.external import MissingSimulator
from simprune._tables.writing import csv_text
from simprune._types import Floats
from simprune._words import counted

from .packing import packed

#: Runs times outputs. So many add 2.7 MB to a page.
MOST_SAVED = 250_000
#: Of each system, for its spread.
_MOST_DRAWN = 20_000
_BINS = 48
#: A run is far out if it lies beyond the middle 80% by so many times their range. One in 7,000 of
#: an exponential output does.
_FAR = 3
_CSV_LINE = re.compile(r'((?:"[^"]*"|[^"\n])*)\n')


def spread(engine: Engine, systems: Sequence[int]) -> dict[str, Any]:
    ledger = engine.ledger
    held = recalling.at_hand(engine, systems, _MOST_DRAWN)
    # The first run alone is what an older study file holds.
    own = {each: rows for each in systems if len(rows := held.values[held.systems == each]) > 1}
    counts, measures = ledger.kernel.counts(), []
    for constraint in ledger.settings.outputs if own else ():
        values = {each: _measured(constraint, held.names, rows) for each, rows in own.items()}
        measures.append({"constraint": ledger.settings.position(constraint.name)})
        measures[-1] |= _histograms(constraint, values)
    drawn, total = sum(map(len, own.values())), int(counts[list(systems)].sum())
    note = ""
    if len(held.systems) < np.minimum(counts[list(systems)], _MOST_DRAWN).sum():
        part = f"only {drawn:,}" if drawn else "none"
        note = f"This page has {part} of these systems' {counted(total, 'run')}. {_way(engine)}"
    elif counts[list(systems)].max(initial=0) > _MOST_DRAWN:
        note = f"Each system's first {_MOST_DRAWN:,} runs are drawn."
    return {"measures": measures, "runs": {each: len(own[each]) for each in own}, "note": note}


def _measured(constraint: Constraint, names: Sequence[str], rows: Floats) -> Floats:
    values = rows[:, names.index(constraint.name)]
    if constraint.per is None:
        return values
    with np.errstate(all="ignore"):
        ratios = values / rows[:, names.index(constraint.per)]
    return np.asarray(ratios[np.isfinite(ratios)])


def _histograms(constraint: Constraint, values: dict[int, Floats]) -> dict[str, Any]:
    """On one scale that leaves out no run, since the rare ones are the point."""
    pooled = np.concatenate([*values.values()])
    low, high = (float(pooled.min()), float(pooled.max())) if len(pooled) else (0.0, 0.0)
    is_whole = bool((pooled == np.round(pooled)).all()) and max(-low, high) < 1e12
    if is_whole:
        width = np.ceil((high - low + 1) / _BINS)
        start, bins = low - 0.5, int((high - low) // width) + 1
    else:
        width = (high - low) / _BINS or max(constraint.tolerance / 4, abs(low) * 1e-9)
        start, bins = (low, _BINS) if low < high else (low - width / 2, 1)

    def histogram(own: Floats) -> list[int]:
        places = np.minimum((own - start) // width, bins - 1).astype(np.int64)
        return list(map(int, np.bincount(places, minlength=bins)))

    is_binary = bool(is_whole and low >= 0 and high <= 1 and constraint.per is None)
    rows = []
    for system, own in values.items():
        if len(own):
            far = own[:0] if is_binary else _far_out(constraint, own)
            ends = np.quantile(own, [0, 0.05, 0.5, 0.95, 1], method="nearest")
            rows.append(
                {
                    "system": system,
                    "runs": len(own),
                    "bins": histogram(own),
                    "farBins": histogram(far),
                    "farMean": float(far.mean()) if len(far) else None,
                    "quantiles": ends.tolist(),
                    "ones": int(np.count_nonzero(own == 1)),
                }
            )
    return {"start": start, "width": float(width), "isBinary": is_binary, "rows": rows}


def _far_out(constraint: Constraint, values: Floats) -> Floats:
    """On the bad side alone."""
    badness = constraint._mirrored(values)
    low, high = np.quantile(badness, [0.1, 0.9], method="lower").tolist()
    return np.asarray(values[badness > high + _FAR * max(high - low, constraint.tolerance)])


def to_save(engine: Engine) -> dict[str, Any]:
    """The page writes the numbers out, which is quicker and smaller than holding their digits."""
    ledger, total = engine.ledger, engine.ledger.kernel.total
    if not total:
        return {"note": "No run has been made yet."}
    first = recalling.at_hand(engine, [int(np.argmax(ledger.kernel.counts()))], 1)
    limit = f"A page holds up to {MOST_SAVED:,} numbers, counted as runs times outputs"
    if (size := total * len(first.names)) > MOST_SAVED:
        return {"note": f"{limit}, and this study has {size:,}. study.runs() gives them all."}
    held = recalling.at_hand(engine, None)
    if held.lacking:
        return {"note": f"The runs cannot be saved from this page. {_way(engine)}"}
    is_first = held.replications == 0
    firsts = held._replace(
        systems=held.systems[is_first],
        replications=held.replications[is_first],
        values=held.values[is_first],
    )
    frame = runs.frame(ledger, firsts)
    return {
        "note": f"There is a row for each of the {counted(total, 'run')}, as in study.runs(). "
        f"{limit}.",
        "header": csv_text(frame[:0]),
        "openings": _CSV_LINE.findall(csv_text(frame.iloc[:, : -1 - len(held.names)]))[1:],
        "width": len(held.names),
        "values": packed(held.values),
    }


def _way(engine: Engine) -> str:
    lack = "The study did not keep them all"
    if engine.ledger.supply.is_told:
        return f"{lack}, and study.runs() gives those that it has."
    is_missing = isinstance(engine.simulator, MissingSimulator)
    how = " once the study is opened with its simulator or data" * is_missing
    return f"{lack}, and study.runs() makes them again{how}."
