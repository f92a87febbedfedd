"""Turns Arena's two layouts into a row per replication and statistic."""

import re
from collections import Counter

from simprune._errors import InvalidValueError

from .names import folded, is_blank
from .recasting import Numbered

_HEADER = (0, ["replication", "statistic", "value"])
_REPLICATION = re.compile(r"Summary\s+for\s+Replication\s+(\d+)\s+of\s+\d+", re.IGNORECASE)
_SUMMARY = re.compile(r"Output\s+Summary\s+for\s+\d+\s+Replications", re.IGNORECASE)
_ENTRY = re.compile(r"[-+]?[\d.,]*\d[.,]?(E[-+]?\d+)?|--|\(\w+\)|Infinite", re.IGNORECASE)


def is_report(beginning: str) -> bool:
    return "Identifier" in beginning and any(
        pattern.search(beginning) for pattern in (_REPLICATION, _SUMMARY)
    )


def report(text: str, title: str) -> Numbered:
    """The text report. A statistic's first number is its average, count or value."""
    yield _HEADER
    replication, width = None, 0
    is_read: dict[str, bool] = {}
    for number, line in enumerate(text.splitlines(), start=1):
        if (begun := _REPLICATION.search(line)) or _SUMMARY.search(line):
            replication, width = begun and begun[1], 0
            is_read |= {begun[1]: False} if begun else {}
        elif line.split()[:1] == ["Identifier"]:
            width = len(re.sub(r"Half\s+Width|Final\s+Value", "one", line).split()) - 1
        elif replication and width and not line.lstrip().startswith("Beginning replication"):
            name, *entries = line.rsplit(None, width) or [""]
            if len(entries) == width and all(map(_ENTRY.fullmatch, entries)):
                is_read[replication] = True
                yield number, [replication, name.strip(), entries[0]]
    for lacking in (each for each in is_read if not is_read[each]):
        raise InvalidValueError(
            f"{title} has no statistics for replication {lacking}, so it is cut short or that run "
            "failed. Run the model again."
        )
    if not is_read:
        raise InvalidValueError(
            f"{title} is an Arena report with no statistics of single replications. Run the model "
            "again with the SIMAN summary report, which has a part for each replication."
        )


def across(rows: Numbered) -> Numbered:
    """The table with a column for each replication."""
    names = list(map(folded, next(rows)[1]))
    runs = {at: name[3:] for at, name in enumerate(names) if re.fullmatch(r"rep\d+", name)}
    at_name = names.index("statisticname")
    at_kind = names.index("statistictype") if "statistictype" in names else at_name
    filled = [
        (number, [*row, *[""] * len(names)])
        for number, row in rows
        if not all(map(is_blank, row)) and list(map(folded, row)) != names
    ]
    counts = Counter(row[at_name] for _, row in filled)
    yield _HEADER
    for number, row in filled:
        name, kind = row[at_name], str(row[at_kind]).strip()
        if counts[name] > 1 and "average" not in kind.lower():
            name = f"{name}:{kind}"
        # A decimal comma without quotes moves every later cell.
        extra = [cell for cell in row[len(names) :] if not is_blank(cell)]
        yield from ((number, [run, name, row[at], *extra]) for at, run in runs.items())
