"""What Windows needs and Python's library lacks: job objects, the console's events, and the affinity mask."""

import ctypes
import signal
import sys
import threading
from ctypes import wintypes
from functools import cache

assert sys.platform == "win32"

CREATE_SUSPENDED = 0x4
_DIE_ON_UNHANDLED_EXCEPTION, _KILL_ON_JOB_CLOSE = 0x400, 0x2000
_EXTENDED_LIMIT_INFORMATION = 9
_PROCESS_TERMINATE_AND_SET_QUOTA = 0x101
_NO_ERROR_DIALOGS = 0x8003  # SEM_FAILCRITICALERRORS, SEM_NOGPFAULTERRORBOX and SEM_NOOPENFILEERRORBOX
_CTRL_BREAK, _CTRL_CLOSE, _CTRL_SHUTDOWN = 1, 2, 6

_kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel32.CreateJobObjectW.restype = _kernel32.OpenProcess.restype = wintypes.HANDLE


class _JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are used."""

    _fields_ = [
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("other_basic_limits", ctypes.c_size_t * 4),
        ("scheduling", wintypes.DWORD * 2),
        ("io_counters", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    ]


class JobObject:
    """Holds a process and all that it starts. Windows ends them when the job is closed, or when we die."""

    def __init__(self, pid: int) -> None:
        """If the system refuses, the process runs on outside a job."""
        self._handle = wintypes.HANDLE(_kernel32.CreateJobObjectW(None, None))
        limits = _JobLimits(flags=_KILL_ON_JOB_CLOSE | _DIE_ON_UNHANDLED_EXCEPTION)
        size = ctypes.sizeof(limits)
        _kernel32.SetInformationJobObject(self._handle, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), size)
        process = wintypes.HANDLE(_kernel32.OpenProcess(_PROCESS_TERMINATE_AND_SET_QUOTA, False, pid))
        _kernel32.AssignProcessToJobObject(self._handle, process)
        _kernel32.CloseHandle(process)

    def close(self) -> None:
        _kernel32.CloseHandle(self._handle)


def disable_error_dialogs() -> None:
    """Programs that we start inherit this. Otherwise a missing DLL or a crash opens a dialog and waits for a click."""
    _kernel32.SetErrorMode(_kernel32.GetErrorMode() | _NO_ERROR_DIALOGS)


def cores_in_affinity() -> int | None:
    """Return the number of cores that this process is limited to, or None if it may use them all.

    A mask covers one group of at most 64 cores, so a full one doesn't tell how many the machine has.
    """
    ours, system = ctypes.c_size_t(), ctypes.c_size_t()
    _kernel32.GetProcessAffinityMask(wintypes.HANDLE(-1), ctypes.byref(ours), ctypes.byref(system))
    return ours.value.bit_count() if ours.value not in (0, system.value) else None


@cache
def raise_sigterm_on_console_events() -> object:
    """Return the handler, which the cache keeps alive."""

    def handle(event: int) -> bool:
        if event not in (_CTRL_BREAK, _CTRL_CLOSE, _CTRL_SHUTDOWN):
            return False
        signal.raise_signal(signal.SIGTERM)
        if event != _CTRL_BREAK:  # Windows ends the process as soon as this returns, or else after five seconds
            threading.Event().wait()
        return True

    handler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(handle)
    _kernel32.SetConsoleCtrlHandler(handler, True)
    return handler
