"""The table of a file, whose cells are text until they are needed."""

import contextlib
import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simprune import _validate
from simprune._errors import InvalidValueError
from simprune._types import Floats, Ints

from . import numerals
from .names import SUMMARY, folded, is_blank
from .options import ReadOptions
from .recasting import Row
from .table import Table, positions_of
from .writing import unescaped

_FAILED_FORMULA = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_TRUTH = {"true": True, "false": False}


class FileTable(Table):
    #: The SHA-256 of a text file's bytes.
    digest = b""

    def __init__(
        self,
        title: str,
        rows: Iterable[tuple[int, Row]],
        options: ReadOptions,
        usual_mark: str | None,
        is_guess: bool,
    ) -> None:
        self.title, self._options, self._usual_mark, self._is_guess = (
            title,
            options,
            usual_mark,
            is_guess,
        )
        numbered = iter(rows)
        _, header = next(numbered)
        self.header = [str(cell).strip() for cell in header]
        self._row_numbers: list[int] = []
        #: Row after row. One flat list spares the garbage collector a million small ones.
        self._cells: list[Any] = []
        named = max(position for position, name in enumerate(self.header) if name) + 1
        self._width, usual_length = len(header), None
        for number, row in numbered:
            if ((not row or is_blank(row[0])) and all(map(is_blank, row))) or row == header:
                continue
            usual_length = usual_length or len(row)
            if (
                len(row) < named
                or len(row) != usual_length
                or not all(map(is_blank, row[len(header) :]))
            ):
                row = self._fitted(row, number, named, usual_length)
            self._row_numbers.append(number)
            self._cells += (
                row if len(row) == self._width else [*row, *[""] * self._width][: self._width]
            )

    def _fitted(self, row: Row, number: int, named: int, usual_length: int) -> Row:
        """A row of another length is safe only if no cell can have moved."""
        could_have_split = self._usual_mark == "." and len(row) > usual_length
        if len(row) < named or could_have_split or not all(map(is_blank, row[named:])):
            raise InvalidValueError(
                f"{self.title}, row {number}, has {len(row)} cells where the header has {named}: "
                f"{_validate.show(row)}. Delete it if it is no replication, and quote any cell "
                "that holds the delimiter, such as a decimal comma."
            )
        return row

    @property
    def source(self) -> str:
        return Path(self.title).name

    def __len__(self) -> int:
        return len(self._row_numbers)

    def place(self, row: int) -> str:
        return f"{self.title}, row {self._row_numbers[row]}"

    def rows(self) -> Iterator[tuple[int, Row]]:
        for at, number in enumerate(self._row_numbers):
            yield number, self._cells[at * self._width : (at + 1) * self._width]

    def matches(self, name: str) -> list[int]:
        # Outputs may differ in case alone, as s and S do.
        return super().matches(name) or self._folded_positions.get(folded(name), [])

    @functools.cached_property
    def _folded_positions(self) -> dict[Any, list[int]]:
        return positions_of(map(folded, self.header))

    def hint(self, name: str) -> str:
        return super().hint(name) + " The file is not UTF-8: give its encoding." * (
            self._is_guess and not name.isascii()
        )

    def _column(self, name: str) -> list[Any]:
        return self._cells[self.position(name) :: self._width]

    def numbers(
        self, names: Sequence[str], whole: bool = False, rows: Ints | None = None
    ) -> Floats:
        if len({self.position(name) for name in names}) < len(names):
            raise InvalidValueError(
                f"{self.title} needs a column of its own for each of {list(names)}."
            )
        columns, parsed = [self._column(name) for name in names], None
        try:
            mark = self._options.decimal or (
                None if whole else numerals.decimal_mark(columns, self._usual_mark)
            )
            parsed = rows
            return np.column_stack(
                [numerals.parse(_at(cells, rows), at, mark) for at, cells in enumerate(columns)]
            )
        except numerals.BadCell as bad:
            row = bad.row if parsed is None else int(parsed[bad.row])
            name, problem = names[bad.column], bad.problem
            if columns[bad.column][row] == self.name(name) and "]." in name:
                problem = (
                    "the cell repeats the expression, as JaamSim does with one that it cannot "
                    "evaluate. Check its names in RunOutputList, and run the model again"
                )
            raise self._bad_cell(row, name, problem) from None

    def loose_numbers(self, name: str) -> Floats:
        cells = self._column(name)
        try:
            return numerals.parse_loosely(cells, self._mark_of(cells))
        except InvalidValueError:
            return np.full(len(cells), np.nan)

    def labels(self, name: str) -> Sequence[Any]:
        cells = self._column(name)
        labels = {}
        for cell in dict.fromkeys(cells):
            text = unescaped(
                str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
            )
            problem = None
            if not text:
                problem = "the cell is empty. Fill it in, or delete the row"
            elif self._is_guess and not text.isascii():
                problem = (
                    f"{text!r} is in an unknown code page. Give the encoding, such as cp1252, "
                    "or save as UTF-8"
                )
            elif SUMMARY.fullmatch(folded(text)) and cells.count(cell) == 1:
                problem = f"{text!r} looks like a summary, not a replication. Delete the row"
            if problem:
                raise self._bad_cell(cells.index(cell), name, problem)
            labels[cell] = text
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in labels.values()):
            return list(map({cell: int(text) for cell, text in labels.items()}.get, cells))
        return list(map(labels.get, cells))

    def factor(self, name: str) -> Sequence[Any]:
        labels = self.labels(name)
        levels = list(dict.fromkeys(labels))
        if isinstance(levels[0], int):
            return labels
        values: dict[str, Any] = {level: re.sub(r'^"(.*)"$', r"\1", level) for level in levels}
        if all(level.lower() in _TRUTH for level in levels):
            values = {level: _TRUTH[level.lower()] for level in levels}
        for level in filter(_FAILED_FORMULA.fullmatch, levels):
            raise self._bad_cell(labels.index(level), name, f"its formula gave {level}. Mend it")
        return list(map((values | self._numbers_among(levels)).get, labels))

    def _numbers_among(self, levels: list[str]) -> dict[str, float]:
        """None of them, where that would merge two, as it would the versions 1.1 and 1.10."""
        texts = {level: unicodedata.normalize("NFKC", level) for level in levels}
        texts = {
            level: text
            for level, text in texts.items()
            if numerals.readings(text) and not re.match(r"0\d|[tTfF]", text)
        }
        cells = list(texts.values())
        with contextlib.suppress(numerals.BadCell):
            numbers = numerals.parse(cells, 0, self._mark_of(cells)).tolist()
            if len(set(numbers)) == len({re.sub(r"[.,]0+$", "", cell) for cell in cells}):
                kind = int if all(each.is_integer() for each in numbers) else float
                return dict(zip(texts, map(kind, numbers), strict=True))
        return {}

    def _mark_of(self, cells: list[str]) -> str:
        with contextlib.suppress(numerals.BadCell):
            return self._options.decimal or numerals.decimal_mark([cells], self._usual_mark)
        columns = [self._cells[at :: self._width] for at in range(self._width)]
        try:
            return numerals.decimal_mark(columns, self._usual_mark)
        except numerals.BadCell as bad:
            raise self._bad_cell(bad.row, self.header[bad.column], bad.problem) from None

    def texts(self, position: int, rows: Ints | None = None) -> list[str]:
        if rows is None:
            cells = self._cells[position :: self._width]
        else:
            cells = _at(self._cells, rows * self._width + position)
        texts = {cell: unescaped(str(cell).strip()).strip() for cell in dict.fromkeys(cells)}
        return list(map(texts.__getitem__, cells))

    def drop_rows_with_only(self, names: Sequence[str], outputs: Sequence[str]) -> None:
        """Drops the rows that are blank in `outputs`, and in every column outside `names`."""
        named = {position for name in names for position in self.matches(name)}
        named -= {position for name in outputs for position in self.matches(name)}
        is_filled = np.zeros(len(self), dtype=np.bool_)
        for position in set(range(self._width)) - named:
            is_filled |= np.fromiter(map(bool, self.texts(position)), np.bool_, len(self))
        self._row_numbers = list(itertools.compress(self._row_numbers, is_filled))
        self._cells = list(itertools.compress(self._cells, is_filled.repeat(self._width)))

    def _bad_cell(self, row: int, name: str, problem: str) -> InvalidValueError:
        return InvalidValueError(
            f"{self.place(row)}, column {self.header[self.position(name)]!r}: {problem}."
        )


def _at(cells: list[Any], rows: Ints | None) -> list[Any]:
    return cells if rows is None else list(map(cells.__getitem__, rows.tolist()))
