"""Tells from a failed program's output whether the sandbox may be the cause."""

import os
import re

PRIVATE_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")  # a build with namespaces has its own

_REFUSAL = re.compile(
    r"permission denied|operation not permitted|read-only file system|access ?(is )?denied|UnauthorizedAccess"
    r"|\b(EACCES|EPERM|EROFS)\b|bad system call|SIGSYS",
    re.IGNORECASE,
)
# A script that lacks its own mode to execute.
_NOT_EXECUTABLE = re.compile(r"(sh|make(\[\d+\])?): (line \d+: |\d+: )?\./\S+: Permission denied")
# Engines seldom print the system's reason.
_FILE_TROUBLE = re.compile(
    r"\b(fail\w*|unable|cannot|can't|could ?n[o']t|error)( to)? (open|load|read|creat|writ|find)"
    r"|no such file|not found",
    re.IGNORECASE,
)
_IN_A_PRIVATE_FOLDER = re.compile(rf"(?<![\w./])(?:{'|'.join(PRIVATE_FOLDERS)})/[^\s:'\"`’]+")


def suggests_sandbox(output: str, build_folder: str | None) -> bool:
    if _REFUSAL.search(_NOT_EXECUTABLE.sub("", output)):
        return True
    troubles = list(filter(_FILE_TROUBLE.search, output.splitlines()))
    if build_folder is None:
        return bool(troubles)
    missed = (path for line in troubles for path in _IN_A_PRIVATE_FOLDER.findall(line))
    return any(not path.startswith(build_folder) and os.path.lexists(path) for path in missed)
