"""Thresholds and guarantees in plain words."""

import itertools
import math
import re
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
from simprune._shown import close_calls
from simprune._types import Ints
from simprune._words import amount, counted, joined, series, shortlist, with_unit

from .layout import is_long

#: How many times fewer runs pairing needs for the same precision, and the runs' correlation.
Saving = tuple[float, float] | None
_LEAST_CORRELATION = 0.3

UNDECIDED = "not decided yet"
INTERVALS_HOLD = "every interval holds its true mean"
NO_NARROWER = "With the default bounds, intervals narrow no further"

_MANY = 4
_MOST_WORDS = 20
_VERBS = {
    trends.IMPROVES: "never gets worse with a rise in",
    trends.WORSENS: "never gets better with a rise in",
    trends.NO_EFFECT: "does not depend on",
}


def limits(
    combination: Mapping[str, float], settings: Settings, slack: int = 0, *, briefly: bool = False
) -> str:
    """The combination, loosened by `slack` tolerances. `briefly` only counts a long one."""
    texts = {}
    for name, threshold in combination.items():
        constraint = settings.constraint(name)
        moved = threshold + constraint._mirrored(slack * constraint.tolerance)
        # Rounding at the scale of the terms keeps 0.3 - 3 * 0.1 from showing as -5.6e-17.
        texts[name] = constraint._limit(0.0 if abs(moved) < 1e-12 * abs(threshold) else moved)
    shown = _grouped(texts)
    return f"all {len(texts)} limits met" if briefly and _are_many(shown) else " and ".join(shown)


def nobody_has(combination: Mapping[str, float], settings: Settings) -> str:
    whole = limits(combination, settings)
    is_short = whole == limits(combination, settings, briefly=True)
    return (
        f"No system has {whole}" if is_short else f"No system meets all {len(combination)} limits"
    )


def _grouped(texts: Mapping[str, str]) -> list[str]:
    """Each name with its text. A limit for each hour of the day reads better as one."""
    families: dict[str, list[str]] = {}
    for name in texts:
        families.setdefault(re.sub(r"\d+", "#", name), []).append(name)
    # wait_1, late_1, wait_2, late_2 and so on are two series.
    serials = [family for family in families.values() if len(family) >= _MANY]
    others = [name for name in texts if not any(name in family for family in serials)]
    shown = []
    for family in [*serials, others]:
        for text, alike in itertools.groupby(family, key=texts.get):
            names = list(alike)
            each = [f"{name} {text}" for name in names]
            shown += each if len(names) < _MANY else [f"{series(names)} each {text}"]
    return shown


def _are_many(phrases: Sequence[str]) -> bool:
    return len(phrases) > 2 and sum(len(phrase.split()) for phrase in phrases) > _MOST_WORDS


def too_close(is_met: bool, which: str) -> str:
    return f"{close_calls.verdict(is_met, True).capitalize()}: {which}."


def directions(used: Sequence[Constraint], space: Space, *, briefly: bool = False) -> str:
    """What the cuts of a search assume, in a sentence."""
    claims: dict[str, list[str]] = {}
    for each in used:
        if not isinstance(each.known, Mapping) and (claim := _direction(each, space)):
            claims.setdefault(claim, []).append(each.name)
    stated = [
        f"{'each of ' * bool(names[1:])}{series(names)} {claim}" for claim, names in claims.items()
    ]
    outputs = [each.name for each in used if each.known is None]
    if briefly and len(outputs) > _MANY and [*claims.values()] == [outputs]:
        stated = [f"each output {claim}" for claim in claims]
    if len(stated) >= (2 if briefly and len(outputs) > _MANY else _MANY):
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


def estimated(
    mean: float, low: float, high: float, *, clear_of_zero: bool = False, unit: str | None = None
) -> str:
    """With about two digits of the interval's width. `clear_of_zero` rounds no end to 0."""
    if low == high:
        return with_unit(low, unit)
    width = high - low if math.isfinite(high - low) else abs(mean) / 10 or 1.0
    decimals = 1 - math.floor(math.log10(width))
    form = f",.{max(decimals, 0)}f" if decimals < 10 and width < 1e15 else ".12g"
    shown = [format(round(value, decimals) + 0.0, form) for value in (mean, low, high)]
    shown[0] = with_unit(shown[0], unit)
    if clear_of_zero and low > 0 == round(low, decimals):
        shown[1] = "just over 0"
    if clear_of_zero and high < 0 == round(high, decimals):
        shown[2] = "just under 0"
    if math.isfinite(high - low):
        return "{} ({} to {})".format(*shown)
    ends = [
        text if text.startswith("just") else f"{words} {text}"
        for words, text, end in (("over", shown[1], low), ("under", shown[2], high))
        if math.isfinite(end)
    ]
    return f"{shown[0]} ({ends[0] if ends else 'no interval yet'})"


