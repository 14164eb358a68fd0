"""Finds this machine's compilers and their versions, and has a build use the one that its run requires."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.machines import (
    C_COMPILERS,
    COMPILERS,
    CXX_COMPILERS,
    compiler_name,
    suitable_compilers,
    version_key,
)
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.makefiles import names_a_compiler
from thetatune_worker.system.child_processes import child_environment

_VERSION_SECONDS = 10.0
_MOST_COMPILERS = 60
_ASKS_VERSION = {"go": "version", "zig": "version", "java": "-version"}
_NO_DOWNLOADS = {"RUSTUP_AUTO_INSTALL": "0", "GOTOOLCHAIN": "local", "DOTNET_CLI_TELEMETRY_OPTOUT": "1"}
_PACKAGERS_NOTE = re.compile(r"\([^()]*\)")  # as in g++ (Ubuntu 13.3.0-6ubuntu2~24.04) 13.3.0
_VERSION = re.compile(r"[0-9]{1,6}(?:\.[0-9]{1,6}){1,2}|(?<=version \")[0-9]{1,6}")


def installed_compilers() -> dict[str, str]:
    """Return each one's version by its command. The volunteer's CC and CXX come first, and g++ before g++-13."""
    numbered = sorted(_numbered_commands(), key=version_key, reverse=True)
    chosen = [name for name in map(os.environ.get, ("CXX", "CC")) if name in (*COMPILERS, *numbered)]
    paths = {name: path for name in (*chosen, *COMPILERS, *numbered) if name and (path := shutil.which(name))}
    with ThreadPoolExecutor(8) as threads:
        versions = zip(paths, threads.map(_version, paths, paths.values()), strict=True)
        return dict([(name, version) for name, version in versions if version][:_MOST_COMPILERS])


def with_required_compiler(engine: EngineSpec, required: Sequence[str], installed: Mapping[str, str]) -> EngineSpec:
    """Name the first suitable C or C++ compiler to make, unless the run names one. Makefiles find the others."""
    if not (required and engine.git):
        return engine
    if (command := next(suitable_compilers(required, installed), None)) is None:
        raise Unplayable(f"The run needs the compiler {' or '.join(required)}, which this worker lacks.")
    if (name := compiler_name(command)) not in C_COMPILERS + CXX_COMPILERS or names_a_compiler(engine.git.variables):
        return engine
    variables = engine.git.variables | {"CC" if name in C_COMPILERS else "CXX": command}
    return engine.model_copy(update={"git": engine.git.model_copy(update={"variables": variables})})


def _numbered_commands() -> set[str]:
    found: set[str] = set()
    for folder in os.get_exec_path():
        with suppress(OSError):
            names = (name for name in os.listdir(folder) if name[-1].isdigit())  # noqa: PTH208  (far quicker)
            found.update(name for name in names if compiler_name(name) in C_COMPILERS + CXX_COMPILERS)
    return found


def _version(name: str, path: str) -> str | None:
    with suppress(OSError, subprocess.SubprocessError):
        answer = subprocess.run(
            [Path(path).absolute(), _ASKS_VERSION.get(name, "--version")],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            cwd=Path(path).parent,  # not a project's folder, which may pin a toolchain of its own
            env=child_environment() | _NO_DOWNLOADS,
            timeout=_VERSION_SECONDS,
            check=True,
        )
        text = _PACKAGERS_NOTE.sub("", (answer.stdout or answer.stderr).decode(errors="replace"))
        if found := _VERSION.search(text.removeprefix(name)):
            return found[0]
    return None
