"""The servers that the load benchmark measures, each in a process of its own on loopback."""

import os
import socket
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import psutil
import uvicorn
from fastapi import FastAPI

TOKEN = "the-admin-token-of-a-benchmark"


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

    def cpu_seconds(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in (self.process, *self.process.children()))


@contextmanager
def _started(*command: object) -> Iterator[ServerProcess]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    env = os.environ | {"THETATUNE_ADMIN_TOKEN": TOKEN}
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
def product(database_url: str, processes: int = 1, variant: str | None = None) -> Iterator[ServerProcess]:
    """The real server, or one of the variants in load_plain.py."""
    module = ("benchmarks.load_plain", variant) if variant else ("thetatune_cli",)
    flags = ("--database", database_url, "--processes", processes, "--lease-seconds", 600)
    with _started("-m", *module, "serve", *flags, "--port") as served:
        yield served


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
