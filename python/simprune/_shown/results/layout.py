"""The parts of an answer that are not plain sentences, as text and for a notebook."""

import html
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from simprune._asked.settings import Settings
from simprune._asked.systems import Systems
from simprune._words import counted, heading

if TYPE_CHECKING:
    import pandas as pd

#: More measures than this go into a table.
MOST_IN_PROSE = 4
#: A name with more parts than this is a plan that takes a table of its own.
_LONGEST_NAME = 8
_MOST_ROWS = 60

#: Its cells, or a heading that runs across all columns.
Row = Sequence[str] | str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Row]
    #: The columns that are aligned to the right.
    numbers: Sequence[int] = ()
    caption: str = ""

    @classmethod
    def of_systems(
        cls,
        header: Sequence[str],
        blocks: Iterable[Sequence[Row]],
        systems: int,
        numbers: Sequence[int] = (),
        caption: str = "",
    ) -> "Table":
        """From a block of rows for each of the first systems. No block is cut in two."""
        rows, shown = list[Row](), 0
        for block in blocks:
            if rows and len(rows) + len(block) > _MOST_ROWS:
                break
            rows, shown = [*rows, *block], shown + 1
        if shown < systems:
            rows.append(f"and {counted(systems - shown, 'more system')}, which to_frame() has")
        return cls(header, rows, numbers, caption)

    def lines(self) -> list[str]:
        rows = [
            _printable(row) if isinstance(row, str) else [*map(_printable, row)]
            for row in ([self.header, *self.rows] if self.header else self.rows)
        ]
        cells = [row for row in rows if not isinstance(row, str)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]

        def line(row: Row) -> str:
            if isinstance(row, str):
                return row
            return "  ".join(
                f"{cell:{'>' if column in self.numbers else '<'}{widths[column]}}"
                for column, cell in enumerate(row)
            )

        return [self.caption] * bool(self.caption) + [f"  {line(row)}".rstrip() for row in rows]

    def as_html(self) -> str:
        def line(row: Row, tag: str) -> str:
            if isinstance(row, str):
                span = f'colspan="{len(self.header) or 1}" style="text-align:left"'
                return f"<tr><th {span}>{html.escape(row)}</th></tr>"
            cells = (
                f'<{tag} style="text-align:{"right" if column in self.numbers else "left"}">'
                f"{html.escape(cell)}</{tag}>"
                for column, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        head = f"<thead>{line(self.header, 'th')}</thead>" * bool(self.header)
        body = "".join(line(row, "td") for row in self.rows)
        caption = f"<p>{html.escape(self.caption)}</p>" * bool(self.caption)
        return f"{caption}<table>{head}<tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class About:
    """A sentence that names one system."""

    before: str
    name: str
    after: str

    def __str__(self) -> str:
        return f"{self.before}{self.name}{self.after}"

    def laid_out(self) -> Iterator["str | Table"]:
        """A long plan would bury the sentence, so it follows it."""
        if not (is_long(self.name) and all("=" in part for part in self.name.split(", "))):
            yield str(self)
            return
        cells = self.name.split(", ")
        across = max(1, min(6, 90 // (2 + max(map(len, cells)))))
        cells += [""] * (-len(cells) % across)
        yield f"{self.before}the plan below{self.after}"
        yield Table((), [cells[at : at + across] for at in range(0, len(cells), across)])


Part = str | About | Table


def as_lines(
    parts: Sequence[str | Table], of_prose: Callable[[str], Iterable[str]] = lambda text: [text]
) -> Iterator[str]:
    for before, part in zip([None, *parts], parts, strict=False):
        if isinstance(part, str):
            yield from of_prose(part)
        else:
            yield from [""] * isinstance(before, Table) + part.lines()


def is_long(name: str) -> bool:
    return name.count(", ") >= _LONGEST_NAME


def _printable(text: str) -> str:
    return text if text.replace("\xa0", " ").isprintable() else repr(text)


def for_reading(frame: "pd.DataFrame", settings: Settings, systems: Systems) -> "pd.DataFrame":
    """A copy of a result's frame with the user's names and units."""
    headings: dict[Any, str] = {"r": "replications"} if "replications" not in frame else {}
    units = {each.name: each.unit for each in settings.constraints}
    for name, unit in units.items():
        for column in (name, f"mean_{name}", f"low_{name}", f"high_{name}"):
            headings[column] = heading(column, unit)
    shown = frame.copy()
    if "system" in frame and "label" in frame and systems.column:
        shown["label"] = [*map(systems.name, frame["system"].tolist())]
    if "constraint" in frame and "constraint" not in units:
        shown["constraint"] = shown["constraint"].map(lambda name: heading(name, units.get(name)))
    return shown.rename(columns=headings)
