"""Whether the label and parameters in a row of results are those of its system.

Rows come back through spreadsheets, which round numbers and rewrite what looks like a date or a
formula. A cell contradicts its system only if no such change explains it.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from simprune import _tables
from simprune._errors import InvalidValueError
from simprune._state.ledger import Ledger
from simprune._tables import groups, numerals
from simprune._types import Ints

_BLANKS = {"", "nan", "none", "<na>", "nat"}
_REWRITTEN = re.compile(
    r"""^[=+\-@] | ^\d+(\s*[-/:.]\s*\d+)+ | ^\d+\s*(%|[ap]m$) | \bat\ 0x | \.\.\. | ^< | =<
    | ^\d*\W?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W?\d+$""",
    re.IGNORECASE | re.VERBOSE,
)


def parameters(ledger: Ledger, indices: Ints) -> dict[str, list[Any]]:
    """The columns of parameters, under the names that `ask` gives them."""
    taken = ["replication", "seed", *ledger.settings.columns]
    return ledger.systems.parameter_columns(indices, taken)


def by_parameters(table: _tables.Table, ledger: Ledger) -> Ints:
    """Each row's system, in a table that has only their parameters."""
    columns = parameters(ledger, np.arange(len(ledger.systems)))
    given = [name for name in columns if table.has(name)]
    places: dict[tuple[Any, ...], int] = {}
    for index, key in enumerate(zip(*(columns[name] for name in given), strict=True)):
        places[tuple(map(_plain, key))] = index
    if len(places) < len(ledger.systems):
        lacking = [name for name in columns if name not in given]
        raise InvalidValueError(
            f"{table.title} has no column 'system' or 'label'"
            + f", and lacks the parameters {lacking} that would do instead" * bool(lacking)
            + f". {table.hint('system')}"
        )
    cells = [table.factor(name) for name in given]
    codes = groups.joint(*map(groups.coded, cells))
    found = []
    for row in groups.first_rows(codes).tolist():
        own = {name: column[row] for name, column in zip(given, cells, strict=True)}
        if (key := tuple(map(_plain, own.values()))) not in places:
            raise InvalidValueError(
                f"{table.place(row)}: no system has the parameters {own}. Mend them, or add the "
                "column 'system' that ask gave. Nothing was stored."
            )
        found.append(places[key])
    return np.array(found, dtype=np.int64)[codes]


def _plain(value: Any) -> object:
    """Numbers to the digits that a spreadsheet keeps, however they are spelt."""
    try:
        return f"{float(value):.14g}"
    except (TypeError, ValueError, OverflowError):
        return str(value).strip()


def contradictions(
    table: _tables.Table, ledger: Ledger, systems: Ints
) -> Iterator[tuple[int, str, str, Any]]:
    """Each as its row, its column's name, the cell, and what the system has there."""
    everyone = np.arange(len(ledger.systems))
    columns = {"label": ledger.systems.columns(everyone)["label"], **parameters(ledger, everyone)}
    others = ["system", "replication", "seed", *ledger.settings.columns]
    taken = {position for name in others for position in table.matches(name)}
    for name, values in columns.items():
        found = table.matches(name)
        # Parameters may differ in case alone, as s and S do, and one may have been left out.
        if (
            len(found) != 1
            or found[0] in taken
            or table.header[found[0]] in columns.keys() - {name}
        ):
            continue
        pairs = list(zip(systems.tolist(), table.texts(found[0]), strict=True))
        known = _Values(values)
        for system, text in dict.fromkeys(pairs):
            is_plain = name == "label" or isinstance(values[system], str | numbers.Real)
            if is_plain and known.contradict(text, values[system]):
                yield pairs.index((system, text)), name, text, values[system]


class _Values:
    """What all systems have in one column."""

    def __init__(self, values: Sequence[Any]) -> None:
        self._texts = {str(value).strip() for value in values}
        self._numbers = {value for value in values if isinstance(value, numbers.Real)}

    def contradict(self, text: str, value: Any) -> bool:
        own = str(value).strip()
        if text == own or text.casefold() in _BLANKS or own.casefold() in _BLANKS:
            return False
        if text in self._texts:
            # Equal numbers may be spelt 1 and 1.0.
            return isinstance(value, str) or not _is_close(text, own, rounded=False)
        if numerals.readings(own):
            given = [number for number, _ in numerals.readings(text)]
            is_another = self._numbers.issuperset(given)
            return bool(given) and not _is_close(text, own, rounded=not is_another)
        return not _REWRITTEN.search(own) and _outline(text) != _outline(own)


def _is_close(text: str, own: str, rounded: bool) -> bool:
    return any(
        math.isclose(given, expected, rel_tol=1e-6 * rounded, abs_tol=0.501 * last_digit * rounded)
        for given, last_digit in numerals.readings(text)
        for expected, _ in numerals.readings(own)[:1]
    )


def _outline(text: str) -> list[str]:
    """What survives another code page, case, spacing, spelling of 1.0 or order of parameters."""
    text = unicodedata.normalize("NFC", text)
    bare = re.sub(r"""[^!-~]|[?'"(){}\[\]]|(?<=\d)\.0\b""", "", text)
    return sorted(bare.casefold().split(","))
