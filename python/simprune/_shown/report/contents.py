"""The data that a report holds."""

import base64
import json
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simprune import _bounds
from simprune._asked.constraints import Constraint
from simprune._asked.systems import Systems, parameters_of
from simprune._doubts import diagnostics
from simprune._shown.last_answer import LastAnswer, last_answer
from simprune._shown.results import wording
from simprune._state.ledger import Ledger
from simprune._state.verdicts import Verdicts
from simprune._words import amount, counted

_MOST_PARAMETERS = 8
_LONGEST_VALUE = 60
#: Five arrays of doubles, in base 64.
_BYTES_PER_CONSTRAINT = 5 * 8 * 4 / 3


def as_json(ledger: Ledger) -> str:
    return _json(_contents(ledger))


def forecast_size(ledger: Ledger) -> int:
    """The bytes of the labels and estimates, from a sample and before any of the page is built."""
    count = len(ledger.systems)
    sample = np.linspace(0, count - 1, min(count, 100)).astype(np.int64).tolist()
    label = sum(len(_json(str(ledger.systems.label(index)))) for index in sample) / len(sample)
    return int(count * (label + _BYTES_PER_CONSTRAINT * len(ledger.settings.names)))


def _json(value: object) -> str:
    # No label can close the element or open a comment.
    return json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def _packed(values: ArrayLike) -> str:
    """Shorter than decimals, and it keeps infinities and NaN, which JSON lacks."""
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()


def _contents(ledger: Ledger) -> dict[str, Any]:
    settings, systems, answer = ledger.settings, ledger.systems, last_answer(ledger)
    doubts, verdicts = diagnostics.doubts(ledger), Verdicts.of(ledger)
    parameters, are_all_shown = _parameters(systems)
    assumptions = _bounds.of(settings).assumptions(settings)
    tried = " tried, which are all that the sliders and charts cover" * bool(settings.space)
    return {
        "answer": _answer(answer, ledger),
        "constraints": [_constraint(each, ledger, verdicts) for each in settings.constraints],
        "labels": [str(systems.label(index)) for index in range(len(systems))],
        "parameters": parameters,
        "isSpace": settings.space is not None,
        "needsLabels": systems.labels is not None or not parameters or not are_all_shown,
        "inScope": answer.scope.astype(np.int8).tolist(),
        "active": ledger.active.astype(np.int8).tolist(),
        "replications": ledger.kernel.counts().tolist(),
        "doubted": sorted({system for doubt in doubts for system in doubt.systems.tolist()}),
        "doubts": [doubt.sentence() for doubt in doubts],
        "guarantee": f"{wording.every_decision(settings)} {assumptions}",
        "confidence": f"{amount(100 * (1 - settings.alpha))}%",
        "overview": f"{counted(len(systems), 'plan' if settings.space else 'system')}{tried}, "
        f"{counted(ledger.kernel.total, 'replication')}",
        "method": f"Made by simprune, with {settings.bounds} bounds and seed {settings.seed}.",
        "history": [
            [
                step.call + " (incomplete)" * (not step.complete),
                wording.describe_step(step, settings, systems),
                f"{step.replications:,}",
                f"{step.seconds:,.2f}",
            ]
            for step in ledger.history
        ],
    }


def _answer(answer: LastAnswer, ledger: Ledger) -> dict[str, Any]:
    names = ledger.settings.names

    def by_position(limits: Mapping[str, float]) -> str:
        return _packed([limits.get(name, math.nan) for name in names])

    return {
        "call": answer.call,
        "lines": answer.lines,
        "views": [{"caption": text, "limits": by_position(each)} for text, each in answer.views],
        "isComplete": answer.is_complete,
        "isReopened": answer.is_reopened,
        "objective": None if answer.objective is None else names.index(answer.objective),
        "choice": answer.choice,
        "contenders": answer.contenders,
        "guarantee": answer.guarantee,
        "doubts": answer.doubts,
        "since": answer.since,
        **({} if answer.objective is None else _cases(ledger, answer.objective)),
    }


def _cases(ledger: Ledger, objective: str) -> dict[str, str]:
    """The ends by which the kernel compares systems: less is better, and they may have crossed."""
    sign = ledger.settings.constraint(objective)._mirrored(1.0)
    ends = ("low", "high") if sign > 0 else ("high", "low")
    best, worst = (_packed(sign * ledger.field(end, objective)) for end in ends)
    return {"bestCase": best, "worstCase": worst}


def _constraint(constraint: Constraint, ledger: Ledger, verdicts: Verdicts) -> dict[str, Any]:
    name = constraint.name
    asked = {q for step in ledger.history for q in step.thresholds.get(name, ())}
    (low, high), (infeasible_to, feasible_from) = ledger.interval(name), verdicts.limits[name]
    return {
        "name": name,
        "words": constraint._words,
        "sign": constraint._mirrored(1.0),
        "tolerance": constraint.tolerance,
        "isKnown": constraint.known is not None,
        "fixed": constraint.fixed,
        "asked": sorted(filter(math.isfinite, asked)),
        "mean": _packed(ledger.field("mean", name)),
        "low": _packed(low),
        "high": _packed(high),
        "infeasibleTo": _packed(infeasible_to),
        "feasibleFrom": _packed(feasible_from),
    }


def _parameters(systems: Systems) -> tuple[list[dict[str, Any]], bool]:
    """The columns of the parameters that vary, and whether none had to be left out."""
    rows = [parameters_of(item) for item in systems.items]
    columns: list[dict[str, Any]] = []
    are_all_shown = all(rows)
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        if len(columns) == _MOST_PARAMETERS or not all(map(_fits_a_cell, values)):
            are_all_shown = False
            continue
        distinct = list(dict.fromkeys(values))
        if is_number := all(_is_number(value) for value in distinct):
            distinct.sort()
        if len(distinct) > 1:
            codes = {value: code for code, value in enumerate(distinct)}
            columns.append(
                {
                    "name": str(name),
                    "isNumber": is_number,
                    "levels": [_in_a_cell(value) for value in distinct],
                    "codes": [codes[value] for value in values],
                }
            )
    return columns, are_all_shown


def _fits_a_cell(value: object) -> bool:
    if isinstance(value, str):
        return len(value) <= _LONGEST_VALUE
    return value is None or isinstance(value, int | float | np.number | np.bool_)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def _in_a_cell(value: Any) -> str:
    if isinstance(value, int | np.integer):
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)
    if isinstance(value, float):
        return amount(value)
    return "" if value is None else str(value)
