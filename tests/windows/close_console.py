"""Runs on Windows: `close_console.py FILE COMMAND…` starts the command, and closes its console once FILE exists.

Wine has no window to close here, so this does what Windows then does. It starts a thread of the command
in `CtrlRoutine`, and ends the command when that thread returns.
"""

import ctypes
import subprocess
import sys
import time
from ctypes import wintypes
from pathlib import Path

CTRL_CLOSE_EVENT, PROCESS_ALL_ACCESS, STATUS_CONTROL_C_EXIT = 2, 0x1FFFFF, 0xC000013A
GRACE_MS = 120_000  # Windows allows 5 s, but Wine on a busy machine is far slower

kernel32 = ctypes.WinDLL("kernel32")
kernel32.OpenProcess.restype = kernel32.CreateRemoteThread.restype = wintypes.HANDLE
routine = ctypes.cast(ctypes.WinDLL("kernelbase").CtrlRoutine, ctypes.c_void_p)

command = subprocess.Popen(sys.argv[2:])
while not Path(sys.argv[1]).exists() and command.poll() is None:
    time.sleep(0.05)
process = wintypes.HANDLE(kernel32.OpenProcess(PROCESS_ALL_ACCESS, False, command.pid))
event = ctypes.c_void_p(CTRL_CLOSE_EVENT)
thread = wintypes.HANDLE(kernel32.CreateRemoteThread(process, None, None, routine, event, 0, None))
kernel32.WaitForSingleObject(thread, GRACE_MS)
kernel32.TerminateProcess(process, wintypes.DWORD(STATUS_CONTROL_C_EXIT))
command.wait()
