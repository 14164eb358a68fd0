"""Watches the runs and sends their notices. It works apart from all requests, and each address has its own task.

An address is a secret, so no message or log line holds one.
"""

import asyncio
import logging
import re
import threading
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from typing import Any

from thetatune.errors import ThetatuneError
from thetatune.notices import Notice
from thetatune_server.access.tokens import digest
from thetatune_server.errors import Unavailable
from thetatune_server.notifications.outbox import Outbox
from thetatune_server.settings import Settings
from thetatune_server.storage.database import Database


class Address:
    def __init__(self, url: str, number: int) -> None:
        try:
            import apprise
        except ImportError:
            raise ThetatuneError("--notify needs Apprise: install thetatune with its `notify` extra.") from None
        for library in ("apprise", "urllib3"):  # their messages quote addresses
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        scheme = re.match(r"\w{1,20}://", url)
        self.label = f"--notify number {number}" + (f" ({scheme[0]}…)" if scheme else "")
        self.digest = digest(url)
        asset: Any = apprise.AppriseAsset(app_id="thetatune", app_desc="thetatune", async_mode=False)
        asset.http_redirects = False  # the server contacts only hosts that its operator has named
        self._apprise = apprise.Apprise(asset=asset)
        if (service := apprise.Apprise.instantiate(url, asset=asset)) is None:
            examples = "discord://ID/TOKEN, mailtos://USER:PASSWORD@HOST or jsons://HOST/PATH for a webhook"
            raise ThetatuneError(f"Apprise can't read {self.label}. Give an address such as {examples}.")
        self._apprise.add(service)

    def send(self, notice: Notice) -> bool:
        """Whether the service took the notice. It blocks until the service answers or Apprise gives up."""
        return bool(self._apprise.notify(notice.body, notice.title, notice.level, body_format="text"))


# As in Apprise, a comma ends an address only before another scheme, since an address may hold lists of its own.
_BETWEEN_ADDRESSES = re.compile(r"[\s,;]+(?=\w+://)")


def read_addresses(texts: Sequence[str]) -> list[Address]:
    # The environment variable is split at spaces, which leaves the comma of "A, B" behind.
    urls = (url.strip(",;") for text in texts for url in _BETWEEN_ADDRESSES.split(text.strip()))
    return [Address(url, number) for number, url in enumerate(dict.fromkeys(urls), start=1)]


POLL_SECONDS = 2.0
CLOSING_SECONDS = 10.0  # how long a server that is stopping waits for its last notices, such as that of a `tune`

log = logging.getLogger("thetatune.notices")


@asynccontextmanager
async def notifying(addresses: Sequence[Address], settings: Settings, database: Database) -> AsyncIterator[None]:
    closing, server_url = asyncio.Event(), (settings.public_url or settings.listening_url).rstrip("/")
    tasks = []
    for address in addresses:
        outbox = Outbox(address.digest, server_url, settings.notify_idle_seconds)
        tasks.append(asyncio.create_task(_watch(address, outbox, database, closing)))
    try:
        yield
    finally:
        closing.set()
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*tasks), CLOSING_SECONDS)


async def _watch(address: Address, outbox: Outbox, database: Database, closing: asyncio.Event) -> None:
    while True:
        last = closing.is_set()
        try:
            await _send_due(address, outbox, database)
        except Unavailable:
            pass  # the database has logged why, and the next poll tries again
        except Exception:
            log.exception("Couldn't work out the notices for %s.", address.label)
        if last:
            return
        with suppress(TimeoutError):
            await asyncio.wait_for(closing.wait(), POLL_SECONDS)


async def _send_due(address: Address, outbox: Outbox, database: Database) -> None:
    while steps := await database.read(outbox.steps):
        for step in steps:
            if await database.write(outbox.take, step) and step.notice:
                if await _send_in_thread(address, step.notice):
                    await database.write(outbox.mark_sent, step)
                else:
                    then = "It will be tried again." if step.new and step.new.due_at else "That was the last attempt."
                    log.warning("Couldn't send the notice of run %d to %s. %s", step.run_id, address.label, then)
                break  # sending took time, so the other steps are out of date


async def _send_in_thread(address: Address, notice: Notice) -> bool:
    """The thread is a daemon, unlike a pool's, so that an address that never answers can't keep the process alive."""
    sent: Future[bool] = Future()
    sent.set_running_or_notify_cancel()

    def send() -> None:
        try:
            sent.set_result(address.send(notice))
        except Exception:  # its text may hold the address
            sent.set_result(False)

    threading.Thread(target=send, name="notice", daemon=True).start()
    return await asyncio.wrap_future(sent)
