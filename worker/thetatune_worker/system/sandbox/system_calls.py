"""The seccomp filter: system calls that would reach past Landlock."""

import errno
import socket
from collections.abc import Iterator
from functools import cache
from typing import Any, Protocol

try:
    import pyseccomp as seccomp  # type: ignore[import-untyped]
except (ImportError, OSError, RuntimeError):  # the system has no libseccomp
    seccomp = None

_SPECULATION_API = 4  # libseccomp's level from which a filter can opt out of slow Spectre mitigations

# Other programs' shared memory, queues and keys, and ways to make system calls that a filter wouldn't see.
_ALWAYS_REFUSED = (
    *("shmget", "shmat", "shmctl", "semget", "semop", "semtimedop", "semctl", "msgget", "msgsnd", "msgrcv", "msgctl"),
    *("mq_open", "mq_unlink", "add_key", "request_key", "keyctl", "io_uring_setup", "bpf", "perf_event_open"),
)
# Landlock doesn't guard a file's mode, owner, times or attributes.
_CHANGE_METADATA = (
    *("chmod", "fchmodat", "chown", "lchown", "fchownat", "utime", "utimes", "futimesat"),
    *("setxattr", "lsetxattr", "fsetxattr", "removexattr", "lremovexattr", "fremovexattr"),
    *(452, 463, 466, 469),  # fchmodat2, setxattrat, removexattrat and file_setattr, which libseccomp may not know
)
_SET_FILE_FLAGS = (0x40086602, 0x401C5820, 0x40806685)  # the ioctls SETFLAGS, FSSETXATTR and ENABLE_VERITY
_SOCKET_TYPE_MASK = 0xF


class Filter(Protocol):
    def load(self) -> None: ...


def has_seccomp() -> bool:
    return seccomp is not None and seccomp.get_api() >= _SPECULATION_API


@cache
def system_call_filter(build: bool) -> Filter | None:
    if not has_seccomp():
        return None
    calls = seccomp.SyscallFilter(seccomp.ALLOW)
    calls.set_attr(seccomp.Attr.ACT_BADARCH, seccomp.KILL_PROCESS)
    calls.set_attr(seccomp.Attr.CTL_SSB, 1)
    for error, call, *conditions in (*_common_rules(), *(_build_rules() if build else _engine_rules())):
        calls.add_rule(seccomp.ERRNO(error), call, *conditions)
    loadable: Filter = calls
    return loadable


def _common_rules() -> Iterator[tuple[Any, ...]]:
    """Each rule is an errno, a call, and conditions on its arguments. Errno 0 makes the call succeed and do nothing."""
    yield from ((errno.EPERM, call) for call in _ALWAYS_REFUSED)
    yield errno.EPERM, "prlimit64", seccomp.Arg(0, seccomp.NE, 0)  # a low limit would kill another process
    for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW):  # one of such a pair can send to any Unix socket
        yield errno.EACCES, "socketpair", seccomp.Arg(1, seccomp.MASKED_EQ, _SOCKET_TYPE_MASK, kind)
    # Everything stays in one process group, so that no daemon outlives the program.
    yield 0, "setsid"
    yield 0, "setpgid"


def _engine_rules() -> Iterator[tuple[Any, ...]]:
    yield errno.EACCES, "socket"
    yield from ((errno.EPERM, call) for call in _CHANGE_METADATA)
    for request in _SET_FILE_FLAGS:
        yield errno.EPERM, "ioctl", seccomp.Arg(1, seccomp.MASKED_EQ, 0xFFFFFFFF, request)
    yield errno.EPERM, "utimensat", seccomp.Arg(1, seccomp.NE, 0)
    # Programs make these calls on files that they have just created, and give up if they fail.
    yield 0, "utimensat", seccomp.Arg(1, seccomp.EQ, 0)
    yield 0, "fchmod"
    yield 0, "fchown"


def _build_rules() -> Iterator[tuple[Any, ...]]:
    """Allow internet sockets only. Unix sockets lead to the SSH agent, git's credential cache, D-Bus and Docker."""
    yield errno.EACCES, "socket", seccomp.Arg(0, seccomp.GT, socket.AF_INET6)
    for family in set(range(socket.AF_INET6)) - {socket.AF_INET}:
        yield errno.EACCES, "socket", seccomp.Arg(0, seccomp.EQ, family)
