"""What a run may require of a worker's machine: processor flags, a compiler and a system."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints

# A worker asks only these programs for their versions, so a run can't make it start any other.
C_COMPILERS = ("gcc", "clang", "icx")
CXX_COMPILERS = ("g++", "clang++", "icpx")
COMPILERS = (*CXX_COMPILERS, *C_COMPILERS, "cargo", "rustc", "go", "zig", "dotnet", "java", "nim", "ghc")

_NO_REQUIREMENT = "none"
_MOST_WORDS = 32
_COMPILER = re.compile(r"([a-z][\w+.\-]*)(?:>=([0-9]{1,6}(?:\.[0-9]{1,6}){0,3}))?", re.ASCII)
# Linux, compilers and engines' Makefiles have different names for these.
_SAME_FLAG = {
    "pni": "sse3",
    "abm": "lzcnt",
    "bmi": "bmi1",
    "pext": "bmi2",
    "fma3": "fma",
    "pclmul": "pclmulqdq",
    "shani": "sha",
    "avx512": "avx512f",
    "vnni512": "avx512vnni",
    "asimd": "neon",
    "asimddp": "dotprod",
}
_SAME_SYSTEM = {"macos": "darwin", "mac": "darwin", "osx": "darwin"}


def split_list(given: Any) -> Any:
    """Each text may hold several words, with commas or spaces between them. `none` is an empty list."""
    if not isinstance(texts := [given or ""] if isinstance(given, str | None) else given, list):
        return given
    if len(texts) > _MOST_WORDS or not all(isinstance(text, str) and len(text) <= 1000 for text in texts):
        raise ValueError(f"give a list of at most {_MOST_WORDS} words")
    words = re.sub(r" ?([<>=]+) ?", r"\1", " ".join(" ".join(texts).replace(",", " ").split())).split()
    return [] if [word.lower() for word in words] == [_NO_REQUIREMENT] else list(dict.fromkeys(words))


def _each_like(pattern: str, advice: str) -> Callable[[list[str]], list[str]]:
    def check(words: list[str]) -> list[str]:
        for word in words:
            if not re.fullmatch(pattern, word, re.ASCII):
                raise ValueError(f"{word!r} can't be read. {advice}")
        return words

    return check


_Words: TypeAlias = Annotated[
    list[Annotated[str, StringConstraints(max_length=40)]],
    Field(max_length=_MOST_WORDS),
    BeforeValidator(split_list),
]
CpuFlags: TypeAlias = Annotated[_Words, AfterValidator(_each_like(r"\w[\w.\-]*", "Write flags such as avx2,bmi2"))]
Compilers: TypeAlias = Annotated[
    _Words, AfterValidator(_each_like(_COMPILER.pattern, "Write a name, or a name and its least version: g++>=13"))
]
Systems: TypeAlias = Annotated[
    _Words, AfterValidator(_each_like(r"[A-Za-z0-9]+(-\w+)?", "Write linux, windows, macos or linux-x86_64"))
]


def cpu_flag_key(flag: str) -> str:
    """The same for OpenBench's SSE41, a compiler's sse4.1 and Linux's sse4_1."""
    key = flag.lower().replace("_", "").replace(".", "").replace("-", "")
    return _SAME_FLAG.get(key, key)


def missing_cpu_flags(required: Sequence[str], offered: str) -> list[str]:
    """`offered` are flags with spaces between them."""
    present = set(map(cpu_flag_key, offered.split())) if required else set()
    return [flag for flag in required if cpu_flag_key(flag) not in present]


def is_among_systems(platform: str | None, systems: Sequence[str]) -> bool:
    own_system, _, own_machine = (platform or "").partition("-")
    wanted = (text.lower().partition("-") for text in systems)
    return any(
        _SAME_SYSTEM.get(name, name) == own_system and machine in ("", own_machine) for name, _, machine in wanted
    )


def compiler_name(text: str) -> str:
    """Of a requirement or a command: g++ for g++>=13 and for g++-13."""
    return re.sub(r"-[0-9][0-9.]*$", "", text.partition(">=")[0])


def suitable_compilers(alternatives: Sequence[str], offered: Mapping[str, str]) -> Iterator[str]:
    """The commands among `offered`, which has their versions, that meet a requirement. The best comes first."""
    for alternative in alternatives:
        name, _, least = alternative.partition(">=")
        for command, version in offered.items():
            if name in (command, compiler_name(command)) and version_key(version) >= version_key(least):
                yield command


def version_key(version: str) -> list[int]:
    return [*map(int, re.findall("[0-9]{1,9}", version)), 0, 0, 0, 0][:4]
