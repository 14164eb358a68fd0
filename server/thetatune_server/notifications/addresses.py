"""Sends a notice through Apprise. An address is a secret, so no message or log line holds one."""

import logging
import re
from collections.abc import Sequence
from typing import Any

from thetatune.errors import ThetatuneError
from thetatune_server.access.tokens import digest
from thetatune_server.notifications.wording import Notice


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


def read_addresses(urls: Sequence[str]) -> list[Address]:
    return [Address(url, number) for number, url in enumerate(dict.fromkeys(map(str.strip, urls)), start=1)]
