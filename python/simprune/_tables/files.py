"""Finds the table in a CSV, TSV or xlsx file."""

import csv
import gzip
import hashlib
import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from simprune import _validate
from simprune._errors import InvalidValueError, MissingExtraError

from . import arena, numerals, recasting, tools
from .cells import FileTable
from .decoding import decode
from .names import folded, is_blank
from .options import ReadOptions
from .recasting import Numbered, Row

LARGEST_FILE = 200 * 2**20
_LARGEST_UNPACKED = 5 * LARGEST_FILE
_HEADER_SEARCH_ROWS, _HEADER_SEARCH_CHARACTERS = 100, 2**18
_DELIMITERS = ",;\t|"

# Old pickles look for the first two here.
__all__ = ["FileTable", "ReadOptions", "read_table"]


def read_table(path: str, key: str | None, options: ReadOptions) -> FileTable:
    try:
        with Path(path).expanduser().open("rb") as file:
            content = _up_to_the_limit(file)
    except OSError as error:
        raise InvalidValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(content) > LARGEST_FILE:
        raise _too_large(path)
    if content.startswith(b"\x1f\x8b"):
        content = _unpacked(content, path)
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, path, key, options)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidValueError(f"{path} is an old or encrypted workbook. Save it as xlsx or CSV.")
    text, is_guess = decode(content, options.encoding, path)
    table = _read_text(text, path, key, options, is_guess)
    table.digest = hashlib.sha256(content).digest()
    return table


def _up_to_the_limit(file: io.BufferedIOBase) -> bytes:
    """In pieces, since Windows sets aside all the memory that one read might fill."""
    content = io.BytesIO()
    while content.tell() <= LARGEST_FILE and (piece := file.read(2**18)):
        content.write(piece)
    return content.getvalue()


def _unpacked(content: bytes, path: str) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            content = _up_to_the_limit(file)
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidValueError(
            f"{path} is a damaged or incomplete gzip file ({error}). Make it again."
        ) from error
    if len(content) > LARGEST_FILE:
        raise _too_large(f"{path}, once unpacked,")
    return content


def _read_text(
    text: str, path: str, key: str | None, options: ReadOptions, is_guess: bool
) -> FileTable:
    if arena.is_report(text[:_HEADER_SEARCH_CHARACTERS]):
        return _of_arena(path, arena.report(text, path), options, ".", is_guess)
    header, delimiter = _best_header(text, key)
    if header.width < 2:
        for outer in _DELIMITERS:
            if (inner := _unwrapped(lambda: _records(text, outer, None), key)) is not None:  # noqa: B023
                return _read_text(inner, path, key, options, is_guess)
    if not header.width:
        raise _no_header(path, key, text.strip().splitlines()[:1])
    usual_mark = "." if delimiter == "," else None
    limit = csv.field_size_limit()
    try:
        # scavetool writes a whole vector in one cell.
        csv.field_size_limit(LARGEST_FILE if header.marks == tools.OMNET_RECORDS else limit)
        return _table(path, _records(text, delimiter, path), header, options, usual_mark, is_guess)
    finally:
        csv.field_size_limit(limit)


def _best_header(text: str, key: str | None) -> tuple["_Header", str]:
    """Each delimiter scores by the width of the header that it finds."""
    start = text[:_HEADER_SEARCH_CHARACTERS]
    return max((_find_header(_records(start, each, None), key), each) for each in _DELIMITERS)


def _unwrapped(rows: Callable[[], Iterable[Row]], key: str | None) -> str | None:
    """A spreadsheet that expects another delimiter keeps each line in one cell, and saves it so."""

    def lines(some: Iterable[Row]) -> str:
        return "\n".join(";".join(map(str, row)).rstrip(";") for row in some)

    early = list(itertools.islice(rows(), _HEADER_SEARCH_ROWS))
    if any(not all(map(is_blank, row[1:])) for row in early):
        return None
    return lines(rows()) if _best_header(lines(early), key)[0].width > 1 else None


def _table(
    title: str,
    rows: Iterable[Row],
    header: "_Header",
    options: ReadOptions,
    usual_mark: str | None,
    is_guess: bool,
) -> FileTable:
    numbered: Numbered = itertools.islice(enumerate(rows, start=1), -header.minus_position, None)
    numbered = itertools.chain([first := next(numbered)], numbered)
    if header.marks == tools.JAAMSIM or (not header.marks and recasting.interval_columns(first[1])):
        kept = recasting.WithoutSummaries(numbered)
        table = FileTable(title, kept, options, usual_mark, is_guess)
        table.summary_rows = kept.skipped
        return table
    if header.marks == tools.ARENA:
        return _of_arena(title, arena.across(numbered), options, usual_mark, is_guess)
    if header.marks == tools.NETLOGO:
        numbered = recasting.netlogo(numbered, title)
    elif header.marks == tools.OMNET_RECORDS:
        numbered = recasting.omnet(numbered, title)
    elif header.marks == tools.OMNET_SHEET:
        numbered = recasting.omnet_sheet(numbered, title)
    return FileTable(title, numbered, options, usual_mark, is_guess)


