"""Finds out how much of the sandbox this system provides."""

import platform
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache

from thetatune_worker.system.exit_status import describe_exit
from thetatune_worker.system.sandbox.confinement import Confinement, Launch, confine
from thetatune_worker.system.scratch import scratch_folder

# The versions of Landlock that first guarded these things.
_RENAMES, _TRUNCATION, _SIGNALS = 2, 3, 6
_TRIAL_SECONDS = 60


@dataclass(frozen=True)
class Support:
    """What the system does for one kind of program."""

    missing: str | None = None  # why it can't be confined at all
    gaps: tuple[str, ...] = ()  # each completes the sentence "It can still …"
    namespaces: bool = False


@cache
def engine_support() -> Support:
    if sys.platform != "linux":
        return Support(f"the sandbox needs Linux, and this is {platform.system().replace('Darwin', 'macOS')}")
    if not (version := landlock_version()):
        return Support("Landlock is missing or turned off here (it needs Linux 5.13, and a container must allow it)")
    if failure := _trial_failure(build=False):
        return Support(f"a trial of it failed ({failure})")
    return Support(gaps=_gaps(version, namespaces=False))


@cache
def build_support() -> Support:
    if engine_support().missing:
        return engine_support()
    if (version := landlock_version()) < _RENAMES:
        return Support("before Linux 5.19, Landlock stops compilers from moving their files")
    if not (failure := _trial_failure(build=True)):
        return Support(gaps=_gaps(version, namespaces=True), namespaces=True)
    gap = f"change the modes and times of your files (they get no namespaces here, as in most containers: {failure})"
    return Support(gaps=(*_gaps(version, namespaces=False), gap))


def landlock_version() -> int:
    import landlockpy

    try:
        return landlockpy.abi_version()
    except OSError:
        return 0


def _gaps(version: int, namespaces: bool) -> tuple[str, ...]:
    from thetatune_worker.system.sandbox.system_calls import has_seccomp

    gaps = {
        "empty your files (Linux 6.2 prevents that)": version < _TRUNCATION and not namespaces,
        "signal your other processes (Linux 6.12 prevents that)": version < _SIGNALS and not namespaces,
        "reach local services and change the modes of your files (install libseccomp)": not has_seccomp(),
    }
    return tuple(gap for gap, applies in gaps.items() if applies)


def _trial_failure(build: bool) -> str | None:
    """Try it, since containers and security modules refuse calls that the kernel has."""
    try:
        with ExitStack() as resources:
            folder = resources.enter_context(scratch_folder())
            confinement = Confinement(("/",), str(folder) if build else None, namespaces=build)
            launch = confine(Launch(["/bin/sh", "-c", ":"], folder, {}), confinement, resources)
            trial = subprocess.run(
                launch.argv,
                env=launch.environment,
                preexec_fn=launch.before_exec,
                capture_output=True,
                timeout=_TRIAL_SECONDS,
            )
    except OSError as error:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    except subprocess.SubprocessError:
        return "the system refuses to restrict a process"
    if not trial.returncode:
        return None
    return (
        trial.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        or f"a shell {describe_exit(trial.returncode)}"
    )
