"""Tables of results: frames, and files as people and simulation tools save them."""

import os

from .files import read_table
from .options import ReadOptions
from .others import other_outputs
from .table import FrameTable, Table
from .writing import write_csv

__all__ = ["ReadOptions", "Table", "is_path", "other_outputs", "table_of", "write_csv"]


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def table_of(results: object, key: str, options: ReadOptions) -> Table:
    """In a file, the header is the row that holds the column `key`."""
    if isinstance(results, str | os.PathLike):
        return read_table(os.fspath(results), key, options)
    return FrameTable(results)