def _of_arena(
    title: str, rows: Numbered, options: ReadOptions, usual_mark: str | None, is_guess: bool
) -> FileTable:
    table = FileTable(title, rows, options, usual_mark, is_guess)
    table.form = "Arena"
    return table


def _records(text: str, delimiter: str, title: str | None) -> Iterator[Row]:
    """With no title, this is a trial: what cannot be read is passed over."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        if title is not None:
            raise InvalidValueError(
                f"{title}, line {reader.line_num}: {error}. Look for an unclosed quote."
            ) from None


class _Header(NamedTuple):
    """The greatest is the likeliest."""

    #: Whether it holds the key or a tool's names, and does not merely stand above numbers.
    is_certain: bool = False
    width: int = 0
    minus_position: int = 0
    #: The names by which a known tool's header shows.
    marks: tuple[str, ...] = ()


def _find_header(rows: Iterable[Row], key: str | None) -> _Header:
    """The widest early row that holds `key`, or else that of a known tool.

    The column of systems may be lacking, and then any row of names above numbers serves.
    """
    keyed, known, plain = [], [], []
    names_above = None
    for position, row in enumerate(itertools.islice(rows, _HEADER_SEARCH_ROWS)):
        names = set(map(folded, row))
        marks = next((each for each in tools.SIGNATURES if names >= set(map(folded, each))), ())
        header = _Header(True, sum(not is_blank(cell) for cell in row), -position, marks)
        # Below these, a factor's name is a cell of the data.
        if marks in (tools.NETLOGO, tools.OMNET_RECORDS, tools.ARENA):
            return header
        # Its later sections have wider headers.
        if marks == tools.OMNET_SHEET and folded(row[0]) == "run":
            return header
        if key in (None, "system") and header.width:
            has_numbers = any(numerals.readings(str(cell)) for cell in row)
            if has_numbers and names_above:
                plain.append(names_above)
            names_above = None if has_numbers else header._replace(is_certain=False)
        if key is not None and folded(key) in names:
            keyed.append(header)
        elif marks:
            known.append(header)
    return max(keyed or known or plain, default=_Header())


def _read_workbook(content: bytes, path: str, key: str | None, options: ReadOptions) -> FileTable:
    try:
        import python_calamine as calamine
    except ImportError as error:
        raise MissingExtraError.of("Reading xlsx files", "python-calamine", "xlsx") from error
    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > _LARGEST_UNPACKED
        ):
            raise _too_large(path)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if options.sheet is not None:
            names = [_validate.choice(options.sheet, "sheet", names)]
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names
        }
    except (zipfile.BadZipFile, calamine.CalamineError) as error:
        raise InvalidValueError(
            f"{path} is not a readable workbook ({error}). Save it again."
        ) from error
    found = {name: _find_header(rows, key) for name, rows in sheets.items()}
    headers = {name: each for name, each in found.items() if each.is_certain and each.width > 1}
    headers = headers or {name: each for name, each in found.items() if each.width > 1}
    if not headers:
        texts = [text for rows in sheets.values() if (text := _unwrapped(rows.__iter__, key))]
        if len(texts) == 1:
            return _read_text(texts[0], path, key, options, False)
        headers = {name: each for name, each in found.items() if each.width and key is None}
    if not headers:
        raise _no_header(path, key, next((rows[0] for rows in sheets.values() if rows), []))
    if len(headers) > 1:
        raise InvalidValueError(
            f"{path} has results on the sheets {list(headers)}. Give the sheet to read."
        )
    ((name, header),) = headers.items()
    return _table(f"{path}, sheet {name!r}", sheets[name], header, options, None, False)


def _no_header(path: str, key: str | None, beginning: Row) -> InvalidValueError:
    cells = [
        each.strip('" ') for cell in beginning for each in re.split(f"[{_DELIMITERS}]", str(cell))
    ]
    if key not in (None, "system") and len(cells) > 1 and folded(key) not in map(folded, cells):
        return InvalidValueError(
            f"{path} has no column {key!r} in its first {_HEADER_SEARCH_ROWS} rows. "
            f"{_validate.suggestion(key, cells)}"
        )
    found = f"begins with {_validate.show(beginning)}" if beginning else "is empty"
    wanted = "above rows of numbers" if key in (None, "system") else f"with the column {key!r}"
    return InvalidValueError(
        f"{path} {found}. It needs a header {wanted} in its first "
        f"{_HEADER_SEARCH_ROWS} rows, and commas, semicolons, tabs or bars between the columns."
    )


def _too_large(path: str) -> InvalidValueError:
    return InvalidValueError(
        f"{path} is over the limit of {LARGEST_FILE >> 20} MiB ({_LARGEST_UNPACKED >> 20} MiB "
        "for a workbook unpacked). Split it, drop unused columns, or pass a frame."
    )
