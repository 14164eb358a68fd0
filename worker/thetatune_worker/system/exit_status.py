"""Puts a process's exit status into words, on POSIX and on Windows."""

import signal

# The signals by which a person or a scheduler ends a program. A wrapper script passes one on as status 128 + n.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# Windows' own: Ctrl-C or a closing console, the end of a session, and a start while the session ends.
_WINDOWS_STOPS = (0xC000013A, 0x40010004, 0xC000026B)

_WRONG_PROCESSOR = "It was built for a newer processor than this one."
_MISSING_LIBRARY = "Link it statically, or install the libraries that it needs."
_WINDOWS_ERRORS = {  # NTSTATUS: its cause, and what to do if a program dies of it while starting
    0x80000003: ("a breakpoint", None),
    0xC0000005: ("an access violation", None),
    0xC0000017: ("a lack of memory", None),
    0xC000001D: ("an illegal instruction", _WRONG_PROCESSOR),
    0xC0000022: ("denied access", "An antivirus program may have blocked it."),
    0xC000007B: ("a DLL that is for another kind of processor", _MISSING_LIBRARY),
    0xC0000094: ("a division by zero", None),
    0xC0000096: ("a privileged instruction", _WRONG_PROCESSOR),
    0xC00000FD: ("a stack overflow", None),
    0xC000012D: ("a lack of memory", None),
    0xC0000135: ("a missing DLL", _MISSING_LIBRARY),
    0xC0000138: ("a DLL of the wrong version", _MISSING_LIBRARY),
    0xC0000139: ("a DLL of the wrong version", _MISSING_LIBRARY),
    0xC0000142: ("a DLL that failed to start", _MISSING_LIBRARY),
    0xC0000374: ("a corrupted heap", None),
    0xC0000409: ("an abort or a buffer overrun", None),
    0xE06D7363: ("an uncaught C++ exception", None),
}
_FIRST_NTSTATUS = 0x40000000
_LOADER_FAILED = 127  # from ld.so for a missing library, and from a shell for a missing program


def is_stop(status: int | None) -> bool:
    """Whether something outside ended the process on purpose, so that it didn't crash."""
    return status in _WINDOWS_STOPS or any(status in (-number, 128 + number) for number in STOP_SIGNALS)


def describe_exit(status: int) -> str:
    """Complete the sentence "The program …"."""
    if status < 0:
        return f"died of signal {-status} ({signal.strsignal(-status)})"
    if status in _WINDOWS_ERRORS:
        return f"died of {_WINDOWS_ERRORS[status][0]} (0x{status:X})"
    return f"exited with status {status if status < _FIRST_NTSTATUS else f'0x{status:X}'}"


def start_advice(status: int | None) -> str | None:
    """Say what to do about a program that ended so while starting, if the status shows the cause."""
    if status in _WINDOWS_ERRORS:
        return _WINDOWS_ERRORS[status][1]
    if status in (-signal.SIGILL, 128 + signal.SIGILL):
        return _WRONG_PROCESSOR
    return "A library or a program that it needs is missing." if status == _LOADER_FAILED else None
