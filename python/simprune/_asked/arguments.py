"""Checks a call's arguments, and makes its request."""

from collections.abc import Iterable, Mapping
from numbers import Number, Real
from typing import Any

import numpy as np

from simprune import _validate
from simprune._errors import InvalidTypeError, InvalidValueError
from simprune._types import FrozenDict, Ints

from .constraints import Constraint
from .lookup import index_of
from .requests import (
    BY_CALL,
    DEFAULT_MAX_POINTS,
    ORDERS,
    Best,
    Check,
    Combination,
    Compare,
    Estimate,
    Frontier,
    Replicate,
    Request,
    Thresholds,
    Tighten,
)
from .settings import Settings
from .systems import Systems


def check(thresholds: object, settings: Settings) -> Check:
    settings.require_listed("check")
    lists = _threshold_lists(thresholds, settings)
    if not any(lists.values()):
        raise InvalidValueError(f"There are no thresholds to check. {_example(settings)}")
    return Check(FrozenDict({name: qs for name, qs in lists.items() if qs}))


def tighten(grids: object, order: object, settings: Settings) -> Tighten:
    settings.require_listed("tighten")
    if isinstance(order, str):
        order = _validate.choice(order, "order", ORDERS)
        return Tighten(_grids(grids, settings), order)
    if not isinstance(order, Iterable) or isinstance(order, Mapping):
        raise InvalidTypeError(
            f"order must be one of {ORDERS} or a list of combinations, not {_validate.show(order)}."
        )
    if grids is not None:
        _grids(grids, settings)
    names = list(_validate.as_mapping(grids) or settings.names)
    listed = tuple(_listed_combination(each, names, settings) for each in order)
    if not listed:
        raise InvalidValueError("order is empty. List at least one combination of thresholds.")
    named = dict.fromkeys(name for each in listed for name in each)
    used = {name: tuple(sorted({each[name] for each in listed if name in each})) for name in named}
    return Tighten(FrozenDict(used), listed)


def frontier(grids: object, max_points: object, settings: Settings) -> Frontier:
    settings.require_listed("frontier")
    limit = _validate.integer(max_points, "max_points", 1)
    return Frontier(_grids(grids, settings), limit)


def best(objective: object, limits: object, gap: object, settings: Settings) -> Best:
    name = _validate.choice(objective, "objective", settings.names)
    if settings.constraint(name).known is None:
        settings.require_open_ended(
            f"best on the simulated objective {name!r}",
            ", or give the objective as known= if it needs no simulation",
        )
    given = (
        combination(limits, settings) if limits is not None and _by_name(limits, settings) else {}
    )
    share = None if gap is None else _validate.finite(gap, "gap")
    if share is not None and not 0 <= share < 1:
        raise InvalidValueError(
            f"gap must be a share from 0 to below 1, not {share:g}. Give 0.02 for an answer within "
            "2% of the best."
        )
    thresholds = FrozenDict({key: (q,) for key, q in (given | _fixed(settings)).items()})
    return Best(thresholds, name, share)


def compare(
    baseline: object, names: Any, within: object, systems: Systems, settings: Settings
) -> Compare:
    listed = settings.names if names is None else [names] if isinstance(names, str) else names
    if not np.iterable(listed) or not (listed := list(listed)):
        raise InvalidValueError(
            f"names must list constraints, such as {list(settings.names[:1])}, not "
            f"{_validate.show(names)}. Leave it out to compare them all."
        )
    chosen = tuple(dict.fromkeys(settings.constraint(name).name for name in listed))
    if isinstance(within, Real):
        within = {name: within for name in chosen if name in settings.output_names}
    widths = None if within is None else positive_by_name(within, "half-width", settings)
    for name, width in (widths or {}).items():
        if name not in chosen:
            raise InvalidValueError(f"within has {name!r}, which is not among names. Add it there.")
        if width < 2 * (tolerance := settings.constraint(name).tolerance):
            settings.require_open_ended(
                f"A half-width of {width:g} on a difference in {name!r}, below twice its tolerance "
                f"of {tolerance:g},"
            )
    return Compare(index_of(baseline, systems, "baseline"), chosen, widths and FrozenDict(widths))


