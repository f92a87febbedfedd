"""Whether a table of runs may be written over a file: only if it has all that the file has."""

from pathlib import Path
from typing import TYPE_CHECKING

from simprune._errors import InvalidValueError
from simprune._tables.writing import csv_text

if TYPE_CHECKING:
    import pandas as pd


def require_replaceable(path: str, runs: "pd.DataFrame") -> None:
    target = Path(path).expanduser()
    if not target.is_file():
        return
    try:
        with target.open(encoding="utf-8-sig") as file:
            header = file.readline(1 << 20)
            # The runs of an earlier export are among these, which may have more outputs by now.
            columns = header.count('","') + 1
            ours = csv_text(runs.iloc[:, :columns]).splitlines()
            is_held = not header or (
                header.rstrip("\n") == ours[0] and set(ours).issuperset(file.read().splitlines())
            )
    except (OSError, UnicodeError):
        is_held = False
    if not is_held:
        raise InvalidValueError(
            f"{path} exists, and holds something other than these runs. It was left untouched: "
            "delete it, or write to another file."
        )
