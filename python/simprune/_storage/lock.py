"""A writer's claim on its file, which outlasts SQLite's own lock.

On POSIX, closing any handle on a file drops all of the process's ordinary locks on it, so a backup
by `shutil.copy` drops SQLite's. A lock on an open file description belongs to one handle alone.
Windows locks are all of that kind.
"""

import errno
import os
import struct
import sys
import weakref
from pathlib import Path

# SQLite locks the 512 bytes from 2**30 on.
_BYTE = 2**30 + 1024
_held: "weakref.WeakSet[WriterLock]" = weakref.WeakSet()


class WriterLock:
    def __init__(self, path: Path) -> None:
        """Raises BlockingIOError if the file is claimed. Where it cannot be, nothing is held."""
        self._release = None
        if sys.platform == "linux":
            import fcntl

            handle = os.open(path, os.O_RDWR)
            self._release = weakref.finalize(self, os.close, handle)
            _held.add(self)
            request = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, _BYTE, 1, 0)
            try:
                # Python names this command only if it was built with recent headers.
                fcntl.fcntl(handle, getattr(fcntl, "F_OFD_SETLK", 37), request)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    self.release()
                    raise BlockingIOError from error

    def release(self) -> None:
        if self._release is not None:
            self._release()


def can_lock(handle: int) -> bool:
    """False where the file system has no locks, which SQLite takes for another writer's lock."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(handle, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, _BYTE + 1)
        except OSError as error:
            return error.errno in (errno.EAGAIN, errno.EACCES)
    return True


def _release_in_child() -> None:
    """A forked child shares the handle, and would keep the claim after the writer has ended."""
    for lock in list(_held):
        lock.release()


if sys.platform == "linux":
    os.register_at_fork(after_in_child=_release_in_child)
