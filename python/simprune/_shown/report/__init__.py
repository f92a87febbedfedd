"""The interactive report: one HTML file that holds its data, style and script."""

import base64
import hashlib
import html
import os
from importlib import resources
from pathlib import Path
from string import Template

from simprune._errors import InvalidTypeError, InvalidValueError
from simprune._running.engine import Engine
from simprune._state.ledger import Ledger
from simprune._validate import show
from simprune._words import counted

from . import contents

_MOST_SYSTEMS = 200_000
# Chromium holds no longer a string, and the page reads its data as one.
_MOST_BYTES = 2**29
_MARKS = (b"<!doctype html>", b"default-src 'none'; img-src data:; style-src 'unsafe-inline';")
_SCRIPTS = (
    "data.js",
    "words.js",
    "race.js",
    "verdicts.js",
    "scrolling.js",
    "sliders.js",
    "tracks.js",
    "rivals.js",
    "margins.js",
    "comparison.js",
    "spread.js",
    "saving.js",
    "chart.js",
    "search.js",
    "map.js",
    "scatter.js",
    "table.js",
    "page.js",
)


def write_report(engine: Engine, path: str | os.PathLike[str], title: str) -> Path:
    ledger = engine.ledger
    if not isinstance(path, str | os.PathLike):
        raise InvalidTypeError(f"path must be the name of a file, not {show(path)}.")
    require_few_enough(len(ledger.systems))
    _require_small_enough(ledger, contents.forecast_size(ledger))
    files = resources.files(__name__)
    script = "\n".join(files.joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    page = Template(files.joinpath("page.html").read_text("utf-8")).substitute(
        title=html.escape(str(title)),
        style=files.joinpath("page.css").read_text("utf-8"),
        data=contents.as_json(engine),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    _require_small_enough(ledger, len(page))
    target = Path(path).expanduser()
    try:
        if target.is_file():
            _require_replaceable(target)
        target.write_text(page, encoding="utf-8", newline="\n")
    except OSError as error:
        raise InvalidValueError(
            f"Cannot write {target}: {error.strerror}. Check the path."
        ) from error
    return target


def require_few_enough(systems: int) -> None:
    if systems > _MOST_SYSTEMS:
        raise InvalidValueError(
            f"A report holds at most {_MOST_SYSTEMS:,} systems, not {systems:,}. Use summary()."
        )


def _require_small_enough(ledger: Ledger, size: int) -> None:
    if size > _MOST_BYTES:
        constraints = counted(len(ledger.settings.names), "constraint")
        raise InvalidValueError(
            f"A report of {len(ledger.systems):,} systems and {constraints} "
            f"would take about {size >> 20:,} MiB, and a browser opens at most "
            f"{_MOST_BYTES >> 20} MiB. Use summary(), or shorter labels."
        )


def _require_replaceable(target: Path) -> None:
    with target.open("rb") as file:
        start = file.read(1024)
    if start.startswith(b"SQLite"):
        raise InvalidValueError(
            f"{target} is a study file or database. Write the report elsewhere."
        )
    if start and not (start.startswith(_MARKS[0]) and _MARKS[1] in start):
        raise InvalidValueError(
            f"{target} exists and is not an earlier report. It was left untouched: delete it, or "
            "write the report elsewhere."
        )
