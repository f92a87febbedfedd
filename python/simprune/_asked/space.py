"""Every combination of some parameters' values, which is never listed."""

import dataclasses
import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from simprune import _validate
from simprune._errors import InvalidTypeError, InvalidValueError
from simprune._types import FrozenDict
from simprune._validate import show

from . import encoding
from .systems import Levels, Systems, is_frame, values_of

_LONGEST_AXIS = 100_000


class Space:
    """Every combination of the axes' values, for `best` to search without listing them.

    A plan is a dict with one value of each axis, and every plan must be runnable. An axis of
    numbers is ordered, and any other is a set of categories. A single value is an axis of one.
    Constraints say how the axes bear on them with `improves_with` and `worsens_with`.
    """

    def __init__(self, /, **axes: Any) -> None:
        if not axes:
            raise InvalidValueError("Space needs an axis, as in Space(servers=range(1, 5)).")
        self._axes = FrozenDict({name: _checked(name, given) for name, given in axes.items()})

    @property
    def axes(self) -> Mapping[str, Sequence[Any]]:
        """Each axis's values. Numbers are ascending."""
        return self._axes

    @property
    def size(self) -> int:
        """The number of plans."""
        return math.prod(map(len, self._axes.values()))

    def __contains__(self, plan: object) -> bool:
        return self._find(plan) is not None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return f"Space({', '.join(f'{name}={show(each)}' for name, each in self._axes.items())})"

    def __getstate__(self) -> dict[str, Any]:
        return {"_axes": self._axes}

    def _identity(self) -> Hashable:
        return tuple(
            (name, tuple(encoding.key(encoding.encode(value)) for value in values))
            for name, values in self._axes.items()
        )

    @cached_property
    def _ordered(self) -> frozenset[str]:
        return frozenset(name for name, values in self._axes.items() if _are_numbers(values))

    @cached_property
    def _quantities(self) -> frozenset[str]:
        """The ordered axes, but for switches, of which neither setting is more than the other."""
        return frozenset(name for name in self._ordered if type(self._axes[name][0]) is not bool)

    def _plan(self, levels: Iterable[int]) -> dict[str, Any]:
        pairs = zip(self._axes.items(), levels, strict=True)
        return {name: values[level] for (name, values), level in pairs}

    def _systems(self, levels: Iterable[Iterable[int]], after: Systems | None = None) -> Systems:
        """The plans with those levels, following the ones of `after`."""
        new, after = tuple(map(tuple, levels)), after or Systems((), levels=())
        assert after.levels is not None
        items = (*after.items, *map(self._plan, new))
        return dataclasses.replace(after, items=items, levels=(*after.levels, *new))

    def _find(self, plan: object) -> Levels | None:
        if not isinstance(plan, Mapping) or plan.keys() != self._axes.keys():
            return None
        levels = [self._level(name, plan[name]) for name in self._axes]
        return None if None in levels else tuple(level or 0 for level in levels)

    def _level(self, name: str, value: Any) -> int | None:
        values = self._axes[name]
        if name in self._ordered:
            return values.index(value) if isinstance(value, Real) and value in values else None
        same = (level for level, each in enumerate(values) if each is value)
        alike = (level for level, each in enumerate(values) if _key(each) == _key(value))
        return next(itertools.chain(same, alike), None)

    def _levels_of(self, given: Any) -> list[Levels]:
        """Of the plans that a user adds."""
        if isinstance(given, Mapping | Space) and not is_frame(given):
            raise InvalidValueError(
                f"add takes a list of plans of this study's Space, not {show(given)}. Put a single "
                "plan in brackets."
            )
        found = []
        for plan in Systems.of(given).items:
            if (levels := self._find(plan)) is None:
                raise InvalidValueError(
                    f"{show(plan)} is no plan of {self}. Give a dict with one value of each axis; "
                    "for other values, make a study with a wider Space and reuse=."
                )
            found.append(levels)
        return found

    def _to_plain(self) -> list[list[Any]]:
        def plain(values: Sequence[Any]) -> Any:
            if isinstance(values, range):
                return {"range": [values.start, values.stop, values.step]}
            return encoding.encode(list(values))

        return [[name, plain(values)] for name, values in self._axes.items()]

    @classmethod
    def _from_plain(cls, plain: Iterable[Sequence[Any]]) -> "Space":
        space = cls.__new__(cls)
        space._axes = FrozenDict(
            {
                name: range(*each["range"]) if isinstance(each, dict) else (*encoding.decode(each),)
                for name, each in plain
            }
        )
        return space


def _key(value: Any) -> Hashable:
    return encoding.key(encoding.encode(value), by_type=False)


def _are_numbers(values: Sequence[Any]) -> bool:
    return isinstance(values, range) or all(isinstance(value, Real) for value in values)


def _checked(name: str, given: Any) -> Sequence[Any]:
    _validate.refuse_units(given, f"The axis {name!r}")
    if isinstance(given, Mapping):
        raise InvalidTypeError(f"The axis {name!r} must be a list of values, not {show(given)}.")
    is_endless = np.iterable(given) and not isinstance(given, str | bytes | range)
    head = itertools.islice(given, _LONGEST_AXIS + 1) if is_endless else given
    values = given[: _LONGEST_AXIS + 1] if isinstance(given, range) else values_of(head)
    if not values:
        raise InvalidValueError(f"The axis {name!r} is empty. Give it at least one value.")
    if len(values) > _LONGEST_AXIS:
        raise InvalidValueError(
            f"The axis {name!r} has more than {_LONGEST_AXIS:,} values. Use coarser steps."
        )
    if isinstance(values, range):
        return values if values.step > 0 else values[::-1]
    if _are_numbers(values):
        if any(value != value for value in values):
            raise InvalidValueError(f"The axis {name!r} includes NaN. Remove it.")
        return tuple(sorted(set(values)))
    if isinstance(given, Set):
        raise InvalidTypeError(
            f"The axis {name!r} is a set, whose order changes from run to run. Give a list."
        )
    plain = (encoding.is_rebuilt(encoding.encode(value)) for value in values)
    keys = [
        _key(value) if is_plain else id(value)
        for value, is_plain in zip(values, plain, strict=True)
    ]
    return tuple(dict(zip(keys, values, strict=True)).values())
