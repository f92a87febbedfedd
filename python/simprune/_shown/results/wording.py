"""Thresholds and guarantees in plain words."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from simprune import _bounds
from simprune._asked import trends
from simprune._asked.constraints import AtMost, Constraint
from simprune._asked.history import Step
from simprune._asked.settings import Settings
from simprune._asked.space import Space
from simprune._asked.systems import Systems
from simprune._running.context import Context
from simprune._types import Ints
from simprune._words import amount, counted, series, shortlist

#: How many times fewer runs pairing needs for the same precision, and the runs' correlation.
Saving = tuple[float, float] | None
_LEAST_CORRELATION = 0.3

_MANY = 4
_VERBS = {
    trends.IMPROVES: "never gets worse with a rise in",
    trends.WORSENS: "never gets better with a rise in",
    trends.NO_EFFECT: "does not depend on",
}


def limits(combination: Mapping[str, float], settings: Settings, slack: int = 0) -> str:
    """The combination, loosened by `slack` tolerances."""
    parts: list[tuple[str, str]] = []
    for name, threshold in combination.items():
        constraint = settings.constraint(name)
        moved = threshold + constraint._mirrored(slack * constraint.tolerance)
        # Rounding at the scale of the terms keeps 0.3 - 3 * 0.1 from showing as -5.6e-17.
        moved = 0.0 if abs(moved) < 1e-12 * abs(threshold) else moved
        parts.append((name, f"{constraint._words} {amount(moved)}"))
    shown = []
    # A limit for each hour of the day reads better as one.
    for limit, alike in itertools.groupby(parts, key=lambda part: part[1]):
        names = [name for name, _ in alike]
        each = [f"{name} {limit}" for name in names]
        shown += each if len(names) < _MANY else [f"{series(names)} each {limit}"]
    return " and ".join(shown)


def directions(used: Sequence[Constraint], space: Space) -> str:
    """What the cuts of a search assume, in a sentence."""
    claims: dict[str, list[str]] = {}
    for each in used:
        if not isinstance(each.known, Mapping) and (claim := _direction(each, space)):
            claims.setdefault(claim, []).append(each.name)
    stated = [
        f"{'each of ' * bool(names[1:])}{series(names)} {claim}" for claim, names in claims.items()
    ]
    if len(stated) >= _MANY:
        stated = ["the directions in improves_with= and worsens_with= are true"]
    return f"It assumes that {'; and that '.join(stated)}." * bool(stated)


def _direction(constraint: Constraint, space: Space) -> str:
    own = dict(zip(space.axes, trends.trends(constraint, space), strict=True))
    varied, parts = [name for name, values in space.axes.items() if len(values) > 1], []
    for trend, verb in _VERBS.items():
        if axes := [name for name in varied if own[name] == trend]:
            are_all = len(axes) > 1 and axes == varied
            parts.append(f"{verb} {'any parameter' if are_all else shortlist(axes, 'or')}")
    return ", and ".join(parts)


def estimated(mean: float, low: float, high: float, *, clear_of_zero: bool = False) -> str:
    """With about two digits of the interval's width, or more to show on which side of 0 it is."""
    if low == high:
        return f"{low:,.12g}"
    width = high - low if math.isfinite(high - low) else abs(mean) / 10 or 1.0
    decimals = 1 - math.floor(math.log10(width))
    if clear_of_zero and (nearest := max(low, -high)) > 0:
        decimals = max(decimals, min(decimals + 3, -math.floor(math.log10(nearest))))
    form = f",.{max(decimals, 0)}f" if decimals < 10 and width < 1e15 else ".12g"
    shown = [format(round(value, decimals) + 0.0, form) for value in (mean, low, high)]
    if math.isfinite(high - low):
        return "{} ({} to {})".format(*shown)
    ends = [
        f"{words} {text}"
        for words, text, end in (("over", shown[1], low), ("under", shown[2], high))
        if math.isfinite(end)
    ]
    return f"{shown[0]} ({ends[0] if ends else 'no interval yet'})"