def estimate(
    within: object, relative: object, systems: object, among: Systems, settings: Settings
) -> Estimate:
    widths = positive_by_name(within, "half-width", settings)
    if not (is_relative := _validate.flag(relative, "relative")):
        for name, width in widths.items():
            if width < (tolerance := settings.constraint(name).tolerance):
                settings.require_open_ended(
                    f"A half-width of {width:g} on {name!r}, below its tolerance of {tolerance:g},"
                )
    return Estimate(FrozenDict(widths), is_relative, chosen(systems, among))


def replicate(count: object, systems: object, among: Systems, at_hand: Ints) -> Replicate:
    """`at_hand` has the replications that exist already, by system."""
    which = chosen(systems, among)
    if count is not None:
        return Replicate(_validate.integer(count, "The number of replications", 1, 2**60), which)
    counts = tuple(at_hand.tolist())
    return Replicate(counts if len(set(counts)) > 1 else counts[0], which)


def chosen(systems: object, among: Systems) -> tuple[int, ...] | None:
    """Ascending indices, or None if no systems are given."""
    if getattr(systems, "dtype", None) == np.bool_:
        raise InvalidTypeError("systems takes indices, not a mask. Use np.flatnonzero(mask).")
    found = None if systems is None else tuple(sorted(set(indices(systems, among))))
    if found == ():
        raise InvalidValueError("systems is empty. Give indices, or None for all that are active.")
    return found


def planned(
    call: object,
    thresholds: object,
    options: Mapping[str, Any],
    systems: Systems,
    settings: Settings,
) -> Request:
    """The request of the call that `plan` is asked about. An option that is None is not given."""
    settings.require_listed("plan")
    owners = {
        "order": "tighten",
        "objective": "best",
        "gap": "best",
        "baseline": "compare",
        "relative": "estimate",
        "systems": "estimate",
    }
    given = {name: owners[name] for name, value in options.items() if value is not None}
    call = _validate.choice(call or next(iter(given.values()), "check"), "call", list(BY_CALL))
    for name, owner in given.items():
        if owner != call and (name, call) != ("systems", "replicate"):
            raise InvalidValueError(f"{name} belongs to call={owner!r}, not to call={call!r}.")
    if call == "tighten":
        return tighten(thresholds, options["order"] if "order" in given else "equal", settings)
    if call == "best":
        return best(options["objective"], thresholds, options["gap"], settings)
    if call == "compare":
        return compare(options["baseline"], None, thresholds, systems, settings)
    if call == "estimate":
        return estimate(
            thresholds, options["relative"] or False, options["systems"], systems, settings
        )
    if call == "replicate":
        number = _validate.integer(thresholds, "The number of replications", 1, 2**60)
        return Replicate(number, chosen(options["systems"], systems))
    if call == "frontier":
        return frontier(thresholds, DEFAULT_MAX_POINTS, settings)
    return check(thresholds, settings)


def tolerances(given: object, settings: Settings) -> dict[str, float]:
    settings.require_open_ended("Changing a tolerance")
    checked = positive_by_name(given, "tolerance", settings)
    for name in checked:
        if settings.constraint(name).known is not None:
            raise InvalidValueError(f"{name!r} is known, so it has no tolerance. Leave it out.")
    return checked


def positive_by_name(given: object, noun: str, settings: Settings) -> dict[str, float]:
    if not (mapping := _validate.as_mapping(given)):
        raise InvalidTypeError(
            f"Give each {noun} by its constraint's name, as in "
            f"{{{settings.output_names[0]!r}: 0.1}}, not as {_validate.show(given)}."
        )
    checked = {}
    for name, value in mapping.items():
        number = _validate.finite(value, f"The {noun} of {settings.constraint(name).name!r}")
        if number <= 0:
            raise InvalidValueError(f"The {noun} of {name!r} must be above 0, not {number}.")
        checked[str(name)] = number
    return checked


