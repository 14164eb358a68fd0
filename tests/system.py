"""Programs from outside the project that tests use."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
THETATUNE = [sys.executable, "-m", "thetatune_cli"]


def require(program, package=None, folders=("/usr/games",)):
    """Return a program's path. If it is missing, skip the test and name the Debian package, or fail in CI."""
    path = shutil.which(program, path=os.pathsep.join([os.environ.get("PATH", ""), *map(str, folders)]))
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the Debian package {package or program}")
    return path


def thetatune(*arguments, timeout=240, env=None, **options):
    """Run the command as a user would."""
    command = [*THETATUNE, *map(str, arguments)]
    env = os.environ | (env or {})
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, env=env, check=False, **options)


def folder_in_memory(prefix):
    """For databases, whose commits then needn't wait for a disk. It is on disk if there is too little room."""
    roomy = Path("/dev/shm").is_dir() and shutil.disk_usage("/dev/shm").free > 4 << 30
    return Path(tempfile.mkdtemp(prefix=prefix, dir="/dev/shm" if roomy else None))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    """Poll the condition, and return its first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.05)
    return value
