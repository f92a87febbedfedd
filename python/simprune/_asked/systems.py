"""The candidate systems, their labels and their parameters."""

import itertools
import math
import random
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set, Sized
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from simprune._errors import InvalidTypeError, InvalidValueError
from simprune._types import Ints
from simprune._validate import show

#: A plan of a Space, by its place on each axis.
Levels = tuple[int, ...]

# Their dicts alone take 19 GB.
_LARGEST_GRID = 10**8
_KEPT_BEFORE_FORECAST = 200_000
_MOST_SPELT_OUT = 200


def grid(
    where: Callable[[dict[str, Any]], object] | None = None, **axes: Any
) -> list[dict[str, Any]]:
    """Every combination of the axes' values as a dict, the first axis outermost.

    `where` takes such a dict and says whether to keep it. A single value is an axis of one.
    """
    if not axes:
        raise InvalidValueError("grid needs an axis, as in grid(servers=range(1, 5)).")
    if where is not None and not callable(where):
        raise InvalidTypeError(f"where must be a function of a system's dict, not {show(where)}.")
    # Lengths come first, since an axis can itself be too long to list.
    for part in [axes] if where is None else [{name: axes[name]} for name in axes]:
        grid_size(part)
    levels = {name: values_of(values) for name, values in axes.items()}
    for name, values in levels.items():
        if not values:
            raise InvalidValueError(f"The axis {name!r} is empty. Give it at least one value.")
    systems = (dict(zip(levels, row, strict=True)) for row in itertools.product(*levels.values()))
    if where is None:
        grid_size(levels)
        return list(systems)
    lengths = {name: len(values) for name, values in levels.items()}
    remaining = filter(where, systems)
    kept = list(itertools.islice(remaining, _KEPT_BEFORE_FORECAST))
    if len(kept) == _KEPT_BEFORE_FORECAST and math.prod(lengths.values()) > _LARGEST_GRID:
        _require_small(lengths, _kept_at_least(levels, where))
    return [*kept, *remaining]


def grid_size(axes: Mapping[str, Any]) -> int:
    """Refuses a grid that is too large. An axis that is an iterator counts as one value."""
    lengths = {name: _length(values) for name, values in axes.items()}
    _require_small(lengths, size := math.prod(lengths.values()))
    return size


