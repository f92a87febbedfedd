"""Exit codes, text tables and JSON."""

import json
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simprune._shown.results.base import Described
from simprune._shown.results.layout import as_lines

from .advice import for_commands

if TYPE_CHECKING:
    import pandas as pd

DONE, FAILED, INCOMPLETE, INTERRUPTED = 0, 1, 3, 130
_MOST_ROWS = 40


def _text(cell: object) -> str:
    text = (
        f"{cell:.6g}"
        if isinstance(cell, float)
        else f"{cell:,}"
        if type(cell) is int
        else str(cell)
    )
    return text if text.isprintable() else repr(text)


def print_table(
    header: Sequence[object], rows: Iterable[Sequence[object]], left: Sequence[int] = ()
) -> None:
    """A table that is also Markdown. Columns are aligned to the right, but for those in `left`."""
    cells = [[_text(cell) for cell in row] for row in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    rule = ["-" * (width - 1) + ("-" if i in left else ":") for i, width in enumerate(widths)]
    for row in [cells[0], rule, *cells[1:]]:
        padded = (f"{cell:{'<' if i in left else '>'}{widths[i]}}" for i, cell in enumerate(row))
        print(f"| {' | '.join(padded)} |")
    print(flush=True)


def print_frame(frame: "pd.DataFrame") -> None:
    shown = frame.head(_MOST_ROWS).astype(object)
    texts = [i for i, dtype in enumerate(frame.dtypes) if getattr(dtype, "kind", "O") == "O"]
    print_table(list(frame.columns), shown.to_numpy().tolist(), texts)
    if len(frame) > _MOST_ROWS:
        print(f"{len(frame) - _MOST_ROWS:,} more rows; --json lists them all.\n")


def _wrapped(text: object) -> list[str]:
    lines = for_commands(text).splitlines()
    return [textwrap.fill(line, 100, subsequent_indent="  ") for line in lines]


def print_prose(text: object) -> None:
    print(*_wrapped(text), "", sep="\n", flush=True)


def print_answer(result: Described) -> None:
    parts, frame = result._with_frame()
    lines = (line.replace("to_frame() has", "--json lists") for line in as_lines(parts, _wrapped))
    print(*lines, "", sep="\n", flush=True)
    if frame is not None:
        print_frame(frame)


def print_json(value: object) -> None:
    print(json.dumps(_plain(value), indent=1, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
