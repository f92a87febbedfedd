"""Reads a ledger from a study file, and writes what has changed since."""

import contextlib
import dataclasses
import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simprune._asked import history
from simprune._asked.settings import Settings
from simprune._errors import InvalidTypeError, StudyFileError, StudyMismatchError
from simprune._kernel import __version__
from simprune._state.ledger import Ledger
from simprune._types import Bools, Floats, Ints
from simprune._validate import show

from .database import FORMAT_VERSION, Database, damaged
from .header import Header
from .layout import VERSION_1_FIELDS, Layout, fields_of

_SYSTEMS_PER_ROW = 64
#: A file of version 1 stays one for as long as it is asked nothing else.
_VERSION_1_CALLS = {"check", "tighten", "frontier", "prune", "restore"}
_TABLES = {
    "meta": "key TEXT PRIMARY KEY",
    "history": "position INTEGER PRIMARY KEY",
    "state": "first INTEGER PRIMARY KEY",
    "replications": "system INTEGER NOT NULL, start INTEGER NOT NULL",
}


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InvalidTypeError(f"path must be the name of a file, not {show(path)}.")
    return Path(path).expanduser().resolve()


class StudyFile:
    def __init__(self, path: Path) -> None:
        """Opens the file to read it."""
        self.database = Database(path)
        with self._reading() as connection:
            meta = self._meta(connection)
            implied = {"bounds": "paper", "founders": meta["systems"]["count"]}
            settings = Settings.from_plain(implied | meta["settings"])
            self._constraints = meta["settings"]["constraints"]
            self.header = Header(settings, meta["simulator"], meta["systems"])
            self._is_version_1 = connection.execute("PRAGMA user_version").fetchone()[0] == 1
            self._fields = (
                dict.fromkeys(settings.names, VERSION_1_FIELDS)
                if self._is_version_1
                else meta["fields"]
            )
            self._numpy = meta["made_with"]["numpy"]

    @classmethod
    def create(cls, path: Path, header: Header, ledger: Ledger) -> "StudyFile":
        def fill(connection: sqlite3.Connection) -> None:
            for table, keys in _TABLES.items():
                unique = ", PRIMARY KEY (system, start)" if table == "replications" else ""
                connection.execute(
                    f"CREATE TABLE {table} ({keys}, content BLOB NOT NULL, crc INTEGER NOT "
                    f"NULL{unique})"
                )
            meta = {
                "settings": header.settings.to_plain(),
                "simulator": header.simulator,
                "systems": header.encoded_systems,
                "fields": fields_of(ledger),
                "made_with": {"simprune": __version__, "numpy": np.__version__},
                "tallies": {"discarded": 0, "drew_nothing": []},
            }
            for key, value in meta.items():
                _put(connection, "meta", (key,), _json(value))

        Database.create(path, fill)
        return cls(path)

    def require_same(self, header: Header) -> None:
        if differences := list(self.header.differences(header)):
            raise self.mismatch("; ".join(differences))

    def require_known(self, known: Mapping[str, Floats], first: int) -> None:
        for difference in self.header.known_differences(known, first):
            raise self.mismatch(difference)

    def mismatch(self, difference: str) -> StudyMismatchError:
        can_grow = self.header.settings.is_open_ended and "system" in difference
        return StudyMismatchError(
            f"{self.database.path} holds another study: {difference}. The file was left untouched. "
            "Repeat the call that made it, or start afresh: delete the file, or use another path."
            + " A study can gain systems, but not lose or change any."
            * can_grow
        )

    def changed_simulator(self, difference: str) -> StudyMismatchError:
        return StudyMismatchError(
            f"The simulator or a system has changed since {self.database.path} was made: "
            f"{difference}. The file was left untouched. To study the new model, use another path "
            "or delete the file. To go on with the old one, undo the change. If the change keeps "
            "the outputs' distribution, go on with verify=False (in a description, verify = false "
            "under [study])."
        )

    def load(self) -> Ledger:
        header = self.header
        with self._reading() as connection:
            meta = self._meta(connection)
            if (
                meta["systems"]["count"] != header.count
                or meta["settings"]["constraints"] != self._constraints
            ):
                raise StudyFileError(
                    f"Another program changed {self.database.path} while it was being opened. "
                    "Open it again."
                )
            ledger = Ledger.new(
                header.settings, header.systems(), header.simulator["kind"], header.known
            )
            self._layout, tallies = Layout(self._fields, ledger), meta["tallies"]
            ledger.kernel.discarded = tallies["discarded"]
            ledger.drew_nothing.update(tallies["drew_nothing"])
            ledger.unfinished.update(tallies.get("unfinished", {}))
            ledger.findings.load(tallies, self._numpy)
            ledger.history += [
                history.from_plain(json.loads(entry))
                for _, entry in self._rows(connection, "history")
            ]
            for first, content in self._rows(connection, "state"):
                self._layout.read(content, ledger, first)
            for system, start, content in self._rows(connection, "replications"):
                values = np.frombuffer(content, "<f8").astype(np.float64)
                ledger.backlog.add(system, start, values.reshape(-1, len(header.settings.outputs)))
        self._mark_saved(ledger)
        return ledger

    def save(self, ledger: Ledger) -> None:
        self.header = header = dataclasses.replace(self.header, settings=ledger.settings)
        steps = ledger.history[max(0, self._steps - 1) :]
        is_upgraded = self._is_version_1 and any(
            step.call not in _VERSION_1_CALLS for step in steps
        )
        has_new_tolerances = any(step.tolerances for step in ledger.history[self._steps :])
        counts, active, runs = _contents(ledger)
        before = len(self._counts)
        changed = np.ones(len(counts), np.bool_)
        if not has_new_tolerances:
            changed[:before] = (counts[:before] != self._counts) | (active[:before] != self._active)
        tallies = {
            "discarded": ledger.kernel.discarded,
            "drew_nothing": sorted(
                ledger.drew_nothing.union(ledger.shelf.drew_nothing if ledger.shelf else ())
            ),
            **({"unfinished": ledger.unfinished} if ledger.unfinished else {}),
            **ledger.findings.to_tallies(self._numpy),
        }
        with self.database.writing() as connection:
            if is_upgraded:
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                _put(connection, "meta", ("fields",), _json(self._fields))
            if is_upgraded or has_new_tolerances:
                _put(connection, "meta", ("settings",), _json(header.settings.to_plain()))
            if len(counts) > before:
                _put(connection, "meta", ("systems",), _json(header.encoded_systems))
            for row in np.unique(np.flatnonzero(changed) // _SYSTEMS_PER_ROW).tolist():
                first = row * _SYSTEMS_PER_ROW
                _put(
                    connection,
                    "state",
                    (first,),
                    self._layout.write(ledger, first, first + _SYSTEMS_PER_ROW),
                )
            gone = [key[:2] for key in self._runs.keys() - runs.keys()]
            connection.executemany("DELETE FROM replications WHERE system = ? AND start = ?", gone)
            for key, values in runs.items():
                if self._runs.get(key) is not values:
                    _put(connection, "replications", key[:2], values.astype("<f8").tobytes())
            # The last entry saved may have been of a call still under way.
            for position, step in enumerate(steps, start=len(ledger.history) - len(steps)):
                _put(connection, "history", (position,), _json(history.to_plain(step)))
            _put(connection, "meta", ("tallies",), _json(tallies))
        self._is_version_1 &= not is_upgraded
        self._mark_saved(ledger)

    def _mark_saved(self, ledger: Ledger) -> None:
        self._counts, self._active, self._runs = _contents(ledger)
        self._steps = len(ledger.history)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            with self.database.reading() as connection:
                yield connection
        except StudyFileError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise damaged(self.database.path, f"{type(error).__name__}: {error}") from error

    def _rows(self, connection: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
        for *keys, content, crc in connection.execute(f"SELECT * FROM {table} ORDER BY 1"):
            if _checksum(keys, content) != crc:
                raise damaged(self.database.path, f"a row of {table!r} fails its checksum")
            yield *keys, content

    def _meta(self, connection: sqlite3.Connection) -> dict[str, Any]:
        return {key: json.loads(content) for key, content in self._rows(connection, "meta")}


def _contents(ledger: Ledger) -> tuple[Ints, Bools, dict[tuple[int, int, int], Floats]]:
    """The counts, the active systems and the backlog, with those on the shelf."""
    counts, active = ledger.kernel.counts(), ledger.active.copy()
    runs = {(system, start, len(rows)): rows for system, start, rows in ledger.backlog}
    if ledger.shelf is None:
        return counts, active, runs
    first, (all_counts, all_active, all_runs) = len(counts), _contents(ledger.shelf)
    all_counts[:first], all_active[:first] = counts, active
    return (
        all_counts,
        all_active,
        runs | {key: rows for key, rows in all_runs.items() if key[0] >= first},
    )


def _checksum(keys: Any, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(",".join(map(str, keys)).encode()))


def _put(connection: sqlite3.Connection, table: str, keys: tuple[Any, ...], content: bytes) -> None:
    row = (*keys, content, _checksum(keys, content))
    connection.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
