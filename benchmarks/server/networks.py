"""How much each process grows while a large network goes up, is stored and comes down.

    python -m benchmarks.server.networks [--megabytes N] [--database URL]

A client's growth is its peak over that of the same command with a network of 1 MB. The servers' is their peak over what
they held after that small network. PostgreSQL's processes are measured only if they run on this machine, and without
their shared buffers. It needs Linux, git and make.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from benchmarks.server.processes import TOKEN, ServerProcess, new_database, product
from benchmarks.tables import print_header, print_row

TARGET_MB = 100
# The build succeeds only if the whole network has arrived. Its engine is the demo's.
_MAKEFILE = f"""\
$(EXE):
\tcmp $(EVALFILE) mine.nnue
\tprintf '#!/bin/sh\\nexec {sys.executable} -m thetatune_cli.sample_engine\\n' > $@
"""


def peak_mb(pid: int) -> float:
    """Unlike `getrusage`'s figure, this doesn't start from the parent's size."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else 0.0


def run_command(server: ServerProcess, *arguments: object) -> float:
    """Run a `thetatune` command, and return its peak memory."""
    environment = os.environ | {"THETATUNE_SERVER": f"http://127.0.0.1:{server.port}", "THETATUNE_TOKEN": TOKEN}
    command, peak = [sys.executable, "-m", "thetatune_cli", *map(str, arguments)], 0.0
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, peak_mb(process.pid))
            time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{arguments} failed")
    return peak


@contextmanager
def watching_postgresql(database: str) -> Iterator[list[float]]:
    """Samples the private memory of the largest process that serves this database."""
    samples, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(0.25):
            for process in psutil.process_iter(["name"]):
                with suppress(psutil.Error):
                    if process.info["name"] == "postgres" and database in " ".join(process.cmdline()):
                        memory = process.memory_info()
                        samples.append((memory.rss - memory.shared) / 1e6)

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield samples
    finally:
        done.set()
        watcher.join()


def round_trip(server: ServerProcess, url: str, folder: Path, commit: str, megabytes: int) -> dict[str, float]:
    """Each process's peak memory."""
    with (network := folder / "mine.nnue").open("wb") as file:
        for _ in range(megabytes):
            file.write(os.urandom(10**6))
    engine, repository = ("--engine", f"engine{megabytes}"), str(folder / "repository")
    worker = ["--allow-repository", repository, "--cache", folder / "cache", "--concurrency", 1, "--no-sandbox"]
    with watching_postgresql(url.rpartition("/")[2]) as samples:
        peaks = {"`network add`": run_command(server, "network", "add", network, *engine, "--default")}
        peaks["`network get`"] = run_command(server, "network", "get", network.name, *engine, "-o", network)
        build = {"name": engine[1], "git": {"url": repository, "commit": commit}}
        test = {"name": "test", "engine": build, "base": build, "pairs": 1, "limit": {"depth": 1}}
        run = server.call("POST", "/tests", test)
        peaks["worker"] = run_command(server, "worker", *worker, "--exit-when-idle", 0, "--no-save")
    if server.call("GET", f"/runs/{run['id']}")["status"] != "finished":
        raise SystemExit("The worker didn't play with the network.")
    return peaks | {"server": peak_mb(server.process.pid)} | ({"PostgreSQL": max(samples)} if any(samples) else {})


def make_repository(folder: Path) -> str:
    folder.mkdir()
    (folder / "Makefile").write_text(_MAKEFILE)
    git = ["git", "-C", str(folder), "-c", "user.name=benchmark", "-c", "user.email=benchmark@example.invalid"]
    for arguments in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "--message", "Begin"]):
        subprocess.run([*git, *arguments], check=True)
    return subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--megabytes", type=int, default=300)
    parser.add_argument("--database", help="a PostgreSQL server to make a database on; by default SQLite")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, new_database(arguments.database) as url, product(url) as server:
        commit = make_repository(Path(scratch, "repository"))
        small, large = (round_trip(server, url, Path(scratch), commit, size) for size in (1, arguments.megabytes))
    print_header("process", "MB with 1 MB", f"MB with {arguments.megabytes} MB", f"growth (target {TARGET_MB})")
    for name, peak in large.items():
        print_row(name, f"{small[name]:.0f}", f"{peak:.0f}", f"{peak - small[name]:z.0f}")


if __name__ == "__main__":
    main()
