"""What a table of results offers, and the table behind a frame."""

import contextlib
import functools
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from simprune import _validate
from simprune._asked.systems import is_frame
from simprune._errors import InvalidTypeError, InvalidValueError
from simprune._types import Bools, Floats, Ints

from . import groups
from .names import is_like


def positions_of(names: Iterable[Any]) -> dict[Any, list[int]]:
    found: dict[Any, list[int]] = {}
    for position, name in enumerate(names):
        found.setdefault(name, []).append(position)
    return found


class Table(ABC):
    #: What messages call the table.
    title: str
    header: list[Any]
    #: The rows of means that a tool wrote, and that were left out.
    summary_rows = 0
    #: The tool whose layout was recast, where the header no longer shows it.
    form = ""
    #: In a table of several files, the column that names each row's file.
    file_column: str | None = None

    @property
    def source(self) -> str:
        """What a result calls the table."""
        return "a frame"

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def place(self, row: int) -> str:
        """The row as its owner would find it."""

    @abstractmethod
    def numbers(
        self, names: Sequence[str], whole: bool = False, rows: Ints | None = None
    ) -> Floats:
        """One column per name. `whole` says that they count, so have no decimal mark."""

    @abstractmethod
    def loose_numbers(self, name: str) -> Floats:
        """NaN for each cell that is not clearly a number."""

    @abstractmethod
    def labels(self, name: str) -> Sequence[Any]: ...

    def factor(self, name: str) -> Sequence[Any]:
        """A column's cells as the values of a parameter."""
        return self.labels(name)

    @abstractmethod
    def texts(self, position: int, rows: Ints | None = None) -> list[str]:
        """A column's cells as they stand, however odd."""

    def codes_of(self, name: str, rows: Ints | None = None) -> Ints:
        return groups.coded(self.texts(self.position(name), rows))

    def name(self, name: str) -> Any:
        """As the header spells it."""
        return self.header[self.position(name)]

    def like(self, kind: re.Pattern[str] | None, taken: Collection[int]) -> list[Any]:
        """The columns outside `taken` that have a name of their own, and one of that kind."""
        return [
            name
            for position, name in enumerate(self.header)
            if position not in taken
            and name != ""
            and self.matches(name) == [position]
            and (kind is None or is_like(name, kind))
        ]

    def require_filled(self, is_missing: Bools, name: str) -> None:
        if is_missing.any():
            raise InvalidValueError(
                f"{self.place(int(np.argmax(is_missing)))} has no {name!r}. Fill it in."
            )

    def matches(self, name: str) -> list[int]:
        return self._positions.get(name, []) if isinstance(name, Hashable) else []

    @functools.cached_property
    def _positions(self) -> dict[Any, list[int]]:
        return positions_of(self.header)

    def has(self, name: str) -> bool:
        return bool(self.matches(name))

    def position(self, name: str) -> int:
        found = self.matches(name)
        if not found:
            raise InvalidValueError(f"{self.title} has no column {name!r}. {self.hint(name)}")
        if len(found) > 1:
            raise InvalidValueError(
                f"{self.title} has {len(found)} columns named {name!r}. Keep one."
            )
        return found[0]

    def hint(self, name: str) -> str:
        return _validate.suggestion(name, [each for each in self.header if each != ""])


class FrameTable(Table):
    title = "The frame"

    def __init__(self, results: Any) -> None:
        frame = results if is_frame(results) else _as_frame(results)
        self.header = list(frame.columns)
        self._length = len(frame)
        # A copy, so that later changes to the frame do not reach a study.
        self._columns = [_copied(frame[name]) for name in self.header]

    def __len__(self) -> int:
        return self._length

    def place(self, row: int) -> str:
        return f"Row {row} of the frame (counting from 0)"

    def numbers(
        self, names: Sequence[str], whole: bool = False, rows: Ints | None = None
    ) -> Floats:
        chosen = np.arange(len(self)) if rows is None else rows
        return np.column_stack([self._numbers(name, chosen) for name in names])

    def _numbers(self, name: str, rows: Ints) -> Floats:
        cells = self._columns[self.position(name)][rows]
        if cells.dtype.kind in "biuf":
            return np.asarray(cells, dtype=np.float64)
        return np.array(
            [
                _validate.number(cell, f"{self.place(row)}: {name!r}")
                for row, cell in zip(rows, cells, strict=True)
            ]
        )

    def loose_numbers(self, name: str) -> Floats:
        cells = self._columns[self.position(name)]
        if cells.ndim == 1 and cells.dtype.kind in "biuf":
            return np.asarray(cells, dtype=np.float64)
        found = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells if cells.dtype.kind == "O" else ()):
            if isinstance(cell, Real | Decimal | np.bool_):
                with contextlib.suppress(OverflowError, ValueError, TypeError):
                    found[row] = float(cell)
        return found

    def labels(self, name: str) -> Sequence[Any]:
        labels: list[Any] = self._columns[self.position(name)].tolist()
        return labels

    def texts(self, position: int, rows: Ints | None = None) -> list[str]:
        cells = self._columns[position][slice(None) if rows is None else rows]
        return [str(cell).strip() for cell in cells.tolist()]

    def codes_of(self, name: str, rows: Ints | None = None) -> Ints:
        cells = self._columns[self.position(name)]
        if cells.ndim != 1 or cells.dtype.kind not in "biuf":
            return super().codes_of(name, rows)
        return groups.coded(cells if rows is None else cells[rows])


def _copied(column: Any) -> Any:
    """As objects, quantities keep their units."""
    return np.array(
        column, dtype=object if hasattr(getattr(column, "dtype", None), "units") else None
    )


def _as_frame(results: Any) -> Any:
    import pandas as pd

    try:
        if results is None:
            raise TypeError
        return pd.DataFrame(results)
    except (TypeError, ValueError):
        raise InvalidTypeError(
            "Results must be a frame, a list of dicts or the path of a file, not "
            f"{_validate.show(results)}."
        ) from None
