"""The report's data on a comparison: the differences from the baseline."""

from collections import defaultdict
from typing import Any

from simprune._shown.last_answer import LastAnswer
from simprune._shown.results.comparison import Comparison, Contrast
from simprune._state.ledger import Ledger

from .packing import packed

#: For each measure.
_MOST_ROWS = 20


def contents(ledger: Ledger, answer: LastAnswer) -> dict[str, Any]:
    result = answer.result
    assert isinstance(result, Comparison)

    def row(each: Contrast) -> dict[str, Any]:
        percent = result._levels[each.constraint].percentages(each)[0]
        numbers = packed([each.low, each.difference, each.high, percent])
        return {
            "system": each.system,
            "verdict": each.verdict,
            "words": result._verdict(each),
            "numbers": numbers,
        }

    measures = [
        {
            "constraint": ledger.settings.position(name),
            "count": len(rows),
            "rows": [*map(row, rows[:_MOST_ROWS])],
        }
        for name, rows in _by_measure(ledger, result).items()
    ]
    return {"baseline": result.baseline, "measures": measures}


def systems(ledger: Ledger, answer: LastAnswer) -> list[int]:
    """The baseline, and the others as the first measure lists them."""
    assert isinstance(answer.result, Comparison)
    rows = next(iter(_by_measure(ledger, answer.result).values()), [])
    return [answer.result.baseline, *(row.system for row in rows[:_MOST_ROWS])]


def _by_measure(ledger: Ledger, result: Comparison) -> dict[str, list[Contrast]]:
    """In the systems' own order, or from the best down where not all can be shown."""
    grouped = defaultdict(list)
    for row in result._rows:
        grouped[row.constraint].append(row)
    for name, rows in grouped.items():
        if len(rows) > _MOST_ROWS:
            sign = ledger.settings.constraint(name)._mirrored(1.0)
            rows.sort(key=lambda row: (row.difference != row.difference, sign * row.difference))
    return grouped
