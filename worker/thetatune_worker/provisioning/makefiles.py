"""The variables on make's command line: checks a run's own, and chooses the compiler.

A volunteer agrees to run a repository's Makefile, and nothing else. A run's variables need checking because make lets
them replace any tool, and passes them to the environment of every recipe.
"""

import os
import re
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from thetatune_worker.errors import Unplayable

_COMPILER_VARIABLES = ("CC", "CXX", "COMP", "COMPILER", "COMPCXX")
_COMPILER = re.compile(r"(gcc|g\+\+|clang|clang\+\+|cc|c\+\+|icx|icpx|mingw)(-[0-9][0-9.]*)?")
_RESERVED = re.compile(
    r"""
    EXE | EVALFILE                                                                  # the worker's own
    | SHELL\w* | MAKE\w* | GNUMAKEFLAGS | MFLAGS | VPATH | GPATH | CURDIR           # make's
    | CPP | LD | AR | AS | FC | RM | CP | MV | LEX | YACC | STRIP | RANLIB | INSTALL | LINKER | \w*_(CC|CXX)
    | ENV | IFS | HOME | TE?MP(DIR)? | \w*PATH | \w*_WRAPPER | \w*_RUNNER | \w*_LINKER | \w*_PROXY
    | (BASH|LD|DYLD|GIT|SSH|GCC|CCC|CCACHE|CARGO|RUSTUP|NODE|XDG|CMAKE|CGO|PIP|CURL)_\w*
    | (PYTHON|PERL|RUBY)\w* | CARGO | RUSTC | GO | GOFLAGS | GOPROXY | GOTOOLCHAIN | GOENV
    """,
    re.VERBOSE | re.IGNORECASE,
)
# Flags that only choose how to compile. A flag that loads a plugin, or names a tool or a file, doesn't match.
_FLAG = re.compile(
    r"""
    -[DU]\w+(=[\w.+\-]*)? | -O\w* | -g\w* | -m(?!llvm)[\w.\-]+(=[\w.+\-]+)? | -std=[\w+]+ | -W[a-z][\w+\-]*(=\w+)?
    | -f(no-[\w\-]+|lto(=\w+)?|unroll-loops|omit-frame-pointer|fast-math|PI[CE]|constexpr-[a-z\-]+=[0-9]+)
    | -l\w+ | -pthread | -static(-lib[\w+]+)? | -pedantic | -[sw] | -Ctarget-(cpu|feature)=[\w.,+\-]+
    | --features(=[\w,\-]+)? | --release
    """,
    re.VERBOSE,
)
_WORD = re.compile(r"-?[0-9][0-9.]*|\w[\w.,+\-]*")
_TARGET = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.\-]*")  # neither a flag, an assignment nor a path
_HARMLESS_PROGRAMS = ("yes", "true", "false", "test", "arch", "x86_64", "i386", "size")  # also common as values
_CXX, _OTHER_LANGUAGES = (".cpp", ".cc", ".cxx", ".hpp"), (".rs", ".go", ".zig", ".cs")
_MAKEFILES = ("GNUmakefile", "makefile", "Makefile")


def make_program() -> str:
    """Return the name of GNU make here. MinGW calls it mingw32-make, and on the BSDs `make` is another program."""
    names = ("make", "mingw32-make", "gmake")
    return next(filter(shutil.which, reversed(names) if "bsd" in sys.platform else names), "make")


def validate_target(target: str | None) -> None:
    if target is not None and not _TARGET.fullmatch(target):
        raise Unplayable(f"Workers don't pass the target {target!r} to make: it must be one plain word.")


def validate_variables(variables: Mapping[str, str]) -> None:
    for name, value in variables.items():
        if reason := _refusal_reason(name, value):
            raise Unplayable(f"Workers don't pass {name}={value} to make: {reason}. Set it in the Makefile instead.")


def _refusal_reason(name: str, value: str) -> str | None:
    if name.upper() in _COMPILER_VARIABLES:
        return None if _COMPILER.fullmatch(value) else "it must name a compiler, such as gcc or clang++"
    if _RESERVED.fullmatch(name):
        return f"{name} can change which programs a build runs"
    for word in value.split():
        if not _FLAG.fullmatch(word) and not _WORD.fullmatch(word):
            return f"{word} is neither a plain word nor a flag that is known to be harmless"
        if word not in _HARMLESS_PROGRAMS and shutil.which(word):
            return f"{word} is the name of a program"
    return None


def names_a_compiler(variables: Mapping[str, str]) -> bool:
    return any(name in variables for name in _COMPILER_VARIABLES)


def compiler_variable(repository: Path, make_folder: Path, variables: Mapping[str, str]) -> dict[str, str]:
    """Choose `CXX` for C++ or `CC` for C. Never set both, since many C++ Makefiles keep their compiler in `CC`."""
    if names_a_compiler(variables):
        return {}
    suffixes = _own_suffixes(repository) or _own_suffixes(make_folder)
    cxx = sum(suffix in _CXX for suffix in suffixes)
    c = suffixes.count(".c")
    if max(c, cxx) <= sum(suffix in _OTHER_LANGUAGES for suffix in suffixes):
        return {}
    variable, usual = ("CXX", ["g++", "clang++"]) if cxx >= c else ("CC", ["gcc", "clang"])
    if chosen := os.environ.get(variable):
        return {variable: chosen}
    candidates = [*_preferred_by_makefile(make_folder, variable), *usual]
    return next(({variable: name} for name in candidates if shutil.which(name)), {})


def _own_suffixes(top: Path) -> list[str]:
    """Return those of the source files, without submodules': a library in C doesn't make an engine one in C."""
    suffixes: list[str] = []
    for parent, folders, names in os.walk(top):
        folders[:] = [name for name in folders if not Path(parent, name, ".git").exists()]
        suffixes += (suffix for name in names if (suffix := Path(name).suffix) in (".c", *_CXX, *_OTHER_LANGUAGES))
    return suffixes


def _preferred_by_makefile(make_folder: Path, variable: str) -> list[str]:
    """Return the Makefile's default compilers, since some engines compile with no other."""
    for makefile in (make_folder / name for name in _MAKEFILES):
        if makefile.is_file():
            defaults = re.findall(rf"^{variable}\s*[:?]*=\s*(\S+)", makefile.read_text(errors="replace"), re.MULTILINE)
            return [name for name in defaults if _COMPILER.fullmatch(name)]
    return []
