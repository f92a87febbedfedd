"""Reads a ledger from a study file, and writes what has changed since."""

import contextlib
import dataclasses
import json
import os
import re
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
from simprune._state.runs import Rows, RunStore
from simprune._types import Bools, Floats, Ints
from simprune._validate import show

from .database import FORMAT_VERSION, Database, damaged
from .header import Header
from .layout import VERSION_1_FIELDS, Layout, fields_of

_SYSTEMS_PER_ROW = 64
_TABLES = {
    "meta": "key TEXT PRIMARY KEY",
    "history": "position INTEGER PRIMARY KEY",
    "state": "first INTEGER PRIMARY KEY",
    "runs": "position INTEGER PRIMARY KEY",
}


def checked_path(path: Any, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InvalidTypeError(f"{name} must be the name of a file, not {show(path)}.")
    return Path(path).expanduser().resolve()


class StudyFile:
    def __init__(self, path: Path) -> None:
        """Opens the file to read it."""
        self.database, self._is_renamed = Database(path), False
        with self._reading() as connection:
            meta = self._meta(connection)
            implied = {"bounds": "paper", "founders": meta["systems"]["count"]}
            settings = Settings.from_plain(implied | meta["settings"])
            self._constraints = meta["settings"]["constraints"]
            self.header = Header(settings, meta["simulator"], meta["systems"])
            self._version = _version(connection)
            self._fields = (
                dict.fromkeys(settings.names, VERSION_1_FIELDS)
                if self._version == 1
                else meta["fields"]
            )
            self._numpy = meta["made_with"]["numpy"]

    @classmethod
    def create(cls, path: Path, header: Header, ledger: Ledger) -> "StudyFile":
        def fill(connection: sqlite3.Connection) -> None:
            for table in _TABLES:
                _create(connection, table)
            meta = {
                "settings": header.settings.to_plain(),
                "simulator": header.simulator,
                "systems": header.encoded_systems,
                "fields": fields_of(ledger),
                "made_with": {"simprune": __version__, "numpy": np.__version__},
                "tallies": _tallies(ledger, np.__version__),
            }
            for key, value in meta.items():
                _put(connection, "meta", (key,), _json(value))
            ledger.runs.store.begin_journal(all=True)
            _put_runs(connection, ledger.runs)

        Database.create(path, fill)
        return cls(path)

    def require_same(self, header: Header) -> None:
        if differences := list(self.header.differences(header)):
            raise self.mismatch("; ".join(differences))

    def take_names(self, header: Header) -> None:
        """They are written with the next change."""
        renamed = self.header.with_names_of(header)
        self._is_renamed |= renamed.encoded_systems != self.header.encoded_systems
        self.header = renamed

    def mismatch(self, difference: str) -> StudyMismatchError:
        path = self.database.path
        way_on = f"keep its runs in a new study: give another path, and reuse={str(path)!r}"
        if re.search(r"(^|; )(seed|crn) was ", difference):
            way_on = "use another path; reuse= needs the same seed and crn"
        return StudyMismatchError(
            f"{path} holds another study: {difference}. The file was left untouched. Repeat the "
            f"call that made it, or {way_on}."
            + " In this file, study.add() can append systems, but none can be dropped or changed."
            * (self.header.settings.is_open_ended and "system" in difference)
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
            ledger.courses.update(tallies.get("courses", {}))
            ledger.findings.load(tallies, self._numpy)
            ledger.history += [
                history.from_plain(json.loads(entry))
                for _, entry in self._rows(connection, "history")
            ]
            for first, content in self._rows(connection, "state"):
                self._layout.read(content, ledger, first)
            self._version = _version(connection)
            ledger.runs = self._load_runs(connection, meta, ledger.settings.columns)
        self._mark_saved(ledger)
        return ledger

    def _load_runs(
        self, connection: sqlite3.Connection, meta: Mapping[str, Any], columns: tuple[str, ...]
    ) -> RunStore:
        runs = RunStore(columns, meta.get("outputs", ()))
        if self._version >= 3:
            for _, record in self._rows(connection, "runs"):
                runs.store.replay(record, self.header.count)
            return runs
        for system, start, content in self._rows(connection, "replications"):
            runs.add(
                system,
                start,
                Rows(columns, np.frombuffer(content, "<f8").reshape(-1, len(columns))),
            )
        for system, row in meta["tallies"].get("first_replications", ()):
            runs.add(system, 0, Rows(columns, np.array([row])))
        return runs

    def save(self, ledger: Ledger) -> None:
        header = dataclasses.replace(self.header, settings=ledger.settings)
        steps = ledger.history[max(0, self._steps - 1) :]
        news = {step.call for step in ledger.history[self._steps :]}
        if "set_known" in news:
            header = header.with_known(_all_known(ledger))
        is_restated = _restatable(self.header.settings) != _restatable(ledger.settings)
        self.header, is_upgraded = header, self._version < FORMAT_VERSION
        counts, active = _contents(ledger)
        before = len(self._counts)
        changed = np.ones(len(counts), np.bool_)
        if "set_tolerances" not in news:
            changed[:before] = (counts[:before] != self._counts) | (active[:before] != self._active)
        with self.database.writing() as connection:
            if is_upgraded:
                self._upgrade(connection, ledger.runs)
            has_other_systems = len(counts) > before or "set_known" in news or self._is_renamed
            if is_upgraded or is_restated or has_other_systems or "set_tolerances" in news:
                _put(connection, "meta", ("settings",), _json(header.settings.to_plain()))
            if has_other_systems:
                _put(connection, "meta", ("systems",), _json(header.encoded_systems))
            for row in np.unique(np.flatnonzero(changed) // _SYSTEMS_PER_ROW).tolist():
                first = row * _SYSTEMS_PER_ROW
                content = self._layout.write(ledger, first, first + _SYSTEMS_PER_ROW)
                _put(connection, "state", (first,), content)
            _put_runs(connection, ledger.runs)
            # The last entry saved may have been of a call still under way.
            for position, step in enumerate(steps, start=len(ledger.history) - len(steps)):
                _put(connection, "history", (position,), _json(history.to_plain(step)))
            _put(connection, "meta", ("tallies",), _json(_tallies(ledger, self._numpy)))
        self._version, self._is_renamed = FORMAT_VERSION, False
        self._mark_saved(ledger)

    def _upgrade(self, connection: sqlite3.Connection, runs: RunStore) -> None:
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        connection.execute("DROP TABLE IF EXISTS replications")
        _create(connection, "runs")
        _put(connection, "meta", ("fields",), _json(self._fields))
        runs.store.begin_journal(all=True)

    def _mark_saved(self, ledger: Ledger) -> None:
        self._counts, self._active = _contents(ledger)
        self._steps = len(ledger.history)
        ledger.runs.store.begin_journal(all=False)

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


def _restatable(settings: Settings) -> object:
    """What a resumed study may state otherwise, with no step in its history."""
    return settings.directions, [each.unit for each in settings.constraints]


def _contents(ledger: Ledger) -> tuple[Ints, Bools]:
    """The counts and the active systems, with those on the shelf."""
    counts, active = ledger.kernel.counts(), ledger.active.copy()
    if ledger.shelf is None:
        return counts, active
    all_counts, all_active = _contents(ledger.shelf)
    all_counts[: len(counts)], all_active[: len(counts)] = counts, active
    return all_counts, all_active


def _all_known(ledger: Ledger) -> dict[str, Floats]:
    shelved = ledger.shelf.known if ledger.shelf else {}
    return {
        name: np.append(values, shelved.get(name, values)[len(values) :])
        for name, values in ledger.known.items()
    }


def _tallies(ledger: Ledger, made_with_numpy: str) -> dict[str, Any]:
    shelved = ledger.shelf.drew_nothing if ledger.shelf else ()
    return {
        "discarded": ledger.kernel.discarded,
        "drew_nothing": sorted(ledger.drew_nothing.union(shelved)),
        **({"unfinished": ledger.unfinished} if ledger.unfinished else {}),
        **({"courses": ledger.courses} if ledger.courses else {}),
        **ledger.findings.to_tallies(made_with_numpy),
    }


def _put_runs(connection: sqlite3.Connection, runs: RunStore) -> None:
    """Appends what is new."""
    (first,) = connection.execute("SELECT coalesce(max(position) + 1, 0) FROM runs").fetchone()
    for position, record in enumerate(runs.unsaved(), start=first):
        _put(connection, "runs", (position,), record)
    _put(connection, "meta", ("outputs",), _json(runs.names[len(runs.columns) :]))


def _create(connection: sqlite3.Connection, table: str) -> None:
    connection.execute(
        f"CREATE TABLE IF NOT EXISTS {table} ({_TABLES[table]}, content BLOB NOT NULL, "
        "crc INTEGER NOT NULL)"
    )


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def _checksum(keys: Any, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(",".join(map(str, keys)).encode()))


def _put(connection: sqlite3.Connection, table: str, keys: tuple[Any, ...], content: bytes) -> None:
    row = (*keys, content, _checksum(keys, content))
    connection.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
