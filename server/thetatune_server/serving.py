"""Runs the server: in the foreground with any number of processes, or in a thread beside a worker."""

import ctypes
import gc
import json
import logging
import multiprocessing
import os
import platform
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

import uvicorn
from fastapi import FastAPI

from thetatune.errors import ThetatuneError
from thetatune_server.access.admin_token import SAFE_LENGTH, is_guessable
from thetatune_server.app import create_app
from thetatune_server.dashboard.rendering import compile_templates
from thetatune_server.logs import configure_logs
from thetatune_server.metrics import FOLDER_VARIABLE
from thetatune_server.notifications.notifier import read_addresses
from thetatune_server.settings import Settings
from thetatune_server.storage.connections import open_engine
from thetatune_server.storage.hosts import one_host_only, warn_of_network_file_system
from thetatune_server.storage.migrate import migrate
from thetatune_server.web.connections import LimitedProtocol
from thetatune_server.web.deferred_routes import build_routes

_SETTINGS_VARIABLE = "THETATUNE_INHERITED_SETTINGS"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_UVICORN_OPTIONS: dict[str, Any] = {
    "log_config": None,
    "access_log": False,
    "server_header": False,
    "ws": "none",
    "http": LimitedProtocol,
    "proxy_headers": False,  # ForwardingMiddleware reads them
    "timeout_keep_alive": 30,  # longer than clients keep an idle connection, so that it never closes mid-request
    "timeout_graceful_shutdown": 10,
}

log = logging.getLogger("thetatune.server")


class CannotListen(ThetatuneError):
    pass


class _Terminated(SystemExit):
    pass


def serve(settings: Settings, host: str, port: int, processes: int, announce: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM."""
    configure_logs(settings.json_logs)
    with _cleaning_up_on_sigterm(), _prepared(settings, host, port) as (settings, listener):
        announce(settings.listening_url)
        _warn_of_settings(settings, host)
        if processes == 1:
            app = create_app(settings)
            _optimise_process(app)
            uvicorn.Server(uvicorn.Config(app, **_UVICORN_OPTIONS)).run([listener])
        else:
            port = listener.getsockname()[1]
            listener.close()
            _run_processes(settings, host, port, processes)


def _run_processes(settings: Settings, host: str, port: int, processes: int) -> None:
    with tempfile.TemporaryDirectory(prefix="thetatune-metrics-") as folder:
        os.environ.update({_SETTINGS_VARIABLE: json.dumps(asdict(settings)), FOLDER_VARIABLE: folder})
        factory = f"{__name__}:{child_process_app.__name__}"
        uvicorn.run(factory, factory=True, host=host, port=port, workers=processes, **_UVICORN_OPTIONS)


def child_process_app() -> FastAPI:
    """Create the app in a child process of `serve`, from the settings in the environment."""
    settings = Settings(**json.loads(os.environ[_SETTINGS_VARIABLE]))
    configure_logs(settings.json_logs)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    app = create_app(settings)
    _optimise_process(app)
    return app


@contextmanager
def background(settings: Settings, host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Run a server in a thread until the block ends, and yield its URL once it is ready. Port 0 picks a free port."""
    with _prepared(settings, host, port) as (settings, listener):
        server = uvicorn.Server(uvicorn.Config(create_app(settings), log_level="error", **_UVICORN_OPTIONS))
        thread = threading.Thread(target=server.run, args=([listener],), name="server", daemon=True)
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise ThetatuneError("The server didn't start.")
                time.sleep(0.01)
            yield settings.listening_url
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def _prepared(settings: Settings, host: str, port: int) -> Iterator[tuple[Settings, socket.socket]]:
    """Do all that can fail at a start, the cheapest first. The settings that it yields have the `listening_url`."""
    read_addresses(settings.notify_urls)
    with _listening(host, port) as listener, one_host_only(settings.database_url):
        warn_of_network_file_system(settings.database_url)
        _migrate(settings)
        yield replace(settings, listening_url=_url(host, listener.getsockname()[1])), listener


def _warn_of_settings(settings: Settings, host: str) -> None:
    if is_guessable(settings.admin_token):
        log.warning(
            "The admin token is short enough to guess, so an address that keeps sending wrong tokens is locked out. "
            "Give one of at least %d random characters, such as `openssl rand -hex 24` prints.",
            SAFE_LENGTH,
        )
    if settings.notify_urls and not settings.public_url and host in ("0.0.0.0", "::"):
        log.warning(
            "Notices will link to %s. Give --public-url for a link that others can open.", settings.listening_url
        )


@contextmanager
def _cleaning_up_on_sigterm() -> Iterator[None]:
    """uvicorn raises SIGTERM again once it has stopped. This puts that off until the block has been left."""

    def leave(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, leave)
    try:
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, usual)
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)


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


def _optimise_process(app: FastAPI) -> None:
    build_routes(app)
    compile_templates()
    gc.freeze()  # otherwise each full collection walks all imported modules while requests wait
    gc.set_threshold(20_000)  # requests free what they make, and collecting every 700 objects only finds it alive
    # The database's writer thread releases the GIL at every statement. While a page is being rendered, it would wait
    # the default 5 ms each time to get it back, and a few open dashboards would stall every lease.
    sys.setswitchinterval(0.0001)
    if platform.libc_ver()[0] == "glibc":
        # Left to itself, malloc learns to keep freed blocks of up to 32 MB, for each thread that has used one.
        for option in (_M_MMAP_THRESHOLD, _M_TRIM_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, 4 << 20)


def _url(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _end_with_parent() -> None:
    """Exit when the parent dies, so that a `serve` that got SIGKILL leaves no process holding the port."""
    if parent := multiprocessing.parent_process():
        parent.join()
        shutil.rmtree(os.environ[FOLDER_VARIABLE], ignore_errors=True)
        os.kill(os.getpid(), signal.SIGTERM)
