"""Whether `ask` may write over a file: only a list of runs with no result that is still untold."""

import hashlib
import os
from pathlib import Path

import numpy as np

from simprune import _tables
from simprune._errors import InvalidValueError, SimpruneError
from simprune._state.ledger import Ledger
from simprune._tables.files import FileTable, read_table

from . import agreement, tell

# The options that `tell` was given are not stored, so each is tried.
_READINGS = [_tables.ReadOptions(), *(_tables.ReadOptions("cp1252", mark) for mark in ".,")]
_READINGS += [_tables.ReadOptions(None, mark) for mark in ".,"]
_READINGS += [_tables.ReadOptions(over_steps=way) for way in ("last", "mean")]


def require_nothing_to_lose(ledger: Ledger, path: str | os.PathLike[str]) -> None:
    target = Path(path).expanduser()
    try:
        if not target.is_file() or not target.stat().st_size:
            return
        with target.open("rb") as file:
            is_binary = file.read(16).startswith((b"SQLite format 3", b"PK\x03\x04"))
            file.seek(0)
            if not is_binary and hashlib.file_digest(file, "sha256").digest() in tell.told_files:
                return
    except OSError as error:
        raise InvalidValueError(
            f"Cannot write {path}: {error.strerror}. Check the path."
        ) from error
    holds_results = False
    for options in () if is_binary else _READINGS:
        try:
            table = read_table(os.fspath(target), "replication", options)
            if not (table.has("system") or table.has("label")):
                break
            holds_results = True
            if _is_spent(table, ledger, options):
                return
        except SimpruneError:
            continue
    raise InvalidValueError(
        f"{path} holds results that this study has not been told. It was left untouched: tell "
        "it first, delete it, or write to another file."
        if holds_results
        else f"{path} exists and is not a list of runs from ask. It was left untouched: delete "
        "it, or write to another file."
    )


def _is_spent(table: FileTable, ledger: Ledger, options: _tables.ReadOptions) -> bool:
    names = ledger.settings.columns
    frame = [*table.header[:2], *table.header[-2:]]
    # As ask wrote it, perhaps for a study with other parameters.
    if frame == ["system", "label", "replication", "seed"] and not any(map(table.has, names)):
        return True
    parameters = agreement.parameters(ledger, np.arange(len(ledger.systems)))
    table.drop_rows_with_only(["system", "label", "replication", "seed", *parameters], names)
    return not len(table) or tell.is_told(ledger, table, options)