def _length(values: Any) -> int:
    """1 where it is not known without listing the values."""
    if isinstance(values, range):
        return max(0, -((values.start - values.stop) // values.step))
    is_listed = isinstance(values, Sized) and np.iterable(values)
    return len(values) if is_listed and not isinstance(values, str | bytes) else 1


def _kept_at_least(levels: Mapping[str, list[Any]], where: Callable[..., object]) -> int:
    """From a sample of the grid, less four standard errors."""
    draws, pick = 10_000, random.Random(0).choice
    hits = sum(
        bool(where({name: pick(values) for name, values in levels.items()})) for _ in range(draws)
    )
    return math.prod(map(len, levels.values())) * int(hits - 4 * math.sqrt(hits)) // draws


def _require_small(lengths: Mapping[str, int], systems: int) -> None:
    if systems > _LARGEST_GRID:
        axes = " by ".join(f"{length:,} of {name}" for name, length in lengths.items())
        raise InvalidValueError(
            f"The grid ({axes}) has {systems:,} systems or more, over the limit of "
            f"{_LARGEST_GRID:,}. Use fewer axes or coarser steps, and refine around the best."
        )


def values_of(values: Any) -> list[Any]:
    if isinstance(values, str | bytes) or not np.iterable(values):
        values = [values]
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_dict")


@dataclass(frozen=True)
class Systems:
    items: Sequence[Any]
    labels: Sequence[Any] | None = None
    #: Where they are plans of a Space.
    levels: Sequence[Levels] | None = None
    #: What a results file calls them: by another column's text, or by their number in a column.
    #: These are only shown, so a study file knows its systems without them.
    captions: Sequence[Any] = ()
    column: str = ""

    @classmethod
    def of(cls, given: Any) -> "Systems":
        if is_frame(given):
            systems = cls._of_frame(given)
        elif isinstance(given, Mapping):
            systems = cls(tuple(given.values()), tuple(given))
        elif hasattr(given, "index") and hasattr(given, "to_frame"):
            systems = cls(tuple(given), _index_labels(given))
        elif isinstance(given, range):
            _require_countable(_length(given))
            systems = cls(given)
        elif isinstance(given, str | bytes | Set) or not isinstance(given, Iterable):
            raise InvalidTypeError(
                "systems must have an order: give a list, a mapping of label to system, a frame "
                f"or sp.grid(...), not {show(given)}."
            )
        else:
            systems = cls(tuple(given))
        if not len(systems):
            raise InvalidValueError("systems is empty. Give at least one system.")
        _require_countable(len(systems))
        return systems

    @classmethod
    def _of_frame(cls, frame: Any) -> "Systems":
        if hasattr(frame, "to_dicts"):
            return cls(tuple(frame.to_dicts()))
        return cls(tuple(frame.to_dict("records")), _index_labels(frame))

    def __len__(self) -> int:
        return len(self.items)

    def followed_by(self, origins: Sequence[tuple["Systems", int]]) -> "Systems":
        """With further systems, each given by where it stands among others."""
        items = (*self.items, *(source.items[place] for source, place in origins))
        further = (source.label(place) for source, place in origins)
        if self.labels:
            return Systems(items, (*self.labels, *further))
        if self.captions or any(source.captions for source, _ in origins):
            captions = (*map(self.label, range(len(self))), *further)
            return Systems(items, captions=captions, column=self.column)
        return Systems(items, column=self.column)

    def label(self, index: int) -> Any:
        if index < len(self.captions):
            return self.captions[index]
        if self.labels is not None:
            return self.labels[index]
        item = self.items[index]
        if parameters := parameters_of(item):
            return ", ".join(f"{name}={value}" for name, value in parameters.items())
        return item if isinstance(item, str | int | float) else show(item)

    def name(self, index: int) -> str:
        """As its user calls it, and whole. The index stands in only where nothing else would."""
        label, item = self.label(index), self.items[index]
        if isinstance(label, Real):
            return f"{self.column}={label}" if self.column else f"system {label}"
        if self.labels is None and (numbers := _spelt_out(item)):
            return numbers
        text = str(label)
        is_anonymous = text.startswith("<") and (" at 0x" in text or "..." in text)
        return f"system {index}" if is_anonymous or not text.strip() else text

    def describe(self, index: int) -> str:
        """For the middle of a message, where a bare word would not read as a name."""
        name = self.name(index)
        if "=" in name or name.startswith("system "):
            return name
        return f"system {name}" if name[0] in "([" else f"system {name!r}"

    def columns(self, indices: Ints) -> dict[str, Any]:
        """The columns that begin every frame of systems."""
        labels = [self.label(index) for index in indices.tolist()]
        return {"system": indices.astype(np.int64, copy=False), "label": labels}

    def parameter_columns(self, indices: Ints, taken: Collection[str]) -> dict[str, list[Any]]:
        """A column per parameter. A name that is `taken` gets the prefix `param_`."""
        rows = [parameters_of(self.items[index]) for index in indices.tolist()]
        names = dict.fromkeys(name for row in rows for name in row)
        reserved = {name.casefold() for name in ("system", "label", *taken)}
        return {
            f"param_{name}" if str(name).casefold() in reserved else str(name): [
                row.get(name) for row in rows
            ]
            for name in names
        }


def _spelt_out(item: Any) -> str:
    """A row of numbers, such as a roster, whose label is cut short after a few."""
    is_row = type(item) in (list, tuple) or (type(item) is np.ndarray and item.ndim == 1)
    if not is_row or len(item) > _MOST_SPELT_OUT or not all(isinstance(x, Real) for x in item):
        return ""
    return str(tuple(values_of(item)) if type(item) is tuple else values_of(item))


def _require_countable(systems: int) -> None:
    if systems >= 2**32:
        raise InvalidValueError(f"{systems:,} systems are too many; the limit is 2**32.")


def _index_labels(frame_or_series: Any) -> tuple[Any, ...] | None:
    labels = frame_or_series.index.tolist()
    return None if labels == list(range(len(labels))) else tuple(labels)


def parameters_of(item: Any) -> Mapping[Any, Any]:
    if isinstance(item, Mapping):
        return item
    names: Any = getattr(item, "_fields", ()) or getattr(item, "__dataclass_fields__", ())
    return {} if isinstance(item, type) else {name: getattr(item, name) for name in names}
