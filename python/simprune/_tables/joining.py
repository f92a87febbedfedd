"""Several files as one table, with columns for what their names say."""

import bisect
import glob
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path

from simprune._errors import InvalidValueError

from .cells import FileTable
from .files import read_table
from .names import folded
from .options import ReadOptions

_WILD = re.compile(r"(\*|\?|\{[^{}/\\]+\})")
_SUFFIXES = re.compile(r"(\.[A-Za-z]\w{0,3})?(\.gz)?$")


def is_pattern(path: str) -> bool:
    return bool(_WILD.search(path)) and not os.path.exists(os.path.expanduser(path))


def matching(pattern: str) -> dict[str, dict[str, str]]:
    """The files in their natural order, each with the text that stands for each {name}."""
    parts = _WILD.split(os.path.normpath(os.path.expanduser(pattern)))
    search, form, fields = glob.escape(parts[0]), re.escape(parts[0]), list[str]()
    for wild, text in zip(parts[1::2], parts[2::2], strict=True):
        search += ("?" if wild == "?" else "*") + glob.escape(text)
        if (name := wild[1:-1]) in fields:
            form += f"(?:\\{fields.index(name) + 1})"
        else:
            form += {"?": ".", "*": r"[^/\\]*"}.get(wild, r"([^/\\]+)")
            fields += [name] if name else []
        form += re.escape(text)
    found = {
        path: dict(zip(fields, match.groups(), strict=True))
        for path in sorted(glob.glob(search), key=_natural)
        if os.path.isfile(path) and (match := re.fullmatch(form, path, re.IGNORECASE))
    }
    if not found:
        raise InvalidValueError(f"No file matches {pattern}. Check the path.")
    return found


def _natural(path: str) -> list[int | str]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", path))]


def read_files(
    paths: Sequence[str], fields: Sequence[dict[str, str]], key: str | None, options: ReadOptions
) -> "JoinedTable":
    """`fields` has the further columns of each file."""
    whole = [os.path.realpath(os.path.expanduser(path)) for path in paths]
    if len(set(whole)) < len(whole):
        twice = next(path for at, path in enumerate(paths) if whole[at] in whole[:at])
        raise InvalidValueError(f"{twice} is given twice. Its runs must count once.")
    key = None if folded(key) in map(folded, [*fields[0], "file"]) else key
    tables = [read_table(path, key, options) for path in paths]
    for table in tables:
        if not len(table):
            raise InvalidValueError(
                f"{table.title} has no rows, so its run may have failed. Mend it or leave it out."
            )
        for name in filter(table.has, fields[0]):
            raise InvalidValueError(
                f"{table.title} has a column {name!r} already. Write * in place of {{{name}}}."
            )
    file_column = "source file" if any(table.has("file") for table in tables) else "file"
    added = [{**own, file_column: name} for own, name in zip(fields, _names(paths), strict=True)]
    return JoinedTable(tables, added, options)


def _names(paths: Sequence[str]) -> list[str]:
    """Each path without the folders that all share, and without its suffix if that is safe."""
    parts = [Path(os.path.abspath(os.path.expanduser(path))).parts for path in paths]
    levels = zip(*(each[:-1] for each in parts), strict=False)
    shared = len(list(itertools.takewhile(lambda level: len(set(level)) == 1, levels)))
    names = ["/".join(each[shared:]) for each in parts]
    short = [_SUFFIXES.sub("", name, count=1) for name in names]
    if len({each[-1] for each in parts}) == 1 < len(parts):
        short = ["/".join(each[shared:-1]) or "." for each in parts]
    return short if len(set(short)) == len(short) else names


class JoinedTable(FileTable):
    def __init__(
        self, tables: Sequence[FileTable], added: Sequence[dict[str, str]], options: ReadOptions
    ) -> None:
        header = list(tables[0].header)
        places = [_places(table.header, header) for table in tables]
        rows = (
            (number, [*(row[own[at]] if at in own else "" for at in range(len(header))), *more])
            for table, own, further in zip(tables, places, added, strict=True)
            for more in [further.values()]
            for number, row in table.rows()
        )
        marks = {table._usual_mark for table in tables}
        super().__init__(
            tables[0].title + f" (with {len(tables) - 1:,} more)" * (len(tables) > 1),
            itertools.chain([(0, [*header, *added[0]])], rows),
            options,
            marks.pop() if len(marks) == 1 else None,
            any(table._is_guess for table in tables),
        )
        self.file_column = list(added[0])[-1]
        self.form, self.summary_rows = tables[0].form, sum(each.summary_rows for each in tables)
        self._titles = [table.title for table in tables]
        self._ends = list(itertools.accumulate(map(len, tables)))

    @property
    def source(self) -> str:
        return f"{len(self._titles):,} files" if len(self._titles) > 1 else super().source

    def place(self, row: int) -> str:
        return f"{self._titles[bisect.bisect(self._ends, row)]}, row {self._row_numbers[row]}"


def _places(own: Sequence[str], header: list[str]) -> dict[int, int]:
    """By position in `header`, which gains the names that it lacks, the position in `own`."""
    found: dict[int, int] = {}
    for position, name in enumerate(own):
        free = [at for at in range(len(header)) if at not in found]
        alike = [at for at in free if header[at] == name] or [
            at for at in free if folded(header[at]) == folded(name) and header[at] not in own
        ]
        if not alike:
            header.append(name)
        found[alike[0] if alike else len(header) - 1] = position
    return found
