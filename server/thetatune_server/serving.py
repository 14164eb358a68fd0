"""Runs the server: in the foreground with any number of processes, or in a thread beside a worker."""

import gc
import json
import multiprocessing
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import uvicorn
from fastapi import FastAPI

from thetatune.errors import ThetatuneError
from thetatune_server.app import create_app
from thetatune_server.logs import configure_logs
from thetatune_server.metrics import FOLDER_VARIABLE
from thetatune_server.settings import Settings
from thetatune_server.storage.connections import open_engine
from thetatune_server.storage.migrate import migrate

_SETTINGS_VARIABLE = "THETATUNE_INHERITED_SETTINGS"
_UVICORN: dict[str, Any] = {
    "log_config": None,
    "access_log": False,
    "server_header": False,
    "ws": "none",
    "timeout_keep_alive": 30,  # longer than clients keep a connection, so that it is never closed under a request
    "timeout_graceful_shutdown": 10,
}


class CannotListen(ThetatuneError):
    pass


def serve(settings: Settings, host: str, port: int, processes: int, announce: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM."""
    configure_logs(settings.json_logs)
    with _listening(host, port) as listener:
        _migrate(settings)
        port = listener.getsockname()[1]
        announce(_url(host, port))
        if processes == 1:
            uvicorn.Server(uvicorn.Config(_tuned(create_app(settings)), **_UVICORN)).run([listener])
            return
    with tempfile.TemporaryDirectory(prefix="thetatune-metrics-") as folder:
        os.environ.update({_SETTINGS_VARIABLE: json.dumps(asdict(settings)), FOLDER_VARIABLE: folder})
        factory = f"{__name__}:{inherited_app.__name__}"
        uvicorn.run(factory, factory=True, host=host, port=port, workers=processes, **_UVICORN)


def inherited_app() -> FastAPI:
    """The app of one of `serve`'s processes."""
    settings = Settings(**json.loads(os.environ[_SETTINGS_VARIABLE]))
    configure_logs(settings.json_logs)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    return _tuned(create_app(settings))


@contextmanager
def background(settings: Settings, host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Gives the URL of a server that is ready, and lasts as long as the block. Port 0 takes a free one."""
    with _listening(host, port) as listener:
        _migrate(settings)
        server = uvicorn.Server(uvicorn.Config(create_app(settings), log_level="error", **_UVICORN))
        thread = threading.Thread(target=server.run, args=([listener],), name="server", daemon=True)
        url = _url(host, listener.getsockname()[1])
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise ThetatuneError("The server didn't start.")
                time.sleep(0.01)
            yield url
        finally:
            server.should_exit = True
            thread.join()


def _listening(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        cause = os.strerror(number) if (number := getattr(error, "errno", 0) or 0) > 0 else error
        raise CannotListen(f"Can't listen on {host}, port {port}: {cause}. Try another --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _migrate(settings: Settings) -> None:
    engine = open_engine(settings.database_url)
    try:
        migrate(engine)
    finally:
        engine.dispose()


def _tuned(app: FastAPI) -> FastAPI:
    gc.freeze()  # the collector would otherwise walk every imported module now and then, with requests waiting
    # The writer gives up the interpreter's lock at every statement. While a page is being drawn it would wait the
    # default 5 ms to get it back each time, and a few open dashboards would stall every lease.
    sys.setswitchinterval(0.0001)
    return app


def _url(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _end_with_parent() -> None:
    """A `serve` that is killed outright must not leave its processes holding the port."""
    if parent := multiprocessing.parent_process():
        parent.join()
        shutil.rmtree(os.environ[FOLDER_VARIABLE], ignore_errors=True)
        os.kill(os.getpid(), signal.SIGTERM)
