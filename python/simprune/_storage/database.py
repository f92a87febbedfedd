"""The SQLite file under a study: who may write it, and that each write is whole or absent.

A writer keeps a transaction open between saves. SQLite then lets readers in and keeps other
writers out, and the operating system frees the lock if the writer is killed. That lock is easily
dropped, so the writer also holds a `WriterLock`, and looks for others' writes before each save.
"""

import contextlib
import os
import re
import sqlite3
import time
import uuid
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath

from simprune._errors import StudyFileError

from .lock import WriterLock, can_lock

APPLICATION_ID = int.from_bytes(b"SPRN")
FORMAT_VERSION = 3
_PATIENCE_SECONDS = 30
_BUSY = (
    "Another study is writing to it. Wait for that one to end or close it, or use "
    "Study.open(path, read_only=True) to look at the results so far."
)
_NO_ROOM = (
    "The disk may be full. The file still holds its last save, and this study all its work: "
    "free some space and make the same call again."
)
_NO_ACCESS = "Check that the file is still there, and that it and its folder can be written."
_NO_LOCKS = "Its file system may not support locks. Keep the study file on a local disk."
_ADVICE = {
    sqlite3.SQLITE_BUSY: _BUSY,
    sqlite3.SQLITE_FULL: _NO_ROOM,
    sqlite3.SQLITE_IOERR: _NO_ROOM,
    sqlite3.SQLITE_READONLY: _NO_ACCESS,
    sqlite3.SQLITE_CANTOPEN: _NO_ACCESS,
    sqlite3.SQLITE_PERM: _NO_ACCESS,
    sqlite3.SQLITE_PROTOCOL: _NO_LOCKS,
    sqlite3.SQLITE_IOERR_LOCK: _NO_LOCKS,
    sqlite3.SQLITE_IOERR_RDLOCK: _NO_LOCKS,
    sqlite3.SQLITE_TOOBIG: "One record is over SQLite's limit. Use fewer or smaller systems.",
}
_UNLISTED = "This is no sign of damage, and the file still holds its last save. Try again."

