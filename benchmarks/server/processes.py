"""The servers that the load benchmark measures, each in a process of its own on loopback."""

import io
import os
import secrets
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import psutil
import uvicorn
from fastapi import FastAPI
from sqlalchemy import make_url

TOKEN = "the-admin-token-of-a-benchmark"
_PACKAGE_FOLDERS = ("core", "server", "worker", "cli")


@dataclass(frozen=True)
class ServerProcess:
    port: int
    process: psutil.Process

    def call(self, method: str, path: str, body: Any = None) -> Any:
        url, headers = f"http://127.0.0.1:{self.port}/api/v1{path}", {"Authorization": f"Bearer {TOKEN}"}
        return httpx.request(method, url, json=body, headers=headers, timeout=600).raise_for_status().json()

    def launch(self, engine: str, parameters: int, pairs: int = 10**7, algorithm: str = "spsa") -> int:
        params = [{"name": f"p{i}", "type": "int", "start": 100, "min": 0, "max": 200} for i in range(parameters)]
        body = {"name": engine, "engine": {"name": engine}, "params": params, "pairs": pairs, "algorithm": algorithm}
        return int(self.call("POST", "/runs", body | {"limit": {"tc": "10+0.1"}})["id"])

    def memory_mb(self) -> float:
        """The resident memory of the server's largest process."""
        return max(process.memory_info().rss for process in (self.process, *self.process.children())) / 1e6

    def total_memory_mb(self) -> float:
        return sum(process.memory_info().rss for process in (self.process, *self.process.children())) / 1e6

    def cpu_seconds(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in (self.process, *self.process.children()))


@contextmanager
def _started(*command: object, checkout: Path | None = None) -> Iterator[ServerProcess]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    env = os.environ | {"THETATUNE_ADMIN_TOKEN": TOKEN}
    if checkout:  # it comes before the installed thetatune, whose dependencies it borrows
        env["PYTHONPATH"] = os.pathsep.join(str(checkout / name) for name in _PACKAGE_FOLDERS)
    process = subprocess.Popen([sys.executable, *map(str, command), str(port)], env=env, stderr=subprocess.DEVNULL)
    try:
        while True:
            try:
                httpx.get(f"http://127.0.0.1:{port}/healthz", timeout=120)
                break
            except httpx.TransportError:
                if process.poll() is not None:
                    raise SystemExit(f"{command} didn't start") from None
                time.sleep(0.1)
        yield ServerProcess(port, psutil.Process(process.pid))
    finally:
        process.terminate()
        process.wait()


@contextmanager
def product(
    database_url: str,
    processes: int = 1,
    variant: str | None = None,
    checkout: Path | None = None,
    flags: Sequence[object] = ("--lease-seconds", 600),
) -> Iterator[ServerProcess]:
    """This checkout's server, one of its variants in without_fast_paths.py, or another checkout's server."""
    module = ("benchmarks.server.without_fast_paths", variant) if variant else ("thetatune_cli",)
    flags = ("--database", database_url, "--processes", processes, *flags)
    with _started("-m", *module, "serve", *flags, "--port", checkout=checkout) as served:
        yield served


def find_checkout(name: str, scratch: Path) -> Path:
    """The folder of this name, or else this commit, unpacked in `scratch`."""
    if all(Path(name, package).is_dir() for package in _PACKAGE_FOLDERS):
        return Path(name).resolve()
    archive = subprocess.run(["git", "archive", "--format=zip", name], capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"{name} is neither a checkout of thetatune nor a commit.")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder := scratch / "checkout")
    return folder


@contextmanager
def new_database(postgresql_url: str | None) -> Iterator[str]:
    """The URL of an empty database, which is removed afterwards. Two checkouts' schemas may differ."""
    if postgresql_url is None:
        with tempfile.TemporaryDirectory() as folder:
            yield f"sqlite:///{folder}/thetatune.db"
        return
    import psycopg  # an extra, which SQLite doesn't need

    name = f"thetatune_benchmark_{secrets.token_hex(4)}"
    with psycopg.connect(postgresql_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(postgresql_url).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def floor(folder: Path) -> Iterator[ServerProcess]:
    """The baseline: a bare FastAPI route that commits one durable UPDATE to SQLite."""
    with _started(__file__, folder / f"floor-{time.monotonic_ns()}.db") as served:
        yield served


def _serve_floor(path: str, port: int) -> None:
    connection, app = sqlite3.connect(path, isolation_level=None), FastAPI()
    for statement in ("PRAGMA journal_mode = WAL", "PRAGMA synchronous = FULL", "CREATE TABLE hits AS SELECT 0 AS n"):
        connection.execute(statement)

    @app.post("/")
    async def hit(body: dict[str, Any]) -> dict[str, Any]:
        connection.execute("UPDATE hits SET n = n + 1")
        return {}

    uvicorn.run(app, host="127.0.0.1", port=port, log_level="error")


if __name__ == "__main__":
    _serve_floor(sys.argv[1], int(sys.argv[2]))