def widths(
    within: Mapping[str, float], relative: bool | None, settings: Settings, *, briefly: bool = False
) -> str:
    def width(name: str) -> str:
        if relative:
            return f"{amount(100 * within[name])}%"
        return with_unit(within[name], settings.constraint(name).unit)

    shown = _grouped({name: f"within {width(name)}" for name in within})
    if briefly and _are_many(shown):
        return f"{len(within)} measures as closely as asked"
    return " and ".join(shown)


def better(constraint: Constraint) -> str:
    return "lower" if isinstance(constraint, AtMost) else "higher"


def named(systems: Systems, indices: Ints, most: int, *, briefly: bool = False) -> str:
    """`briefly` only counts them if their names are long."""
    names = [*map(systems.name, indices[:most].tolist())]
    if briefly and any(map(is_long, names)):
        return counted(len(indices), "system")
    return "; ".join(names) + f"; and {len(indices) - most:,} more" * (len(indices) > most)


def describe_step(step: Step, settings: Settings, systems: Systems) -> str:
    def listed(name: str, values: Sequence[float]) -> str:
        unit = settings.constraint(name).unit
        if len(values) > 4:
            return (
                f"{len(values)} from {with_unit(values[0], unit)} to {with_unit(values[-1], unit)}"
            )
        return ", ".join(with_unit(f"{value:.12g}", unit) for value in values)

    def by_name(texts: Mapping[str, str]) -> list[str]:
        if len(texts) >= _MANY:
            return _grouped(texts)
        return [f"{name}: {text}" for name, text in texts.items()]

    parts = by_name({name: listed(name, values) for name, values in step.thresholds.items()})
    if step.order is not None:
        parts.append(f"{step.order if isinstance(step.order, str) else 'listed'} order")
    if step.objective is not None:
        parts.insert(0, f"by {step.objective}")
    if step.gap is not None:
        parts.append(f"gap {amount(100 * step.gap)}%")
    # A study that is resumed may not have been given the systems that were added to it.
    if step.baseline is not None:
        is_present = step.baseline < len(systems)
        baseline = systems.name(step.baseline) if is_present else "an added system"
        parts.append(f"{series(step.names or ('all',))} against {baseline}")
    if step.within is not None:
        parts.append(widths(step.within, step.relative, settings))
    if step.count is not None:
        parts.append(f"to {step.count:,}" if isinstance(step.count, int) else "all runs at hand")
    if step.systems is not None:
        are_named = 0 < len(step.systems) <= 3 and max(step.systems) < len(systems)
        parts.append(
            named(systems, np.array(step.systems), 3, briefly=True)
            if are_named
            else counted(len(step.systems), "system")
        )
    parts += by_name({name: listed(name, [each]) for name, each in (step.tolerances or {}).items()})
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


def tolerances(
    settings: Settings, names: Sequence[str] | None = None, *, briefly: bool = False
) -> str:
    chosen = settings.outputs if names is None else [*map(settings.constraint, names)]
    texts = {each.name: with_unit(each.tolerance, each.unit) for each in chosen}
    shown, distinct = _grouped(texts), [*dict.fromkeys(texts.values())]
    if briefly and len(texts) > _MANY:
        return joined(distinct, "or") if len(distinct) <= 3 else "each measure's own"
    return ", ".join(shown)


def confidence(settings: Settings) -> str:
    return f"With probability at least {amount(100 * (1 - settings.alpha))}%"


def every_decision(settings: Settings) -> str:
    return (
        f"{confidence(settings)}, every decision in this study is correct, except that a mean "
        f"within the tolerance of a threshold ({tolerances(settings)}) may go either way."
    )


def left_out(context: Context, *, briefly: bool = False) -> str:
    excluded = np.array(context.excluded, np.int64)
    pruned = len(context.systems) - context.active - len(excluded)
    sentences = [f"It leaves out the {counted(pruned, 'pruned system')}."] * bool(pruned)
    if len(excluded):
        names = named(context.systems, excluded, 5, briefly=briefly)
        sentences.append(f"It leaves out what was excluded: {names}.")
    return " ".join(sentences)


def doubt(context: Context) -> str:
    return "The runs cast doubt on this guarantee: see study.diagnose()." * context.in_doubt


def caveats(context: Context, of_active: bool = True) -> str:
    assumptions = _bounds.of(context.settings).assumptions(context.settings)
    sentences = [left_out(context) * of_active, assumptions, doubt(context)]
    return "".join(f" {each}" for each in sentences if each)
