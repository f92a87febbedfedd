"""The data that a report holds."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from simprune import _bounds
from simprune._asked.constraints import Constraint
from simprune._asked.requests import Combination
from simprune._asked.systems import Systems, parameters_of
from simprune._doubts import diagnostics
from simprune._running.engine import Engine
from simprune._shown.last_answer import LastAnswer, is_comparison_last, last_answer, last_comparison
from simprune._shown.misses import worst_excess
from simprune._shown.results import wording
from simprune._shown.results.choice import Choice
from simprune._state.ledger import Ledger
from simprune._state.verdicts import FEASIBLE, Verdicts
from simprune._types import Bools, Floats
from simprune._words import affixes, amount, counted, heading, upwards

from . import comparison, search, single_runs
from .packing import as_text, packed

_MOST_PARAMETERS = 8
#: A search tries few plans, so each can be given whole.
_MOST_AXES = 200
_MOST_CHOSEN = 6
_LONGEST_VALUE = 60
#: Five arrays of doubles, in base 64.
_BYTES_PER_CONSTRAINT = 5 * 8 * 4 / 3


def as_json(engine: Engine) -> str:
    return as_text(_contents(engine))


def forecast_size(ledger: Ledger) -> int:
    """The bytes of the labels and estimates, from a sample and before any of the page is built."""
    count = len(ledger.systems)
    sample = np.linspace(0, count - 1, min(count, 100)).astype(np.int64).tolist()
    label = sum(len(as_text(str(ledger.systems.label(index)))) for index in sample) / len(sample)
    return int(count * (label + _BYTES_PER_CONSTRAINT * len(ledger.settings.names)))


def _contents(engine: Engine) -> dict[str, Any]:
    ledger = engine.ledger
    settings, systems, answer = ledger.settings, ledger.systems, last_answer(ledger)
    doubts, verdicts = diagnostics.doubts(ledger), Verdicts.of(ledger)
    most = _MOST_AXES if settings.space else _MOST_PARAMETERS
    parameters, are_all_shown = _parameters(systems, most)
    compared, is_comparison_first = last_comparison(ledger), is_comparison_last(ledger)
    chosen = _chosen(ledger, verdicts, answer, compared, is_comparison_first)
    assumptions = _bounds.of(settings).assumptions(settings)
    plans = f"{counted(int(np.count_nonzero(ledger.kernel.counts())), 'plan')} tried"
    return {
        "answer": _answer(answer, ledger),
        "comparison": compared and _card(compared) | comparison.contents(ledger, compared),
        "isComparisonFirst": is_comparison_first,
        "search": search.contents(answer),
        "chosen": chosen,
        "spread": single_runs.spread(engine, chosen),
        "toSave": single_runs.to_save(engine),
        "constraints": [_constraint(each, ledger, verdicts) for each in settings.constraints],
        "labels": [*map(systems.name, range(len(systems)))],
        "parameters": parameters,
        "firstStage": settings.first_stage,
        "isSpace": settings.space is not None,
        "needsLabels": systems.labels is not None or not parameters or not are_all_shown,
        "inScope": answer.scope.astype(np.int8).tolist(),
        "active": ledger.active.astype(np.int8).tolist(),
        "replications": ledger.kernel.counts().tolist(),
        "doubted": sorted({system for doubt in doubts for system in doubt.systems.tolist()}),
        "doubts": [doubt.sentence() for doubt in doubts],
        "guarantee": wording.every_decision(settings),
        "formal": (compared if compared and is_comparison_first else answer).guarantee
        or assumptions,
        "confidence": f"{amount(100 * (1 - settings.alpha))}%",
        "overview": f"{plans if settings.space else counted(len(systems), 'system')}, "
        f"{counted(ledger.kernel.total, 'run')}",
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


def _chosen(
    ledger: Ledger,
    verdicts: Verdicts,
    answer: LastAnswer,
    compared: LastAnswer | None,
    is_comparison_first: bool,
) -> list[int]:
    """The few systems that the page is about, of those that have been run."""
    has_runs = ledger.kernel.counts() > 0

    def first(marks: Bools, key: Floats, most: int) -> list[int]:
        own = np.flatnonzero(marks & has_runs)
        return [*map(int, own[np.argsort(key[own], kind="stable")[:most]])]

    def at(limits: Combination, most: int) -> list[int]:
        excess = worst_excess(ledger, limits)
        scope = answer.scope & ledger.scope(answer.request) if answer.request else answer.scope
        if not limits:
            return first(scope, excess, _MOST_CHOSEN)
        meets = scope & (verdicts.jointly(limits) == FEASIBLE)
        return first(meets, excess, most) or first(scope, excess, 1)

    if isinstance(answer.result, Choice) and answer.result.leader is not None:
        own = [answer.result.leader]
    elif answer.call == "frontier":
        own = [system for _, limits in answer.views[:_MOST_CHOSEN] for system in at(limits, 1)]
    else:
        own = at(answer.limits, 3)
    others = comparison.systems(ledger, compared) if compared else []
    if is_comparison_first:
        own, others = others, own
    return [each for each in dict.fromkeys([*own, *others]) if has_runs[each]][:_MOST_CHOSEN]


def _card(answer: LastAnswer) -> dict[str, Any]:
    return {
        "lines": answer.lines,
        "isComplete": answer.is_complete,
        "isReopened": answer.is_reopened,
        "assurance": answer.assurance,
        "doubts": answer.doubts,
        "since": answer.since,
    }


def _answer(answer: LastAnswer, ledger: Ledger) -> dict[str, Any]:
    names, result, is_chosen = ledger.settings.names, answer.result, answer.choice is not None

    def by_position(limits: Mapping[str, float]) -> str:
        return packed([limits.get(name, math.nan) for name in names])

    return {
        **_card(answer),
        "call": answer.call,
        "views": [{"caption": text, "limits": by_position(each)} for text, each in answer.views],
        "objective": None if answer.objective is None else names.index(answer.objective),
        "choice": answer.choice,
        "contenders": answer.contenders,
        # With gap=, another system may beat the choice by more than the tolerance.
        "margin": upwards(result._margin()) if isinstance(result, Choice) and is_chosen else None,
        **({} if answer.objective is None else _cases(ledger, answer.objective)),
    }


def _cases(ledger: Ledger, objective: str) -> dict[str, str]:
    """The ends by which the kernel compares systems: less is better, and they may have crossed."""
    sign = ledger.settings.constraint(objective)._mirrored(1.0)
    ends = ("low", "high") if sign > 0 else ("high", "low")
    best, worst = (packed(sign * ledger.field(end, objective)) for end in ends)
    return {"bestCase": best, "worstCase": worst}


def _constraint(constraint: Constraint, ledger: Ledger, verdicts: Verdicts) -> dict[str, Any]:
    name = constraint.name
    asked = {q for step in ledger.history for q in step.thresholds.get(name, ())}
    (low, high), (infeasible_to, feasible_from) = ledger.interval(name), verdicts.limits[name]
    return {
        "name": name,
        "title": heading(name, constraint.unit),
        "affixes": affixes(constraint.unit),
        "per": constraint.per,
        "words": constraint._words,
        "sign": constraint._mirrored(1.0),
        "tolerance": constraint.tolerance,
        "isKnown": constraint.known is not None,
        "fixed": constraint.fixed,
        "asked": sorted(filter(math.isfinite, asked)),
        "mean": packed(ledger.field("mean", name)),
        "low": packed(low),
        "high": packed(high),
        "infeasibleTo": packed(infeasible_to),
        "feasibleFrom": packed(feasible_from),
    }


def _parameters(systems: Systems, most: int) -> tuple[list[dict[str, Any]], bool]:
    """The columns of the parameters that vary, and whether none had to be left out."""
    rows = [parameters_of(item) for item in systems.items]
    columns: list[dict[str, Any]] = []
    are_all_shown = all(rows)
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        if len(columns) == most or not all(map(_fits_a_cell, values)):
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
