"""Finds a replication's results in what a program wrote."""

import contextlib
import csv
import json
import math
import re
from collections.abc import Sequence
from typing import Any

from simprune._tables.names import folded

from .outputs import UnusableOutput

_OPENING = re.compile(r'(?:\[\s*)?\{\s*"')
_WORDS = {"true": 1.0, "false": 0.0, "na": math.nan}


def results_in(text: str, names: Sequence[str]) -> dict[str, Any] | None:
    """The last JSON object, or CSV header and row, that has any of `names`.

    With no names, the last of any kind.
    """
    end, objects = _last_object(text, names)
    if not (rows := _last_rows(text[end:], names) or objects):
        return None
    if len(rows) > 1:
        raise UnusableOutput(
            f"has {len(rows):,} rows. Write one for the replication, such as the last step or the "
            "mean over steps"
        )
    by_folded = {folded(key): value for key, value in rows[0].items()}
    alike = {name: by_folded[folded(name)] for name in names if folded(name) in by_folded}
    # Outputs may differ in case alone, as s and S do.
    is_clear = len(by_folded) == len(rows[0]) and len(set(map(folded, names))) == len(names)
    return alike | rows[0] if is_clear else rows[0]


def _has_any(keys: Any, names: Sequence[str]) -> bool:
    return not names or not set(map(folded, names)).isdisjoint(map(folded, keys))


def _last_object(text: str, names: Sequence[str]) -> tuple[int, list[dict[str, Any]]]:
    """Where it ends, and its rows."""
    found: tuple[int, list[dict[str, Any]]] = 0, []
    position, decoder = 0, json.JSONDecoder()
    while opening := _OPENING.search(text, position):
        position = opening.end()
        with contextlib.suppress(ValueError, RecursionError):
            value, position = decoder.raw_decode(text, opening.start())
            rows = value if isinstance(value, list) else [value]
            if _has_any(rows[0], names):
                found = position, rows
    return found


def _last_rows(text: str, names: Sequence[str]) -> list[dict[str, Any]]:
    """Those under the last CSV header."""
    lines, wanted = text.splitlines(), [folded(name) for name in names]
    for at, line in reversed(list(enumerate(lines))):
        if names and not any(map(folded(line).__contains__, wanted)):
            continue
        splits = {each: _cells(line, each) for each in ",;\t|"}
        for delimiter, header in sorted(splits.items(), key=lambda each: -len(each[1])):
            is_header = _has_any(header, names) and not _is_data(header, delimiter)
            if is_header and (rows := _rows_under(header, lines[at + 1 :], delimiter)):
                return rows
    return []


def _rows_under(header: list[str], lines: list[str], delimiter: str) -> list[dict[str, Any]]:
    rows = []
    for line in lines:
        cells = _cells(line, delimiter)
        if len(cells) == len(header) and _is_data(cells, delimiter):
            values = (_value(cell, delimiter) for cell in cells)
            rows.append(dict(zip(header, values, strict=True)))
        elif line.strip() and not rows:
            break
    return rows


def _is_data(cells: list[str], delimiter: str) -> bool:
    return any(isinstance(_value(cell, delimiter), float) for cell in cells)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _value(cell: str, delimiter: str) -> float | str:
    """Programs write no thousands separators, and decimal commas only between semicolons."""
    try:
        return float(cell.replace(",", ".") if delimiter == ";" else cell)
    except ValueError:
        return _WORDS.get(cell.lower(), cell)
