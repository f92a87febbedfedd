"""Numbers and lists as a sentence has them."""

import math
import unicodedata
from collections.abc import Sequence

from ._types import Ints


def amount(value: float) -> str:
    return f"{value:,.12g}"


def affixes(unit: str | None) -> tuple[str, str]:
    """What stands before a number's digits and after them, as in $5, 5% and 5 min."""
    if not unit:
        return "", ""
    if len(unit) == 1 and unicodedata.category(unit) == "Sc":
        return unit, ""
    return "", unit if unit in ("%", "°") else f" {unit}"


def with_unit(number: float | str, unit: str | None) -> str:
    """A number, or its digits, with a unit. It is never rescaled."""
    text = number if isinstance(number, str) else amount(number)
    before, after = affixes(unit)
    digits = text.lstrip("+-")
    return f"{text.removesuffix(digits)}{before}{digits}{after}"


def heading(name: str, unit: str | None) -> str:
    """For an axis or a column, whose numbers then stand bare."""
    return f"{name} ({unit})" if unit else name


def upwards(value: float, digits: int = 3) -> float:
    """Rounded for a limit that must stay true, or for a forecast."""
    unit = 10.0 ** (math.floor(math.log10(abs(value) or 1)) + 1 - digits)
    return math.ceil(value / unit - 1e-9) * unit


def rounded_up(value: float, digits: int = 3) -> str:
    return amount(upwards(value, digits))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spanned(counts: Ints, noun: str) -> str:
    least, most = int(counts.min()), int(counts.max())
    return f"{least:,} to " * (least < most) + counted(most, noun)


def series(names: Sequence[str]) -> str:
    """As `joined`, with a gap in the middle of a long list."""
    return joined(names) if len(names) < 5 else f"{names[0]}, {names[1]}, ... {names[-1]}"


def shortlist(names: Sequence[str], word: str = "and") -> str:
    """As `joined`, with no more than six."""
    return joined(names if len(names) <= 6 else [*names[:5], f"{len(names) - 5:,} more"], word)


def joined(names: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
