"""The HTTP client of the worker and the command line: its proxy, its trusted certificates and its failures."""

import os
import re
import socket
import ssl
import sys
import threading
from contextlib import suppress
from typing import Any

import httpx
from httpx import codes
from socksio import SOCKSError

from thetatune.errors import ThetatuneError
from thetatune.parameters import UNPRINTABLE
from thetatune_worker.client.proxies import Proxy, proxy_for

SOCKS_HANDSHAKE_SECONDS = 15.0
_GATEWAY_STATUSES = (codes.FORBIDDEN, codes.BAD_GATEWAY, codes.SERVICE_UNAVAILABLE, codes.GATEWAY_TIMEOUT)


def open_client(address: str, *, direct: bool = False, **options: Any) -> httpx.Client:
    """A client for the API of the server at `address`. With `direct`, it uses no proxy. `options` are httpx's."""
    server = httpx.URL(address)
    proxy = None if direct else proxy_for(server)
    # Loading the certificates takes longer than most commands, so plain HTTP gets a context that trusts nobody.
    tls = _trusted_certificates() if server.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    transport = _ProxyTransport(proxy, tls) if proxy else httpx.HTTPTransport(verify=tls)
    return httpx.Client(base_url=f"{address}/api/v1/", transport=transport, trust_env=False, **options)


def has_possible_host(url: httpx.URL) -> bool:
    """httpx lets through a port above 65535, and a name such as `a..b`, whose look-up raises `UnicodeError`."""
    try:
        is_a_name = re.fullmatch(rb"[\w.:\-]+", url.raw_host) and url.raw_host.decode().encode("idna")
    except UnicodeError:
        return False
    return bool(is_a_name) and (url.port is None or 0 < url.port < 2**16)


def one_line(text: str) -> str:
    """Make text from the network safe to print as one line on a terminal."""
    return " ".join(UNPRINTABLE.sub(" ", text[:1000]).split())


def failure_reason(error: Exception) -> str:
    text = re.sub(r"^\[[^]]+\] | \(_ssl\.c:\d+\)", "", one_line(str(error)))
    return text.rstrip(".") or type(error).__name__


def network_advice(error: httpx.RequestError) -> str | None:
    """What to do about a failure whose cause is a proxy or a certificate. None for any other failure."""
    if "CERTIFICATE_VERIFY_FAILED" in str(error) or isinstance(_root_cause(error), ssl.SSLCertVerificationError):
        return (
            "If its certificate is right, add the authority to the system's trust store, or name it in SSL_CERT_FILE."
        )
    if isinstance(error, httpx.ProxyError):
        return "Check that setting, or list the server in NO_PROXY."
    return None


def _root_cause(error: BaseException) -> BaseException:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return error


def _trusted_certificates() -> ssl.SSLContext:
    """The system's trust store, with the authorities in SSL_CERT_FILE and SSL_CERT_DIR."""
    if sys.platform == "linux" and ssl.get_default_verify_paths().cafile:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # truststore would read the same files at every connection
        context.set_default_verify_paths()
    else:
        import certifi
        import truststore

        context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(certifi.where())  # for a system that has no store
    if folder := os.environ.get("SSL_CERT_DIR"):
        context.load_verify_locations(capath=folder)
    if file := os.environ.get("SSL_CERT_FILE"):
        try:
            context.load_verify_locations(file)
        except OSError as error:
            cause = "it holds no certificate in PEM format" if isinstance(error, ssl.SSLError) else error.strerror
            raise ThetatuneError(f"Can't read SSL_CERT_FILE, {one_line(file)}: {cause}. Mend or unset it.") from None
    return context


class _ProxyTransport(httpx.HTTPTransport):
    """Names the proxy in every failure. It raises `httpx.ProxyError` if the request never got past the proxy."""

    def __init__(self, proxy: Proxy, tls: ssl.SSLContext) -> None:
        proxy_tls = _trusted_certificates() if proxy.url.startswith("https:") else None
        super().__init__(verify=tls, proxy=httpx.Proxy(proxy.url, auth=proxy.credentials, ssl_context=proxy_tls))
        self._proxy = proxy

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        steps = request.extensions["trace"] = _ConnectionSteps()
        try:
            response = super().handle_request(request)
        except (SOCKSError, OverflowError):  # the second is for a password of more than 255 bytes
            raise httpx.ProxyError(f"{self._proxy} doesn't answer as a SOCKS5 proxy") from None
        except httpx.ProxyError as error:
            if re.match("407|Invalid username|Requested ", str(error)):
                raise self._credentials_error() from None
            raise httpx.ProxyError(f"{self._proxy} answered: {failure_reason(error)}") from None
        except httpx.TransportError as error:
            if steps.proxy_failed:
                raise httpx.ProxyError(f"no connection to {self._proxy}: {failure_reason(error)}") from error
            raise type(error)(f"{failure_reason(error)}, through {self._proxy}") from error
        if response.status_code == codes.PROXY_AUTHENTICATION_REQUIRED:
            response.close()
            raise self._credentials_error()
        if request.url.scheme == "http" and self._proxy.url.startswith("http") and _is_gateway_page(response):
            response.close()
            kind = httpx.ProxyError if response.status_code == codes.FORBIDDEN else httpx.RemoteProtocolError
            raise kind(f"{self._proxy} answered with HTTP {response.status_code}")
        return response

    def _credentials_error(self) -> httpx.ProxyError:
        trouble = "refused the user and password" if self._proxy.credentials else "needs a user and password"
        status = " (HTTP 407)" if self._proxy.url.startswith("http") else ""
        return httpx.ProxyError(f"{self._proxy} {trouble}{status}")


def _is_gateway_page(response: httpx.Response) -> bool:
    """Whether a proxy has answered in the server's place. The server's own refusals are JSON."""
    headers = response.headers
    from_server = "json" in headers.get("Content-Type", "") or "Retry-After" in headers
    return response.status_code in _GATEWAY_STATUSES and not from_server


class _ConnectionSteps:
    """Follows one request by httpcore's `trace` extension, and times the SOCKS handshake, which httpcore doesn't."""

    def __init__(self) -> None:
        self.proxy_failed = False
        self._timer: threading.Timer | None = None

    def __call__(self, step: str, details: dict[str, Any]) -> None:
        if step.endswith(("connect_tcp.failed", "setup_socks5_connection.failed", "connection.start_tls.failed")):
            self.proxy_failed = True
        if step.endswith("setup_socks5_connection.started"):
            connection = details["stream"].get_extra_info("socket")
            self._timer = threading.Timer(SOCKS_HANDSHAKE_SECONDS, _shut_down, [connection])
            self._timer.daemon = True
            self._timer.start()
        elif self._timer:
            self._timer.cancel()


def _shut_down(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