def indices(systems: Any, among: Systems) -> list[int]:
    """A number is always an index. Anything else is a name, a label or a system."""
    listed = (
        systems if np.iterable(systems) and not isinstance(systems, str | Mapping) else [systems]
    )
    return [
        _validate.integer(each, "A system's index", 0, len(among) - 1)
        if isinstance(each, Number | np.bool_) or (isinstance(each, np.ndarray) and not each.ndim)
        else index_of(each, among, "system")
        for each in listed
    ]


def combination(given: object, settings: Settings) -> dict[str, float]:
    """One threshold for each constraint named."""
    checked = {}
    for name, value in _by_name(given, settings).items():
        constraint = settings.constraint(name)
        checked[constraint.name] = _validate.number(value, f"The threshold of {name!r}")
        _refuse_unless_fixed(constraint, [checked[name]])
    if not checked:
        raise InvalidValueError(
            f"The combination is empty. Name a threshold, as in {{{settings.names[0]!r}: 10}}."
        )
    return checked


def _listed_combination(given: Any, names: list[str], settings: Settings) -> Combination:
    if _validate.as_mapping(given) is None:
        values = np.atleast_1d(_validate.array(given, "a combination's thresholds"))
        if values.shape != (len(names),):
            raise InvalidValueError(
                f"The combination {_validate.show(given)} needs one threshold for each of "
                f"{names}. Give it as a dict to leave some out."
            )
        given = dict(zip(names, values, strict=True))
    return FrozenDict(combination(given, settings) | _fixed(settings))


def _fixed(settings: Settings) -> dict[str, float]:
    return {each.name: each.fixed for each in settings.constraints if each.fixed is not None}


def _grids(given: object, settings: Settings) -> Thresholds:
    if given is None or not _by_name(given, settings):
        raise InvalidValueError(f"The grids are empty. {_example(settings)}")
    grids = _threshold_lists(given, settings)
    for name, values in grids.items():
        if not values:
            raise InvalidValueError(
                f"The grid of {name!r} is empty. Give it a threshold, or leave the constraint out."
            )
    return FrozenDict(grids)


def _threshold_lists(given: object, settings: Settings) -> dict[str, tuple[float, ...]]:
    lists = {}
    for name, listed in _by_name(given, settings).items():
        constraint = settings.constraint(name)
        values = _validate.array(listed, f"the thresholds of {name!r}")
        if values.ndim > 1:
            raise InvalidValueError(
                f"The thresholds of {name!r} must be a flat list, not of shape {values.shape}."
            )
        if np.isnan(values).any():
            raise InvalidValueError(f"The thresholds of {name!r} include NaN. Remove it.")
        lists[constraint.name] = tuple(np.unique(values).tolist())
        _refuse_unless_fixed(constraint, lists[name])
    return lists | {name: (q,) for name, q in _fixed(settings).items()}


def _by_name(given: object, settings: Settings) -> Mapping[Any, Any]:
    mapping = _validate.as_mapping(given)
    if mapping is None:
        raise InvalidTypeError(
            f"Thresholds must be given by constraint name, not as {_validate.show(given)}. "
            + _example(settings)
        )
    return mapping


def _refuse_unless_fixed(constraint: Constraint, thresholds: Iterable[float]) -> None:
    if constraint.fixed is None:
        return
    for threshold in thresholds:
        if threshold != constraint.fixed:
            raise InvalidValueError(
                f"{constraint.name!r} is fixed at {constraint.fixed}, so testing {threshold} would "
                "void the guarantee. Start a study without fixed= to test several thresholds."
            )


def _example(settings: Settings) -> str:
    return f"Give a dict such as {{{settings.names[0]!r}: [10, 20]}}."
