"""HTTP requests to one server.

A failure raises `ServerUnavailable` (retry later), `RequestRefused` (don't repeat this request) or a plain
`ThetatuneError` (end the worker).
"""

import re
import time
from collections.abc import Container, Iterator
from contextlib import closing, contextmanager, suppress
from email.utils import parsedate_to_datetime

import httpx
from httpx import codes
from pydantic import BaseModel

from thetatune.errors import ThetatuneError
from thetatune_worker.client.network import failure_reason, has_possible_host, network_advice, one_line, open_client
from thetatune_worker.errors import RequestRefused, ServerUnavailable

GRACE_SECONDS = 5.0  # how long to retry at first, since the server may have been started with its workers
_MAX_RETRY_AFTER = 3600.0
_TIMEOUT = httpx.Timeout(30.0, connect=5.0)
_FIRST_TIMEOUT = httpx.Timeout(10.0, connect=5.0)
_BUSY = (codes.TOO_MANY_REQUESTS, codes.SERVICE_UNAVAILABLE)
_FRAMEWORK_DETAILS = ("Not Found", "Method Not Allowed")  # FastAPI's answers for a route that doesn't exist


def server_address(text: str) -> str:
    """Normalise a server's address, since tokens and unsent results are stored under it."""
    try:
        url = httpx.URL(text.strip())
        if url.userinfo:
            raise ThetatuneError("The server's address must not hold a user or password. Give a token with --token.")
        if url.scheme in ("http", "https") and has_possible_host(url) and not (url.query or url.fragment):
            return str(url).rstrip("/").removesuffix("/api/v1")
    except (httpx.InvalidURL, ValueError):
        pass
    raise ThetatuneError(f"{text!r} is no server address. Write it as http://HOST:PORT or https://HOST.")


def redirection(address: str, response: httpx.Response) -> str:
    target = one_line(response.headers["Location"]).partition("/api/v1")[0]
    return f"{address} redirects to {target}. If that is the server, give it with --server."


def retry_after(response: httpx.Response) -> float:
    text = response.headers.get("Retry-After", "0")
    seconds = 0.0
    with suppress(ValueError, OverflowError):
        seconds = parsedate_to_datetime(text).timestamp() - time.time() if "," in text else float(text)
    return min(seconds, _MAX_RETRY_AFTER) if seconds > 0 else 0.0


class Connection:
    """Safe to share between threads."""

    def __init__(self, server: str, token: str, *, wait: bool) -> None:
        self.address = server_address(server)
        if not re.fullmatch(r"[!-~]+( +[!-~]+)*", token.strip()):
            raise ThetatuneError("The token is empty or has characters that no token has. Copy it again.")
        self._client = open_client(
            self.address, headers={"Authorization": f"Bearer {token.strip()}", "Content-Type": "application/json"}
        )
        self._reached = False
        self._wait = wait
        self._first_failure: float | None = None
        self._retry_at = 0.0

    def close(self) -> None:
        self._client.close()

    def post(self, path: str, body: BaseModel | None, unchecked: Container[int] = ()) -> httpx.Response:
        """A reply whose status is among `unchecked` is returned, although it is a failure."""
        content = body.model_dump_json(exclude_none=True) if body else None
        with self._request_guard():
            response = self._client.post(path, content=content, timeout=self._timeout)
        return response if response.status_code in unchecked else self._checked(response)

    def get(self, path: str) -> httpx.Response:
        with self._request_guard():
            response = self._client.get(path, timeout=self._timeout)
        return self._checked(response)

    def stream(self, path: str) -> Iterator[bytes]:
        request = self._client.build_request("GET", path, headers={"Accept-Encoding": "identity"}, timeout=_TIMEOUT)
        with self._request_guard(), closing(self._client.send(request, stream=True)) as response:
            if not response.is_success:
                response.read()
                self._checked(response)
            yield from response.iter_bytes()

    def describe_wrong_server(self, response: httpx.Response) -> str:
        if response.has_redirect_location:
            return redirection(self.address, response)
        return f"{self.address} is no thetatune server: it answered with HTTP {response.status_code}. Check --server."

    @property
    def _timeout(self) -> httpx.Timeout:
        return _TIMEOUT if self._reached else _FIRST_TIMEOUT

    @contextmanager
    def _request_guard(self) -> Iterator[None]:
        started = time.monotonic()
        if started < self._retry_at:
            raise ServerUnavailable("it is busy", self._retry_at - started)
        try:
            yield
        except httpx.RequestError as error:
            raise self._outage_error(failure_reason(error), started, network_advice(error)) from None

    def _checked(self, response: httpx.Response) -> httpx.Response:
        status = response.status_code
        is_page = "html" in response.headers.get("Content-Type", "") and status != codes.NO_CONTENT
        if response.is_success and not is_page:
            self._reached = True
            return response
        detail = _detail(response)
        if status == codes.UNAUTHORIZED:
            raise ThetatuneError(
                f"{self.address} refused the token. Check --token or THETATUNE_TOKEN, or get a new one."
            )
        if status == codes.UPGRADE_REQUIRED:
            raise ThetatuneError(f"This worker is too old for {self.address}. {detail or 'Upgrade thetatune.'}")
        if status in _BUSY and (detail or "Retry-After" in response.headers):
            self._reached = True
            self._retry_at = time.monotonic() + retry_after(response)
            raise ServerUnavailable(detail.rstrip(".") or "it is busy", retry_after(response))
        transient = status in (*_BUSY, codes.REQUEST_TIMEOUT) or (
            response.is_server_error and status != codes.NOT_IMPLEMENTED
        )
        if response.is_client_error and detail and not transient and detail not in _FRAMEWORK_DETAILS:
            raise RequestRefused(detail)
        # An error page from a proxy or a captive portal doesn't show that the address is wrong.
        if transient or self._reached or self._wait:
            raise self._outage_error(f"HTTP {status}", time.monotonic())
        raise ThetatuneError(self.describe_wrong_server(response))

    def _outage_error(self, reason: str, since: float, advice: str | None = None) -> Exception:
        self._first_failure = self._first_failure or since
        if self._reached or self._wait or time.monotonic() < self._first_failure + GRACE_SECONDS:
            return ServerUnavailable(reason)
        advice = advice or "Check the address, or give --wait to keep trying."
        return ThetatuneError(f"Can't reach {self.address}: {reason}. {advice}")


def _detail(response: httpx.Response) -> str:
    try:
        return one_line(str(response.json()["detail"]))
    except (ValueError, LookupError, TypeError, RecursionError):
        return ""
