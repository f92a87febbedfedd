"""Numbers and lists as a sentence has them."""

from collections.abc import Sequence

from ._types import Ints


def amount(value: float) -> str:
    return f"{value:,.12g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spanned(counts: Ints, noun: str) -> str:
    least, most = int(counts.min()), int(counts.max())
    return f"{least:,} to " * (least < most) + counted(most, noun)


def joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
