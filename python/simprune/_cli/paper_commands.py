"""The commands that run the paper's experiments."""

import argparse
import dataclasses
import warnings
from typing import Any

from simprune import _validate
from simprune._asked.requests import ORDERS
from simprune._asked.simd import widest
from simprune._errors import GuaranteeWarning
from simprune._execution import available_cores
from simprune._kernel import backend_name
from simprune._paper import inventory
from simprune._paper.reproduce import Comparison, Reproduction, exact_counts
from simprune._paper.tables import EXACT, TITLES
from simprune._shown.results.searches import Selection
from simprune._study import Study
from simprune._words import amount, counted

from .output import DONE, print_frame, print_json, print_prose, print_table

_SUSPECT = 4


def demo(arguments: argparse.Namespace) -> int:
    """Run the paper's inventory study, then the search that replaces it."""
    warnings.simplefilter("ignore", GuaranteeWarning)

    def fresh() -> Study:
        return inventory.study(arguments.seed, workers=arguments.workers)

    everyone, survivors = fresh(), fresh()
    print_prose(
        f"Which of {len(everyone.systems):,} (s, S) inventory policies keep both the chance of a "
        "shortage and the cost low? Tolerances 0.001 and 0.1, 95% confidence, "
        f"{backend_name(widest())} path, "
        f"{counted(arguments.workers or available_cores(), 'thread')}."
    )
    print("The paper's three passes, over all policies:\n")
    rows = []
    for number, (thresholds, combination) in enumerate(inventory.PASSES, start=1):
        kept = everyone.check(thresholds).feasible(combination)
        survivors.check(thresholds)
        survivors.prune(combination)
        lists = [_listed(values) for values in thresholds.values()]
        rows.append([number, *lists, _pair(combination), len(kept), *_cost(everyone, -1)])
    print_table(
        ["pass", "shortage", "cost", "limits kept", "survivors", "replications", "seconds"],
        rows,
        [1, 2, 3],
    )

    best = everyone.tighten(inventory.GRIDS)
    print(f"The best policies, at (shortage, cost) = {_pair(best.thresholds)}:\n")
    print_frame(best.to_frame().drop(columns="label").sort_values("mean_cost"))

    print("The cost of an answer, each from a fresh study:\n")
    rf = fresh()
    rf.check(inventory.GRIDS)
    rows = [
        ["RF: all 2,420 combinations", *_cost(rf), _answer(rf.tighten(inventory.GRIDS))],
        ["three passes, all policies", *_cost(everyone), _answer(best)],
        [
            "three passes, survivors only",
            *_cost(survivors),
            _answer(survivors.tighten(inventory.GRIDS)),
        ],
    ]
    for order in ORDERS:
        found = (study := fresh()).tighten(inventory.GRIDS, order=order)
        rows.append([f"tighten, {order} order", *_cost(study), _answer(found)])
    points = (study := fresh()).frontier(inventory.GRIDS).points
    rows.append(["frontier", *_cost(study), " ".join(_pair(point.thresholds) for point in points)])
    print_table(["method", "replications", "seconds", "answer"], rows, [0, 3])

    print_prose(
        "The paper's bounds assume normal outputs, and shortages are rare events. Adaptive bounds, "
        "with support=(0, 1) on shortage, assume nothing of its distribution:"
    )
    study = inventory.adaptive_study(arguments.seed, workers=arguments.workers)
    found = study.tighten(inventory.GRIDS)
    row = ["tighten, equal order, adaptive", *_cost(study), _answer(found)]
    print_table(["method", "replications", "seconds", "answer"], [row], [0, 3])
    print_prose(found.guarantee)
    return DONE


def _listed(values: list[float]) -> str:
    shown = [amount(value) for value in values]
    return ", ".join(shown if len(shown) < 4 else [*shown[:2], "...", shown[-1]])


def _pair(combination: dict[str, float] | None) -> str:
    return f"({', '.join(map(amount, (combination or {}).values()))})"


def _answer(selection: Selection) -> str:
    return f"{_pair(selection.thresholds)}, {len(selection.indices)} policies"


def _cost(study: Study, first_step: int = 0) -> list[Any]:
    steps = study.history[first_step:]
    return [sum(step.replications for step in steps), f"{sum(step.seconds for step in steps):.2f}"]


def reproduce(arguments: argparse.Namespace) -> int:
    """Reproduce the tables of Zhou, Andradóttir, Kim and Park (2024).

    z is the difference from the paper, less its rounding, in standard errors of that difference.
    By default this takes about two minutes on two cores.
    """
    macros = (
        None if arguments.macro is None else _validate.integer(arguments.macro, "--macro", 2, 10**8)
    )
    reproduction = Reproduction(
        macros, arguments.full, _validate.integer(arguments.seed, "--seed", 0)
    )
    collected: dict[str, Any] = {}
    for table in [arguments.table] if arguments.table else TITLES:
        if not arguments.json:
            print(f"## {TITLES[table]}\n", flush=True)
        if table in EXACT:
            collected[table] = _exact_table(table, show=not arguments.json)
            continue
        comparisons = reproduction.simulated(table)
        collected[table] = [dataclasses.asdict(comparison) for comparison in comparisons]
        if not arguments.json:
            header = [
                "experiment",
                "quantity",
                "paper",
                "ours",
                "std. error",
                "macros",
                "z",
                "note",
            ]
            print_table(header, map(_comparison_row, comparisons), [0, 1, 7])
    if arguments.json:
        print_json(collected)
    return DONE


def _comparison_row(each: Comparison) -> list[object]:
    def shown(value: float | None, decimals: int) -> str:
        return "" if value is None else f"{value:,.{decimals}f}"

    decimals = 4 if each.ours < 5 else each.decimals
    note = each.note or "beyond four standard errors" * (abs(each.z or 0) > _SUSPECT)
    figures = (
        shown(each.paper, each.decimals),
        shown(each.ours, decimals),
        shown(each.standard_error, decimals),
    )
    return [each.experiment, each.quantity, *figures, each.macros, shown(each.z, 1), note]


def _exact_table(table: str, show: bool) -> list[dict[str, float]]:
    costs, paper = EXACT[table]
    ours = exact_counts(table)
    cells = {limit: list(zip(costs, ours[limit], paper[limit], strict=True)) for limit in paper}
    if show:
        rows = [
            [limit, *(f"{mine}" + f" ({theirs})" * (mine != theirs) for _, mine, theirs in row)]
            for limit, row in cells.items()
        ]
        print_table(["shortage \\ cost", *costs], rows)
        print(
            "Exact counts, with the paper's in brackets.\n"
            if ours != paper
            else "Exact counts, all equal to the paper's.\n"
        )
    return [
        {"shortage": limit, "cost": cost, "ours": mine, "paper": theirs}
        for limit, row in cells.items()
        for cost, mine, theirs in row
    ]
