"""From cells to numbers. A decimal mark is settled for all columns at once, or not at all."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from simprune._types import Floats

_TRUTH = {"true": 1.0, "false": 0.0}
_UNUSUAL = re.compile(r"[^0-9eE+\-., ]")
_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_SPACERS = " \u00a0\u202f\u2009'\u2019"
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}


class BadCell(Exception):
    def __init__(self, column: int, row: int, problem: str) -> None:
        super().__init__(problem)
        self.column, self.row, self.problem = column, row, problem


def decimal_mark(columns: Sequence[Sequence[Any]], usual: str | None) -> str:
    """The mark that the first unambiguous cell shows.

    `usual` is a mark that the kind of file makes safe to assume where only it occurs.
    """
    doubtful = None
    for column, cells in enumerate(columns):
        for row, cell in enumerate(cells):
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                continue
            text = _tidy(cell)
            marks = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
            if marks and doubtful is None and not (usual and usual in text):
                doubtful = BadCell(
                    column,
                    row,
                    f"{text!r} could have a decimal mark or a thousands separator, and no other "
                    "cell shows which. Give decimal as '.' or ','",
                )
    if doubtful is not None:
        raise doubtful
    return usual or "."


def parse(cells: Sequence[Any], column: int, mark: str | None) -> Floats:
    """With no `mark`, the numbers are whole and either mark may separate thousands."""
    values = _parse_plain(cells, mark)
    if values is None:
        values = np.array(
            [_parse_cell(cell, column, row, mark) for row, cell in enumerate(cells)],
            dtype=np.float64,
        )
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise BadCell(column, row, f"{cells[row]!r} is too large a number")
    return values


def parse_loosely(cells: Sequence[Any], mark: str) -> Floats:
    """NaN for each cell that is no number."""
    if (values := _parse_plain(cells, mark)) is not None:
        return values
    found = dict.fromkeys(cells, np.nan)
    for cell in found:
        with contextlib.suppress(BadCell):
            is_word = _NO_VALUE.fullmatch(text := _tidy(str(cell)))
            found[cell] = float(text) if is_word else _parse_cell(cell, 0, 0, mark)
    return np.fromiter(map(found.__getitem__, cells), np.float64, len(cells))


def _parse_plain(cells: Sequence[Any], mark: str | None) -> Floats | None:
    """The quick way, for a column of bare numbers."""
    kinds = set(map(type, cells))
    if kinds <= {float, int, bool}:
        return np.array(cells, dtype=np.float64)
    if kinds != {str}:
        return None
    joined = "".join(cells)
    if _UNUSUAL.search(joined) or any(other in joined for other in ".," if other != mark):
        return None
    with contextlib.suppress(ValueError):
        texts = [cell.replace(",", ".") for cell in cells] if mark == "," else cells
        return np.fromiter(map(float, texts), np.float64, len(cells))
    return None


def _tidy(cell: str) -> str:
    return cell.strip().replace("\u2212", "-")


def readings(cell: str) -> list[tuple[float, float]]:
    """Each number that a cell could be, with the worth of its last digit. A point comes first."""
    text = _tidy(cell)
    if text.casefold() in _TRUTH:
        return [(_TRUTH[text.casefold()], 0.0)]
    found = []
    for mark, grammar in _GRAMMARS.items():
        if grammar.fullmatch(text):
            plain = text.translate(_TO_PYTHON[mark])
            digits, _, power = plain.lower().partition("e")
            last_digit = re.sub(r"\d", "0", digits.lstrip("+-").rstrip("."))[:-1] + "1"
            found.append((float(plain), float(f"{last_digit}e{power or 0}")))
    return found


def _parse_cell(cell: Any, column: int, row: int, mark: str | None) -> float:
    if isinstance(cell, int | float):
        return cell
    text = _tidy(str(cell))
    if not text:
        raise BadCell(
            column, row, "the cell is empty, or its formula failed. Mend it or delete the row"
        )
    if text.casefold() in _TRUTH:
        return _TRUTH[text.casefold()]
    # Among whole numbers, 1.000 is a thousand only if it cannot be a padded one.
    if mark is None and _COULD_BE_THOUSANDS.fullmatch(text) and text.endswith("000"):
        raise BadCell(column, row, f"{text!r} is ambiguous. Write whole numbers without separators")
    readings = {
        each: float(text.translate(_TO_PYTHON[each]))
        for each, grammar in _GRAMMARS.items()
        if isinstance(cell, str) and grammar.fullmatch(text)
    }
    if mark is None and readings:
        return max(readings.values(), key=float.is_integer)
    if mark in readings:
        return readings[mark]
    if readings:
        raise BadCell(
            column,
            row,
            f"{text!r} does not have the decimal mark {mark!r} of the others. Use one mark",
        )
    if _NO_VALUE.fullmatch(text):
        raise BadCell(
            column,
            row,
            f"{text!r} is not a number, as when a run takes the mean of nothing. Have the model "
            "give a number in every run, since leaving such runs out may bias the rest",
        )
    raise BadCell(
        column, row, f"{text!r} is not a number. Write a plain number, without units or %"
    )
