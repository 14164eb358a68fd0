"""Lets a confined build use the volunteer's compilers, also those in the home folder, without changing them."""

import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

_TOOLS = (
    *("make", "cmake", "ninja", "cc", "c++", "gcc", "g++", "clang", "clang++", "icx", "icpx", "ld", "ld.lld", "mold"),
    *("rustc", "cargo", "go", "zig", "dotnet", "java", "nim", "ghc", "python3"),
)
_LIBRARIES = ("lib", "lib32", "lib64")
_TOOLCHAIN_PARTS = ("bin", "include", "libexec", *_LIBRARIES, "*-linux-*", "pyvenv.cfg")
# Only beside a toolchain that has its folder to itself. In ~/.local, `share` is every program's data.
_OWN_PARTS = ("share", "conf", "config", "ssl", "Cellar", "opt")

_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "LIBRARY_PATH", "CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH")
_RUNTIMES = ("LD_LIBRARY_PATH", "JAVA_HOME", "DOTNET_ROOT")
_CERTIFICATES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "CURL_CA_BUNDLE", "GIT_SSL_CAINFO", "CARGO_HTTP_CAINFO")
_PATH_VARIABLES = {*_SEARCH_PATHS, *_RUNTIMES, *_CERTIFICATES, "PKG_CONFIG_PATH", "GOROOT"}
# Any other variable may hold a secret, or lead to one.
_BUILD_VARIABLES = re.compile(
    r"""
    CC | CXX | CPP | LD | AR | AS | \w*FLAGS | LDLIBS | LANG | LANGUAGE | LC_\w+ | TZ | (?i:(https?|all|no)_proxy)
    | RUSTUP_(TOOLCHAIN|DIST_SERVER|AUTO_INSTALL) | CARGO_(HTTP|NET|PROFILE)_\w+ | GO(PROXY|SUMDB|TOOLCHAIN|AMD64)
    | NIX_(CC|BINTOOLS|CFLAGS|LDFLAGS|SSL)\w* | (PYENV|ASDF_\w+)_VERSION
    """,
    re.VERBOSE,
)
_CARGO_CONFIGS = ("config.toml", "config")
_CARGO_SECRET = re.compile(r"^.*\b(token|secret-key)[\"']?\s*=.*$", re.MULTILINE)


def build_paths() -> list[Path]:
    """Return what a build must read besides the system's folders."""
    paths = [*_named_by(_PATH_VARIABLES), *engine_paths(), _rustup_home() / "toolchains", _cargo_home() / "bin"]
    paths += [folder.parent for folder in _named_by({"PATH"}) if folder.name == "shims"]  # pyenv, asdf and mise
    for folder in _tool_folders():
        paths += _toolchain(folder.parent) if folder.name == "bin" else [folder]
    return _below_home_or_apart(paths)


def engine_paths(built: bool = False) -> list[Path]:
    """Return the runtimes that an engine may need: the worker's Python for a script, and its compiler's libraries."""
    paths = [*_named_by(set(_RUNTIMES)), *_toolchain(Path(sys.prefix)), *_toolchain(Path(sys.base_prefix))]
    paths += [Path(folder) for folder in sys.path if Path(folder).name == "site-packages"]
    if built:
        paths += [folder.parent / name for folder in _tool_folders() if folder.name == "bin" for name in _LIBRARIES]
    return _below_home_or_apart(paths)


def confined_environment(environment: Mapping[str, str], home: Path) -> dict[str, str]:
    """Make `home` a home folder for one build, and return the environment that goes with it.

    Cargo and rustup write to their folders, so the build gets its own, with links to the volunteer's programs.
    """
    cargo, rustup = home / ".cargo", home / ".rustup"
    cargo.mkdir(parents=True)
    (cargo / "bin").symlink_to(_cargo_home() / "bin")
    for name in _CARGO_CONFIGS:  # it names mirrors, proxies and linkers
        with suppress(OSError, UnicodeError):
            (cargo / name).write_text(_CARGO_SECRET.sub("", (_cargo_home() / name).read_text()))
    (rustup / "toolchains").mkdir(parents=True)
    with suppress(OSError):
        for toolchain in (_rustup_home() / "toolchains").iterdir():
            (rustup / "toolchains" / toolchain.name).symlink_to(toolchain)
        shutil.copy(_rustup_home() / "settings.toml", rustup)
    kept = {
        name: value
        for name, value in environment.items()
        if name in _PATH_VARIABLES or name == "TMPDIR" or _BUILD_VARIABLES.fullmatch(name)
    }
    # A wrapper such as sccache would compile in a server that runs outside the sandbox.
    return kept | {"HOME": str(home), "CARGO_HOME": str(cargo), "RUSTUP_HOME": str(rustup), "RUSTC_WRAPPER": ""}


def has_cargo_config_above(folder: Path) -> bool:
    """Cargo reads the settings of every folder above its own, and fails if it may not."""
    return any(os.path.exists(parent / ".cargo" / name) for parent in folder.parents for name in _CARGO_CONFIGS)  # noqa: PTH110


def _tool_folders() -> set[Path]:
    """Return the folders of the compilers and build tools on PATH, and those that their links lead to."""
    chosen = [word for variable in ("CC", "CXX") for word in os.environ.get(variable, "").split()]
    found = [Path(path).absolute() for tool in (*_TOOLS, *chosen) if (path := shutil.which(tool))]
    return {path.parent for path in found} | {path.resolve().parent for path in found}


def _toolchain(prefix: Path) -> Iterator[Path]:
    if prefix.parent == prefix or prefix == Path("/usr"):
        return
    if os.path.isdir(prefix / "pkg" / "tool"):  # noqa: PTH112  (Go's, which compiles its library from the sources)
        yield prefix
    shared = prefix.resolve() in (Path.home().resolve(), Path.home().resolve() / ".local", _cargo_home().resolve())
    for pattern in _TOOLCHAIN_PARTS if shared else _TOOLCHAIN_PARTS + _OWN_PARTS:
        yield from (part for part in prefix.glob(pattern) if not shared or "*" not in pattern)


def _named_by(variables: set[str]) -> list[Path]:
    paths = (Path(part) for variable in variables for part in os.environ.get(variable, "").split(os.pathsep))
    return [path for path in paths if path.is_absolute()]


def _below_home_or_apart(paths: list[Path]) -> list[Path]:
    """Leave out the home folder and those above it, which PATH or a link may name."""
    home = Path.home().resolve()
    return [path for path in paths if not home.is_relative_to(os.path.realpath(path))]


def _cargo_home() -> Path:
    return Path(os.environ.get("CARGO_HOME") or Path.home() / ".cargo").absolute()


def _rustup_home() -> Path:
    return Path(os.environ.get("RUSTUP_HOME") or Path.home() / ".rustup").absolute()
