"""The HTTP API, for commands that people run: replies are parsed, and each failure becomes one clear line."""

import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import Any, TypeVar

import httpx
from httpx import codes
from pydantic import BaseModel, ValidationError

from thetatune.errors import ThetatuneError
from thetatune.protocol.compatibility import read_reply
from thetatune.protocol.fields import printable
from thetatune.protocol.validation_errors import NO_SUCH_FIELD
from thetatune_cli.client.older_servers import with_outcomes
from thetatune_worker.client.connection import redirection, retry_after, server_address
from thetatune_worker.client.network import failure_reason, network_advice, open_client

Answer = TypeVar("Answer")

_TIMEOUT = httpx.Timeout(600.0, connect=5.0)  # a large book, a purge or a replay can take minutes
_ATTEMPTS = 4
_LONGEST_WAIT = 10.0  # seconds; a longer Retry-After is reported as an error
_UPLOAD_CHUNK = 1 << 20


class NotFound(ThetatuneError):
    """The server has no such thing."""


class Unreachable(ThetatuneError):
    """The server is down or overloaded, and may answer later."""


class ServerTooOld(ThetatuneError):
    """The server doesn't know the request's route, or one of its fields."""


def is_loopback(address: str) -> bool:
    host = httpx.URL(address).host
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Client:
    """`fallback_token` is one that the user didn't give for this server. It is sent only if the server asks for one.

    `require_trust` is called before that token or any request's body is sent, and raises to prevent it.
    """

    def __init__(
        self,
        server: str,
        token: str | None = None,
        fallback_token: str | None = None,
        require_trust: Callable[[], None] = lambda: None,
    ) -> None:
        self._require_trust = require_trust
        self.address = server_address(server)
        self._token = token and token.strip()
        self._fallback_token = fallback_token
        if not re.fullmatch(r"[ -~]*", self._token or fallback_token or ""):
            raise ThetatuneError("The token has characters that no token has. Copy it again.")
        self._http = open_client(self.address, direct=is_loopback(self.address), timeout=_TIMEOUT)

    def close(self) -> None:
        self._http.close()

    def page(self, run: int) -> str:
        return f"{self.address}/runs/{run}"

    def public_page(self, run: int) -> str:
        """The run's page, or nothing if only this machine can open it."""
        return "" if is_loopback(self.address) else self.page(run)

    def get(self, answer: type[Answer], path: str, **query: str | int | None) -> Answer:
        return self._read(answer, self.request("GET", path, None, **query))

    def post(self, answer: type[Answer], path: str, body: BaseModel | None = None) -> Answer:
        return self._read(answer, self.request("POST", path, body))

    def patch(self, answer: type[Answer], path: str, body: BaseModel) -> Answer:
        return self._read(answer, self.request("PATCH", path, body))

    def delete(self, answer: type[Answer], path: str) -> Answer:
        return self._read(answer, self.request("DELETE", path))

    def upload(self, answer: type[Answer], path: str, file: Path, **query: str | int | None) -> Answer:
        return self._read(answer, self.request("POST", path, file, **query))

    def stream(self, path: str) -> httpx.Response:
        """A reply whose body hasn't been read yet. Close it."""
        return self._request("GET", path, None, {}, stream=True)

    def request(self, method: str, path: str, body: BaseModel | Path | None = None, **query: Any) -> httpx.Response:
        return self._request(method, path, body, query)

    def _request(
        self, method: str, path: str, body: BaseModel | Path | None, query: dict[str, Any], stream: bool = False
    ) -> httpx.Response:
        query = {name: value for name, value in query.items() if value is not None}
        if isinstance(body, Path):  # send the token at once, or a large file might have to be sent twice
            self._token = self._token or self._fallback_token
        for attempts_left in reversed(range(_ATTEMPTS)):
            if self._token or method != "GET":
                self._require_trust()
            response = self._send(method, path, body, query, stream)
            if response.status_code == codes.UNAUTHORIZED and self._fallback_token and not self._token:
                self._token = self._fallback_token
            elif attempts_left and _is_busy(response):
                time.sleep(retry_after(response))
            else:
                break
        if not response.is_success:
            raise self._refusal(response)
        return response

    def _send(
        self, method: str, path: str, body: BaseModel | Path | None, query: dict[str, Any], stream: bool
    ) -> httpx.Response:
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        content: str | Iterator[bytes] | None = None
        try:
            if isinstance(body, Path):
                headers |= {"Content-Type": "application/octet-stream", "Content-Length": str(body.stat().st_size)}
                content = _chunks(body)
            elif body is not None:
                headers["Content-Type"] = "application/json"
                content = body.model_dump_json(exclude_none=True)
            request = self._http.build_request(method, path, params=query, content=content, headers=headers)
            response = self._http.send(request, stream=stream)
            if not response.is_success:
                response.read()
            return response
        except OSError as error:
            raise ThetatuneError(f"Can't read {body}: {error.strerror}.") from None
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            advice = network_advice(error) or "Start it with `thetatune serve`, or check --server and THETATUNE_SERVER."
            raise Unreachable(f"Can't reach {self.address}: {failure_reason(error)}. {advice}") from None
        except httpx.RequestError as error:
            advice = "" if method == "GET" else " Check whether the request took effect before you repeat it."
            raise Unreachable(f"{self.address} broke off: {failure_reason(error)}.{advice}") from None

    def _read(self, answer: type[Answer], response: httpx.Response) -> Answer:
        try:
            return with_outcomes(read_reply(answer, response.content))
        except ValidationError:
            raise ThetatuneError(
                f"{self.address} gave an answer that this release of thetatune can't read. Check --server, or upgrade."
            ) from None

    def _refusal(self, response: httpx.Response) -> ThetatuneError:
        status = response.status_code
        if response.has_redirect_location:
            return ThetatuneError(redirection(self.address, response))
        if status == codes.UNAUTHORIZED and not response.url.path.endswith("/login"):
            trouble = "refused the token. Check" if self._token else "needs a token. Give it with"
            return ThetatuneError(f"{self.address} {trouble} --token or THETATUNE_TOKEN.")
        try:
            detail = printable(str(response.json()["detail"]))
        except (ValueError, LookupError, TypeError):
            detail = response.reason_phrase
        failure: type[ThetatuneError] = (
            Unreachable if response.is_server_error or status == codes.TOO_MANY_REQUESTS else ThetatuneError
        )
        if detail == response.reason_phrase:
            advice = "Check that it is a thetatune server."
            if status in (codes.NOT_FOUND, codes.METHOD_NOT_ALLOWED):
                failure, advice = ServerTooOld, f"{advice} If it is, it is too old for this command."
            return failure(f"{self.address} answered with HTTP {status}. {advice}")
        # Requests are built from our own models, so a field that the server doesn't know can't be a typo.
        if unknown := re.findall(rf"^(\S+): {NO_SUCH_FIELD}$", detail, re.MULTILINE):
            cause = f"{self.address} is too old for this request: it doesn't know {', '.join(unknown[:4])}."
            return ServerTooOld(f"{cause} Upgrade the server, or do without that setting.")
        return NotFound(detail) if status == codes.NOT_FOUND else failure(detail)


def _is_busy(response: httpx.Response) -> bool:
    busy = response.status_code in (codes.TOO_MANY_REQUESTS, codes.SERVICE_UNAVAILABLE)
    return busy and 0 < retry_after(response) <= _LONGEST_WAIT


def _chunks(file: Path) -> Iterator[bytes]:
    with file.open("rb") as stream:
        yield from iter(partial(stream.read, _UPLOAD_CHUNK), b"")