_writers: "weakref.WeakValueDictionary[Path, Database]" = weakref.WeakValueDictionary()


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        #: Set by the owner while a call is under way.
        self.is_busy = False
        self._closed_because = "it is closed"
        self._lock: WriterLock | None = None
        earlier = _writers.get(path)
        # Closing any handle on a file drops this process's locks on it, so a held one is not read.
        if earlier is None or not earlier.is_open:
            _check_header(path)
        with self.explained("open"):
            self.connection = _connect(path, "rw")
            self._finalizer = weakref.finalize(self, self.connection.close)
            try:
                self._check_whole()
            except BaseException:
                self.close()
                raise

    @property
    def is_open(self) -> bool:
        return self._finalizer.alive

    def close(self) -> None:
        self._finalizer()
        if self._lock is not None:
            self._lock.release()

    @classmethod
    def create(cls, path: Path, fill: Callable[[sqlite3.Connection], None]) -> None:
        """Builds the file under another name, so that no crash leaves half of one at `path`."""
        draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.new")
        try:
            with open(os.open(draft, os.O_RDWR | os.O_CREAT, 0o644), "rb") as file:
                if not can_lock(file.fileno()):
                    raise StudyFileError(f"Cannot create the study file {path}. {_NO_LOCKS}")
            with contextlib.closing(_connect(draft, "rwc")) as connection:
                connection.execute("BEGIN")
                connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                fill(connection)
                connection.execute("COMMIT")
            _publish(draft, path)
        except (sqlite3.Error, OSError) as error:
            raise StudyFileError(
                f"Cannot create the study file {path}: {error}. Check that its folder exists, "
                "can be written and has room."
            ) from error
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def become_writer(self) -> None:
        earlier = _writers.get(self.path)
        if earlier is not None and earlier.is_open and not earlier.is_busy:
            # Running a notebook's cell again must work, though the old study is still alive.
            earlier._closed_because = (
                "a newer Study in this process has taken the file over, which "
                "Study.open(path, read_only=True) does not do"
            )
            earlier.close()
        with self.explained("write"):
            self.connection.execute("PRAGMA busy_timeout = 0")
            # A live writer lets go for an instant after each save; the pause lets it lock again.
            self.connection.execute("BEGIN IMMEDIATE")
            self.connection.execute("ROLLBACK")
            time.sleep(0.02)
            self.connection.execute("BEGIN IMMEDIATE")
            self.connection.execute(f"PRAGMA busy_timeout = {1000 * _PATIENCE_SECONDS}")
            self._version = self._data_version()
        try:
            self._lock = WriterLock(self.path)
        except OSError as error:
            advice = _BUSY if isinstance(error, BlockingIOError) else _NO_ACCESS
            raise StudyFileError(f"Cannot write the study file {self.path}. {advice}") from error
        _writers[self.path] = self

    def require_open(self) -> None:
        if not self.is_open:
            raise StudyFileError(
                f"This Study can no longer write {self.path}: {self._closed_because}. "
                "Use the newer one, or open the file again."
            )

    @contextlib.contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """One consistent view of the file."""
        is_writer = self.connection.in_transaction
        with self.explained("read"):
            if not is_writer:
                self.connection.execute("BEGIN")
            yield self.connection
            if not is_writer:
                self.connection.execute("ROLLBACK")

    @contextlib.contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        self.require_open()
        connection = self.connection
        with self.explained("save"):
            # Only a new transaction locks the file again and sees what others have written.
            connection.rollback()
            connection.execute("BEGIN IMMEDIATE")
            if self._data_version() != self._version:
                connection.rollback()
                raise StudyFileError(
                    f"Another program has written to {self.path} since this study opened it, so "
                    "nothing more is saved. Open the file again."
                )
            try:
                yield connection
                connection.execute("COMMIT")
            finally:
                with contextlib.suppress(sqlite3.Error):
                    connection.rollback()
                    connection.execute("BEGIN IMMEDIATE")

    @contextlib.contextmanager
    def explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0)
            lacks_a_part = re.match(r"no such (table|column)|table \w+ has", str(error))
            if code & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or lacks_a_part:
                raise damaged(self.path, str(error)) from error
            advice = _ADVICE.get(code) or _ADVICE.get(code & 0xFF, _UNLISTED)
            raise StudyFileError(
                f"Cannot {action} the study file {self.path}: {error}. {advice}"
            ) from error

    def _data_version(self) -> int:
        return int(self.connection.execute("PRAGMA data_version").fetchone()[0])

    def _check_whole(self) -> None:
        with self.reading() as connection:
            pages, size = (
                connection.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("page_count", "page_size")
            )
            if self.path.stat().st_size < pages * size:
                raise damaged(self.path, "it ends early")
            if (finding := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise damaged(self.path, finding)


def damaged(path: Path, finding: str) -> StudyFileError:
    return StudyFileError(
        f"The study file {path} is truncated or damaged ({finding}). It was left untouched. "
        f"Use another path, or restore it from a copy after deleting any {path.name}-journal."
    )


def _connect(path: PurePath, mode: str) -> sqlite3.Connection:
    # SQLite takes no host in a URI, so a Windows share's server goes into the path.
    uri = re.sub(r"^file://(?!/)", "file:////", path.as_uri())
    return sqlite3.connect(
        f"{uri}?mode={mode}",
        uri=True,
        timeout=_PATIENCE_SECONDS,
        isolation_level=None,
        check_same_thread=False,
    )


def _publish(draft: Path, path: Path) -> None:
    """Never replaces a file that another process has just made."""
    for suffix in ("-journal", "-wal"):
        # SQLite would play an earlier file's journal into the new one. It is kept, since that
        # file may have been moved and still need it.
        journal = path.with_name(path.name + suffix)
        if journal.exists() and not path.exists():
            with contextlib.suppress(FileNotFoundError):
                journal.rename(f"{journal}.{uuid.uuid4().hex[:8]}.old")
    try:
        os.link(draft, path)
    except OSError:
        if not path.exists():
            draft.rename(path)


def _check_header(path: Path) -> None:
    """Done without SQLite, which might repair or checkpoint a file that is not ours."""
    try:
        with path.open("rb") as file:
            header = file.read(100)
            if not can_lock(file.fileno()):
                raise StudyFileError(f"Cannot open the study file {path}. {_NO_LOCKS}")
    except OSError as error:
        raise StudyFileError(
            f"Cannot open the study file {path}: {error.strerror}. Check the path."
        ) from error
    magic = b"SQLite format 3\0"
    if len(header) < 100 and magic.startswith(header[:16]):
        raise damaged(path, f"it has only {len(header)} bytes")
    if not header.startswith(magic) or int.from_bytes(header[68:72]) != APPLICATION_ID:
        raise StudyFileError(
            f"{path} is not a simprune study file. It was left untouched; use another path."
        )
    if (version := int.from_bytes(header[60:64])) > FORMAT_VERSION:
        raise StudyFileError(
            f"The study file {path} has format version {version}, and this simprune reads up to "
            f"version {FORMAT_VERSION}. It was left untouched; upgrade simprune."
        )
