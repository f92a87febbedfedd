"""Ends a child process together with all that it has started, also when this process is killed."""

import contextlib
import os
import signal
import subprocess
import sys
from typing import Any

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    #: Ctrl-C is left to the parent.
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}

    _api = ctypes.WinDLL("kernel32")
    _api.CreateJobObjectW.restype = _api.OpenProcess.restype = wintypes.HANDLE
    _EXTENDED_LIMITS, _KILL_ON_CLOSE, _SET_QUOTA_AND_TERMINATE = 9, 0x2000, 0x0101

    class Family:
        """A job object. Windows ends its processes when the last handle on it closes."""

        def __init__(self, pid: int) -> None:
            self._pid, self._job = pid, wintypes.HANDLE(_api.CreateJobObjectW(None, None))
            # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, whose flags follow two 64-bit times.
            limits = (ctypes.c_uint32 * (36 if sys.maxsize > 2**32 else 28))()
            limits[4] = _KILL_ON_CLOSE
            _api.SetInformationJobObject(self._job, _EXTENDED_LIMITS, limits, ctypes.sizeof(limits))
            process = wintypes.HANDLE(_api.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
            self._is_in_job = bool(_api.AssignProcessToJobObject(self._job, process))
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
    #: The child leads a process group, which Ctrl-C at the terminal does not reach.
    APART: dict[str, Any] = {"start_new_session": True}

    _GUARD = """
import os, sys, time
parent, group = map(int, sys.argv[1:])
while os.getppid() == parent:
    time.sleep(0.2)
try:
    os.killpg(group, 9)
except OSError:
    pass
"""

    class Family:
        """A process group, and a guard that outlives a killed parent to end it.

        The guard is a process because a thread cannot act while native code holds the GIL.
        """

        def __init__(self, pid: int) -> None:
            self._group = pid
            command = [sys.executable, "-S", "-P", "-c", _GUARD, str(os.getpid()), str(pid)]
            nowhere = subprocess.DEVNULL
            self._guard = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, **APART)

        def ask_to_end(self) -> None:
            self._signal(signal.SIGTERM)

        def kill(self) -> None:
            self._signal(signal.SIGKILL)
            self._guard.kill()
            self._guard.wait()

        def _signal(self, number: int) -> None:
            with contextlib.suppress(OSError):
                os.killpg(self._group, number)
