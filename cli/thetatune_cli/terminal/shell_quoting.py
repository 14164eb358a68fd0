"""Joins words into a line that the user can paste into their shell."""

import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress

_PLAIN = re.compile(r"[\w+=:./\\~-]+")


def shell_line(words: Sequence[str]) -> str:
    if sys.platform != "win32":
        return shlex.join(words)
    return windows_line(words, powershell=any(re.search("[$`%]", word) for word in words) and _in_powershell())


def windows_line(words: Sequence[str], powershell: bool) -> str:
    """A line for both cmd and PowerShell. Only $, ` and % have no spelling that both read, and follow `powershell`."""
    program, *arguments = words
    # PowerShell takes a line that starts with a quote for a string, so a path's root stays outside the quotes.
    root = re.match(r"(?:[A-Za-z]:|\.{0,2})[\\/]+|", program)
    assert root
    first = root[0] + _quoted(program[root.end() :], powershell)
    return " ".join([f".\\{first}" if first.startswith('"') else first, *(_quoted(a, powershell) for a in arguments)])


def _quoted(word: str, powershell: bool) -> str:
    if _PLAIN.fullmatch(word):
        return word
    # Programs read backslashes before a quote in pairs, and two quotes within quotes as one.
    escaped = re.sub(r'(\\*)("|$)', lambda found: found[1] * 2 + found[2] * 2, word)
    if powershell:
        return '"' + re.sub("[$`]", r"`\g<0>", escaped) + '"'
    return '"' + re.sub(r"(\\*)%", r'\1\1"^%"', escaped) + '"'


def _in_powershell() -> bool:
    import psutil  # slow to import, and rarely needed

    with suppress(psutil.Error):
        names = (parent.name().lower().removesuffix(".exe") for parent in psutil.Process().parents())
        return next((name != "cmd" for name in names if name in ("cmd", "powershell", "pwsh")), False)
    return False
