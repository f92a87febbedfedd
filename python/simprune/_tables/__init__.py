"""Tables of results: frames, and files as people and simulation tools save them."""

import os
from typing import Any

from . import joining
from .files import read_table
from .options import ReadOptions
from .others import other_outputs
from .table import FrameTable, Table
from .writing import write_csv

__all__ = ["ReadOptions", "Table", "is_files", "is_path", "other_outputs", "table_of", "write_csv"]


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def is_files(value: object) -> bool:
    """A path, a pattern or a list of paths."""
    is_list = isinstance(value, list | tuple) and bool(value) and all(map(is_path, value))
    return is_list or is_path(value)


def table_of(results: Any, key: str | None, options: ReadOptions) -> Table:
    """In a file, the header is the row that holds the column `key`."""
    if not is_files(results):
        return FrameTable(results)
    if not is_path(results):
        return joining.read_files(list(map(os.fspath, results)), [{}] * len(results), key, options)
    if not joining.is_pattern(path := os.fspath(results)):
        return read_table(path, key, options)
    found = joining.matching(path)
    return joining.read_files(list(found), list(found.values()), key, options)
