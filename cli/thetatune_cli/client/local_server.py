"""A server inside this process, which keeps its runs in a data folder and listens on loopback."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from thetatune_cli.client.http import Client
from thetatune_cli.loading import without_garbage_collection
from thetatune_server.settings import Settings, admin_token, sqlite_url

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8000
_REQUEST_RATE = 10_000  # only this machine can reach it, so its worker need never wait for its turn


@dataclass(frozen=True)
class LocalServer:
    client: Client
    token: str = field(repr=False)


@contextmanager
def local_server(folder: Path, port: int | None, notify_urls: Sequence[str] = ()) -> Iterator[LocalServer]:
    """Serve `folder` for the length of the block. Without a port, try the default one and then any free one."""
    token = admin_token(folder)
    settings = Settings(sqlite_url(folder), token, notify_urls=notify_urls, max_request_rate=_REQUEST_RATE)
    with ExitStack() as stack:
        with without_garbage_collection():
            from thetatune_server.serving import CannotListen, background  # slow, and most commands never need it

            try:
                address = stack.enter_context(background(settings, LOOPBACK, DEFAULT_PORT if port is None else port))
            except CannotListen:
                if port is not None:
                    raise
                address = stack.enter_context(background(settings, LOOPBACK, 0))
        yield LocalServer(stack.enter_context(closing(Client(address, token))), token)
