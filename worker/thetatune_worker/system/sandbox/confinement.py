"""What one program is confined to, and how to start it so."""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from thetatune_worker.system.sandbox.evidence import suggests_sandbox

_HINT = " It ran in the worker's sandbox: --allow-path DIR lets it read more, and --no-sandbox turns that off."

# Any other variable may hold a secret.
_ENGINE_VARIABLES = re.compile(
    r"PATH|LD_LIBRARY_PATH|LANG|LANGUAGE|LC_\w+|TZ|RUST_BACKTRACE|JAVA_HOME|DOTNET_ROOT|OMP_\w+|\w+_NUM_THREADS"
)


@dataclass(frozen=True)
class Confinement:
    """An engine's, unless it has a `build_folder`. An engine writes only to a scratch folder, new at each start."""

    readable: tuple[str, ...]  # files and folders, which it may also execute
    build_folder: str | None = None  # a build may write there, and may use the network
    namespaces: bool = False  # whether a build gets its own view of mounts and processes
    linked: tuple[str, ...] = ()  # readable files that an engine also finds in its scratch folder, under their names

    def hint(self, output: str) -> str:
        """Return a sentence to add to a failure, with a space before it, if the output points to the sandbox."""
        return _HINT if suggests_sandbox(output, self.build_folder) else ""


@dataclass(frozen=True)
class Launch:
    """The arguments of `subprocess.Popen` that a confinement changes."""

    argv: Sequence[str | Path]
    cwd: Path | None
    environment: Mapping[str, str]
    before_exec: Callable[[], None] | None = None


def confine(launch: Launch, confinement: Confinement, resources: ExitStack) -> Launch:
    """Return the launch that starts the same program confined. Close `resources` once the program is dead."""
    assert sys.platform == "linux"
    # Imported late: their libraries are slow to load, and two are Linux's alone.
    from thetatune_worker.system.sandbox import namespaces, restrictions
    from thetatune_worker.system.scratch import scratch_folder

    cwd, environment, writable = launch.cwd, launch.environment, confinement.build_folder
    if writable and confinement.namespaces:
        job = namespaces.Job(list(map(str, launch.argv)), str(cwd), dict(environment), confinement.readable, writable)
        return Launch(namespaces.COMMAND, None, job.as_environment())
    if writable is None:
        cwd = resources.enter_context(scratch_folder())
        writable = str(cwd)
        for file in map(Path, confinement.linked):
            (cwd / file.name).symlink_to(file)
        environment = {name: value for name, value in environment.items() if _ENGINE_VARIABLES.fullmatch(name)}
        environment |= {"HOME": writable, "TMPDIR": writable}
    rules = restrictions.Restrictions(confinement.readable, [writable], build=confinement.build_folder is not None)
    return Launch(launch.argv, cwd, environment, resources.enter_context(closing(rules)).enforce)
