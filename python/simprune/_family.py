"""Ends a child process together with all that it has started, also when this process is killed."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from typing import Any

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _SUSPENDED = 0x4
    #: Ctrl-C is left to the parent. The child waits for its `Family`, so that nothing it starts
    #: can get ahead of that and stay outside.
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | _SUSPENDED}

    _api, _native = ctypes.WinDLL("kernel32"), ctypes.WinDLL("ntdll")
    _api.CreateJobObjectW.restype = _api.OpenProcess.restype = wintypes.HANDLE
    _EXTENDED_LIMITS, _KILL_ON_CLOSE, _SET_QUOTA_TERMINATE_AND_RESUME = 9, 0x2000, 0x0901

    class Family:
        """A job object. Windows ends its processes when the last handle on it closes."""

        def __init__(self, pid: int) -> None:
            self._pid, self._job = pid, wintypes.HANDLE(_api.CreateJobObjectW(None, None))
            # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, whose flags follow two 64-bit times.
            limits = (ctypes.c_uint32 * (36 if sys.maxsize > 2**32 else 28))()
            limits[4] = _KILL_ON_CLOSE
            _api.SetInformationJobObject(self._job, _EXTENDED_LIMITS, limits, ctypes.sizeof(limits))
            process = wintypes.HANDLE(_api.OpenProcess(_SET_QUOTA_TERMINATE_AND_RESUME, False, pid))
            self._is_in_job = bool(_api.AssignProcessToJobObject(self._job, process))
            _native.NtResumeProcess(process)
            _api.CloseHandle(process)

        def ask_to_end(self) -> None:
            """Windows has no gentler way."""
            if self._is_in_job:
                _api.TerminateJobObject(self._job, 1)
            else:
                with contextlib.suppress(OSError):
                    os.kill(self._pid, signal.SIGTERM)

        def kill(self) -> None:
            self.ask_to_end()
            _api.CloseHandle(self._job)

else:
    #: The child leads a session, which has no terminal for Ctrl-C to come from or to wait on.
    APART: dict[str, Any] = {"start_new_session": True}

    #: Given a parent and a session, it ends the session once that is not, or no longer, its parent.
    GUARD = [sys.executable, "-S", "-P", __file__]

    class Family:
        """A session, and a guard that outlives a killed parent to end it.

        The guard is a process because a thread cannot act while native code holds the GIL.
        """

        def __init__(self, pid: int) -> None:
            self._session = pid
            command, nowhere = [*GUARD, str(os.getpid()), str(pid)], subprocess.DEVNULL
            self._guard = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, **APART)

        def ask_to_end(self) -> None:
            signal_session(self._session, signal.SIGTERM)

        def kill(self) -> None:
            signal_session(self._session, signal.SIGKILL)
            self._guard.kill()
            self._guard.wait()

    def signal_session(session: int, number: int) -> None:
        """Also reaches the process groups that GNU timeout, or a shell's jobs, make within it."""
        reached: set[int] = set()
        groups = {session} | _groups_in(session)
        while groups:
            for group in groups:
                with contextlib.suppress(OSError):
                    os.killpg(group, number)
            reached |= groups
            groups = _groups_in(session) - reached if len(reached) > 1 else set()

    def _groups_in(session: int) -> set[int]:
        groups = set()
        for pid in _processes():
            try:
                if os.getsid(pid) == session:
                    groups.add(os.getpgid(pid))
            except OSError:
                continue
        return groups

    def _processes() -> list[int]:
        try:
            if sys.platform == "linux":
                names = os.listdir("/proc")
            else:
                names = subprocess.check_output(["/bin/ps", "-A", "-o", "pid="], text=True).split()
        except (OSError, subprocess.SubprocessError):
            return []
        return [int(name) for name in names if name.isdigit() and name != "0"]

    def _leaders_sharing_standard_error() -> list[int]:
        """Finds a program whose parent ended before it could name it. Only Linux shows this."""
        found = []
        for pid in set(_processes()) - {os.getpid()}:
            with contextlib.suppress(OSError):
                is_shared = os.path.samestat(os.stat(f"/proc/{pid}/fd/2"), os.fstat(2))
                found += [pid] if is_shared and os.getsid(pid) == pid else []
        return found

    if __name__ == "__main__":
        while os.getppid() == int(sys.argv[1]):
            time.sleep(0.2)
        for leader in list(map(int, sys.argv[2:])) or _leaders_sharing_standard_error():
            signal_session(leader, signal.SIGKILL)