def widths(within: Mapping[str, float], relative: bool | None) -> str:
    return " and ".join(
        f"{name} within {amount(100 * width) + '%' if relative else amount(width)}"
        for name, width in within.items()
    )


def better(constraint: Constraint) -> str:
    return "lower" if isinstance(constraint, AtMost) else "higher"


def name(systems: Systems, index: int) -> str:
    """A bare number would not read as a name."""
    label = systems.label(index)
    return label if isinstance(label, str) else systems.describe(index)


def named(systems: Systems, indices: Ints, most: int) -> str:
    labels = [name(systems, index) for index in indices[:most].tolist()]
    return "; ".join(labels) + f"; and {len(indices) - most:,} more" * (len(indices) > most)


def describe_step(step: Step) -> str:
    def listed(values: Sequence[float]) -> str:
        if len(values) > 4:
            return f"{len(values)} from {amount(values[0])} to {amount(values[-1])}"
        return ", ".join(f"{value:.12g}" for value in values)

    parts = [f"{name}: {listed(values)}" for name, values in step.thresholds.items()]
    if step.order is not None:
        parts.append(f"{step.order if isinstance(step.order, str) else 'listed'} order")
    if step.objective is not None:
        parts.insert(0, f"by {step.objective}")
    if step.gap is not None:
        parts.append(f"gap {amount(100 * step.gap)}%")
    if step.baseline is not None:
        parts.append(f"{', '.join(step.names or ())} against system {step.baseline}")
    if step.within is not None:
        parts.append(widths(step.within, step.relative))
    if step.count is not None:
        parts.append(f"to {step.count:,}" if isinstance(step.count, int) else "all runs at hand")
    if step.systems is not None:
        parts.append(counted(len(step.systems), "system"))
    parts += [f"{name}: {amount(value)}" for name, value in (step.tolerances or {}).items()]
    return "; ".join(parts)


def pairing(saving: Saving, settings: Settings) -> str:
    # A system that was once added keeps its own random numbers wherever its runs are reused.
    if saving is None or (
        settings.ancestry and any(settings.ancestry.streams[: settings.founders])
    ):
        return ""
    factor, correlation = saving
    if factor > 1000:
        return "Pairing took nearly all of the noise out of the differences."
    if correlation >= _LEAST_CORRELATION:
        times = amount(float(f"{factor:.2g}"))
        return f"Pairing made the differences as precise as {times} times as many runs would."
    return (
        "Pairing saved little, as the systems' runs hardly move together. To keep their random "
        "numbers in step, give each source of chance its own stream, as in "
        "arrivals, services = rng.spawn(2), and draw a customer's times on arrival."
    )


def tolerances(settings: Settings) -> str:
    return ", ".join(f"{each.name} {amount(each.tolerance)}" for each in settings.outputs)


def confidence(settings: Settings) -> str:
    return f"With probability at least {amount(100 * (1 - settings.alpha))}%"


def every_decision(settings: Settings) -> str:
    return (
        f"{confidence(settings)}, every decision in this study is correct, except that a mean "
        f"within the tolerance of a threshold ({tolerances(settings)}) may go either way."
    )


def caveats(context: Context, of_active: bool = True) -> str:
    excluded = np.array(context.excluded if of_active else (), np.int64)
    pruned = len(context.systems) - context.active - len(excluded) if of_active else 0
    return (
        (f" It leaves out the {counted(pruned, 'pruned system')}." if pruned else "")
        + f" It leaves out what was excluded: {named(context.systems, excluded, 5)}."
        * bool(len(excluded))
        + f" {_bounds.of(context.settings).assumptions(context.settings)}"
        + (
            " The observations cast doubt on that: see study.diagnose()."
            if context.in_doubt
            else ""
        )
    )
