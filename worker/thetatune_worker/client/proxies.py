"""Which proxy leads to a server, according to the environment or the system's settings.

httpx can read these too, but it fails on IPv6 entries in NO_PROXY and on some passwords, and it ignores address ranges
and the system's exceptions.
"""

import os
import re
import urllib.request
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from ipaddress import ip_address, ip_network
from urllib.parse import unquote

import httpx

from thetatune.errors import ThetatuneError

_DEFAULT_PORTS = {"http": 80, "https": 443, "socks5": 1080, "socks5h": 1080}
_THIS_MACHINE = ("127.0.0.1", "::1", "localhost")
_SYSTEM_SETTINGS = "the system's proxy settings"
# The credentials reach to the last @, so that a password may hold any character.
_PROXY = re.compile(
    r"(?:(?P<scheme>[A-Za-z][A-Za-z0-9+]{0,15})://)?(?:(?P<credentials>.*)@)?"
    r"(?P<host>[\w.\-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>[0-9]{1,5}))?(?:/[^@]*)?"
)
_EXCEPTION = re.compile(r"(?:(?P<scheme>\w+)://)?(?P<host>\[.*\]|[^:]*)(?::(?P<port>[0-9]{1,5}))?/?")


@dataclass(frozen=True)
class Proxy:
    url: str  # without the user and the password
    setting: str  # where it was found
    credentials: tuple[str, str] | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"the proxy {self.url} (from {self.setting})"


def proxy_for(server: httpx.URL) -> Proxy | None:
    if server.host in _THIS_MACHINE:
        return None
    found = urllib.request.getproxies()  # the environment's, or the system's if the environment has none
    kind = server.scheme if found.get(server.scheme) else "all"
    text = found.get(kind, "")
    if not text.strip() or any(_excepts(entry, server) for entry in re.split(r"[,;\s]+", found.get("no", "").lower())):
        return None
    variables = [name for name, value in os.environ.items() if name.lower() == f"{kind}_proxy" and value == text]
    if not variables and _system_excepts(server):
        return None
    return _parse(text.strip(), max(variables, default=_SYSTEM_SETTINGS))  # lower case wins, and sorts last


def _parse(text: str, setting: str) -> Proxy:
    """No error quotes the text, since any part of a malformed one may be a password."""
    malformed = ThetatuneError(f"Can't read the proxy in {setting}. Write it as http://USER:PASSWORD@HOST:PORT.")
    if not (parts := _PROXY.fullmatch(text)):
        raise malformed
    scheme = (parts["scheme"] or "http").lower()
    if scheme not in _DEFAULT_PORTS:
        raise ThetatuneError(f"Can't use the {scheme}:// proxy in {setting}. Give an http, https or socks5 proxy.")
    port = int(parts["port"] or _DEFAULT_PORTS[scheme])
    url = f"{scheme}://{parts['host']}:{port}"
    try:
        httpx.URL(url).raw_host.decode().encode("idna")
        (parts["credentials"] or "").encode()
    except (httpx.InvalidURL, ValueError):
        raise malformed from None
    if not 0 < port < 2**16:
        raise malformed
    user, _, password = (parts["credentials"] or "").partition(":")
    return Proxy(url, setting, (unquote(user), unquote(password)) if user or password else None)


def _excepts(entry: str, server: httpx.URL) -> bool:
    """Whether one entry of NO_PROXY covers the server. An entry that can't be read covers nothing."""
    if entry == "<local>":  # Windows' word for names without a dot
        return not re.search("[.:]", server.host)
    pattern = entry
    if parts := _EXCEPTION.fullmatch(entry):
        port = server.port or _DEFAULT_PORTS[server.scheme]
        if parts["scheme"] not in (None, "all", server.scheme) or int(parts["port"] or port) != port:
            return False
        pattern = parts["host"]
    pattern, host = re.sub(r"[\[\]]", "", pattern).strip("."), server.host.rstrip(".")
    with suppress(ValueError):
        address = ip_address(host)
        with suppress(ValueError):
            return address in ip_network(pattern, strict=False)
        return fnmatchcase(host, pattern)
    return bool(pattern) and (fnmatchcase(host, pattern) or host.endswith(f".{pattern}"))


def _system_excepts(server: httpx.URL) -> bool:
    """Whether the exceptions in Windows' or macOS's own settings cover the server."""
    try:
        return bool(urllib.request.proxy_bypass(server.netloc.decode()))
    except (OSError, ValueError, re.error):  # some versions of Python use the entries as regular expressions
        return False
