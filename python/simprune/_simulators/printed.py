"""Finds a replication's results in what a program wrote."""

import csv
import json
import math
import re
from collections.abc import Sequence
from typing import Any

from simprune._tables.names import folded
from simprune._validate import show

from .outputs import UnusableOutput

_OPENING = re.compile(r'(?:\[\s*)?\{\s*(?:"|\Z)')
#: As C, R and their kin print what is not a number.
_NO_NUMBER = r"(?i:[+-]?(?:nan(?:\(\w*\))?|na|inf(?:inity)?|1\.#[a-z]+\d*))"
_STRING = r'"(?:[^"\\\n]|\\.)*"'
_BARE_WORD = re.compile(rf"{_STRING}|(?<![\w.])({_NO_NUMBER})(?!\w)")
#: An object that is left open ends before a line that cannot be a part of it.
_STRUCTURE = re.compile(rf'{_STRING}|[{{}}\[\]]|\n(?=[^\s"}}\],])')
_WORDS = {"true": 1.0, "false": 0.0}
_NO_STAND_IN = "No earlier result can stand in for it"


def results_in(text: str, names: Sequence[str]) -> dict[str, Any] | None:
    """The last JSON object, or CSV header and row, that has any of `names`.

    With no names, the last of any kind. If the last is malformed, that is an error.
    """
    end, objects = _last_object(text, names)
    rows = _last_rows(text[end:], names, list(objects[0]) if objects else []) or objects
    if rows is None:
        raise UnusableOutput(f"ends with JSON that is malformed or cut short. {_NO_STAND_IN}")
    if not rows:
        return None
    if len(rows) > 1:
        raise UnusableOutput(
            f"has {len(rows):,} rows. Write one for the replication, such as the last step or the "
            "mean over steps"
        )
    return _as_named(rows[0], names) if names else rows[0]


def _as_named(row: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    wanted = {folded(name): name for name in names}
    # Outputs may differ in case alone, as s and S do.
    if len(set(map(folded, row))) == len(row) and len(wanted) == len(names):
        row = {wanted.get(folded(key), key): value for key, value in row.items()}
    # R writes a number as a list of one, and row names under an empty header.
    return {
        key: value[0] if isinstance(value, list) and len(value) == 1 else value
        for key, value in row.items()
        if key
    }


def _has_any(keys: Any, names: Sequence[str]) -> bool:
    return not names or not set(map(folded, names)).isdisjoint(map(folded, keys))


def _last_object(text: str, names: Sequence[str]) -> tuple[int, list[dict[str, Any]] | None]:
    """Where it ends, and its rows, which are None if it is malformed."""
    found: tuple[int, list[dict[str, Any]] | None] = 0, []
    position, decoder = 0, json.JSONDecoder()
    while opening := _OPENING.search(text, position):
        start = opening.start()
        try:
            value, position = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            position, is_closed = _extent(text, start)
            try:
                value = json.loads(_BARE_WORD.sub(_as_json, text[start:position]))
            except (ValueError, RecursionError):
                keys = re.findall(r'"([^"\n]*)"\s*:', text[start:position])
                if not is_closed or _has_any(keys, names):
                    found = position, None
                continue
        rows = value if isinstance(value, list) else [value]
        if _has_any(rows[0], names):
            found = position, rows
    return found


def _extent(text: str, start: int) -> tuple[int, bool]:
    """Where the object that begins there ends, and whether it is closed."""
    depth, is_list = 0, text[start] == "["
    for token in _STRUCTURE.finditer(text, start):
        if token[0] == "\n" and not (is_list and text.startswith("{", token.end())):
            return token.end(), False
        depth += (token[0] in ("{", "[")) - (token[0] in ("}", "]"))
        if not depth:
            return token.end(), True
    return len(text), False


def _as_json(found: re.Match[str]) -> str:
    return json.dumps(_no_number(found[1])) if found[1] else found[0]


def _no_number(word: str) -> float:
    return (-math.inf if word[0] == "-" else math.inf) if "inf" in word.lower() else math.nan


def _last_rows(text: str, names: Sequence[str], earlier: list[str]) -> list[dict[str, Any]]:
    """Those under the last CSV header. `earlier` are the keys of a result before the text."""
    lines, wanted = text.splitlines(), [folded(name) for name in names]
    rows: list[dict[str, Any]] = []
    bare_headers: list[list[str]] = []
    for at, line in reversed(list(enumerate(lines))):
        if names and not any(map(folded(line).__contains__, wanted)):
            continue
        splits = {each: _cells(line, each) for each in ",;\t|"}
        headers = {
            delimiter: header
            for delimiter, header in sorted(splits.items(), key=lambda each: -len(each[1]))
            if header and _has_any(header, names) and not _is_data(header, delimiter)
        }
        rows = _rows_under_any(headers, lines[at + 1 :], names) if headers else []
        bare_headers += [] if rows else headers.values()
        if rows:
            break
    keys = list(rows[0]) if rows else earlier
    # A header that is cut short is the last line.
    is_cut = bool(rows) and not text.endswith("\n") and line.startswith(lines[-1])
    if is_cut or (keys and keys in bare_headers):
        raise UnusableOutput(f"ends with a header that has no row of numbers. {_NO_STAND_IN}")
    return rows


def _rows_under_any(
    headers: dict[str, list[str]], lines: list[str], names: Sequence[str]
) -> list[dict[str, Any]]:
    """A header of one name does not show its delimiter, so 1,5 may be one cell or two."""
    problem, width = None, 0
    for delimiter, header in headers.items():
        try:
            if len(header) >= width and (rows := _rows_under(header, lines, delimiter, names)):
                return rows
        except UnusableOutput as error:
            problem, width = problem or error, len(header)
    if problem is not None:
        raise problem
    return []


def _rows_under(
    header: list[str], lines: list[str], delimiter: str, names: Sequence[str]
) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    is_surely_header = bool(names) and set(map(folded, header)) >= set(map(folded, names))
    for line in filter(str.strip, lines):
        cells = _cells(line, delimiter)
        values = [_value(cell, delimiter) for cell in cells]
        if len(cells) == len(header) and _is_data(cells, delimiter):
            rows.append(dict(zip(header, values, strict=True)))
        elif _is_data(cells, delimiter) and (
            _begins_like(values, rows[-1]) if rows else is_surely_header
        ):
            raise UnusableOutput(
                f"has the row {show(line)}, with {len(cells)} cells where the header has "
                f"{len(header)}. {_NO_STAND_IN}"
            )
        elif not rows:
            break
    return rows


def _begins_like(values: list[float | str], row: dict[str, Any]) -> bool:
    """Whether it has numbers and text in the same places. Its last cell may be cut."""
    pairs = zip(values[:-1] or values, row.values(), strict=False)
    return all(type(ours) is type(theirs) for ours, theirs in pairs)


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
        return (
            _no_number(cell) if re.fullmatch(_NO_NUMBER, cell) else _WORDS.get(cell.lower(), cell)
        )
