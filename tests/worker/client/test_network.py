"""Proxies and certificates, for the worker and the command line alike. Only the tests' proxies know the host's name."""

import os
import ssl
import urllib.request
from contextlib import closing

import httpx
import pytest

from tests.proxies import http_proxy, listening, make_certificate, socks_proxy, tls_front
from tests.serving import ADMIN_TOKEN, quick_server
from tests.system import free_port
from thetatune.errors import ThetatuneError
from thetatune_cli.client.http import Client
from thetatune_server.settings import sqlite_url
from thetatune_worker.client import connection, network
from thetatune_worker.client.proxies import proxy_for

HOST = "tune.invalid"
PASSWORD = "s3c#r/e?t@:[x"


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    monkeypatch.setattr(connection, "GRACE_SECONDS", 0)
    for name in [name for name in os.environ if name.lower().endswith("_proxy") or name.startswith("SSL_CERT_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with quick_server(sqlite_url(tmp_path_factory.mktemp("data"))) as api:
        yield httpx.URL(api.url).port


@pytest.fixture(scope="module")
def tls(port, tmp_path_factory):
    """The port that serves TLS, the certificate, and the server's context."""
    certificate, key = make_certificate(tmp_path_factory.mktemp("tls"), HOST)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with tls_front(port, context) as tls_port:
        yield tls_port, certificate, context


@pytest.fixture(params=["worker", "command line"])
def account_at(request):
    def ask(address):
        if request.param == "worker":
            with closing(connection.Connection(address, ADMIN_TOKEN, wait=False)) as worker:
                return worker.get("me").json()["name"]
        with closing(Client(address, ADMIN_TOKEN)) as client:
            return client.request("GET", "me").json()["name"]

    return ask


@pytest.fixture
def failure_at(account_at):
    def fail(address):
        with pytest.raises(ThetatuneError) as raised:
            account_at(address)
        line = str(raised.value)
        assert line.isprintable() and "s3c" not in line and "thetatune serve" not in line
        return line

    return fail


@pytest.mark.parametrize(("proxy", "scheme"), [(http_proxy, "http"), (socks_proxy, "socks5"), (socks_proxy, "socks5h")])
def test_a_proxy_is_used_with_any_password(account_at, port, tls, monkeypatch, proxy, scheme):
    monkeypatch.setenv("SSL_CERT_FILE", str(tls[1]))
    monkeypatch.setenv("NO_PROXY", "[::1],fd00::/8")
    for target, address in ((port, f"http://{HOST}"), (tls[0], f"https://{HOST}")):
        with proxy(target, f"ann:{PASSWORD}") as proxy_port:
            monkeypatch.setenv("ALL_PROXY", f"{scheme}://ann:{PASSWORD}@127.0.0.1:{proxy_port}")
            assert account_at(address) == "operator"


def test_the_proxy_itself_may_speak_tls(account_at, tls, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tls[1]))
    with http_proxy(tls[0]) as plain_port, tls_front(plain_port, tls[2]) as proxy_port:
        monkeypatch.setenv("HTTPS_PROXY", f"https://127.0.0.1:{proxy_port}")
        assert account_at(f"https://{HOST}") == "operator"


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxys_failure_names_it_and_its_setting(failure_at, port, monkeypatch, scheme):
    def line_for(kind, proxy_port, credentials=""):
        monkeypatch.setenv(f"{scheme}_proxy", f"{kind}://{credentials}127.0.0.1:{proxy_port}")
        line = failure_at(f"{scheme}://{HOST}")
        assert f"the proxy {kind}://127.0.0.1:{proxy_port} (from {scheme}_proxy)" in line
        return line

    def answer(reply):
        return listening(lambda client: (client.recv(9999), client.sendall(reply), client.recv(1)))

    for kind, proxy in (("http", http_proxy), ("socks5", socks_proxy)):
        assert "refused" in line_for(kind, free_port())
        with proxy(port, "ann:right") as proxy_port:
            assert "needs a user and password" in line_for(kind, proxy_port)
            assert "refused the user and password" in line_for(kind, proxy_port, f"ann:{PASSWORD}@")
    with answer(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n") as proxy_port:
        assert "403" in line_for("http", proxy_port)
        assert "SOCKS5" in line_for("socks5", proxy_port)
    monkeypatch.setattr(network, "SOCKS_HANDSHAKE_SECONDS", 0.05)
    with answer(b"") as proxy_port:
        assert "SOCKS5" in line_for("socks5", proxy_port)


@pytest.mark.parametrize(
    "text",
    ["ftp://ann:s3c@box", "socks4://box", "http://ann:s3c#ret", "http://box:99999", "http://[s3c", "http://a..b"],
)
def test_an_unusable_proxy_is_one_line_without_its_password(failure_at, monkeypatch, text):
    monkeypatch.setenv("ALL_PROXY", text)
    assert "ALL_PROXY" in failure_at(f"http://{HOST}")


@pytest.mark.parametrize(
    ("entries", "direct", "proxied"),
    [
        ("127.0.0.0/8", "127.0.0.2", "10.0.0.1"),
        ("10.1.2.3/16, 192.168.*", "192.168.1.1", "10.2.0.1"),
        ("fd00::/8", "[fd12::1]", "[fe80::1]"),
        ("[fd00::1]", "[fd00:0::1]:8000", "[fd00::2]"),
        ("[fd00::1]:8000", "[fd00::1]:8000", "[fd00::1]:8001"),
        ("[::1],,[,/,::/x,Example.org", "a.example.org", "anexample.org"),
        (".example.org", "example.org", "example.org.uk"),
        ("*.example.org;<local>", "box", "box.example.com"),
        ("box:80 https://other", "box", "other"),
        ("0.1", "localhost", "10.0.0.1"),
    ],
)
def test_no_proxy_covers_names_ports_and_ranges(monkeypatch, entries, direct, proxied):
    monkeypatch.setenv("HTTP_PROXY", "proxy:3128")
    monkeypatch.setenv("NO_PROXY", entries)
    assert proxy_for(httpx.URL(f"http://{direct}")) is None
    assert proxy_for(httpx.URL(f"http://{proxied}")).url == "http://proxy:3128"
    monkeypatch.setenv("NO_PROXY", "*")
    assert proxy_for(httpx.URL(f"http://{proxied}")) is None


def test_the_systems_proxy_comes_with_the_systems_exceptions(monkeypatch):
    monkeypatch.setattr(urllib.request, "getproxies", lambda: {"http": "http://ann:p%40ss@proxy:8080"})
    monkeypatch.setattr(urllib.request, "proxy_bypass", lambda host: host == "inside")
    assert proxy_for(httpx.URL("http://inside")) is None
    proxy = proxy_for(httpx.URL("http://outside"))
    assert (proxy.setting, proxy.credentials) == ("the system's proxy settings", ("ann", "p@ss"))


@pytest.mark.parametrize("platform", ["linux", "other"])
def test_an_authority_in_the_systems_store_is_trusted(account_at, failure_at, tls, monkeypatch, platform):
    """The store can't be changed from a test, so OpenSSL's function that loads it is given another folder."""
    address = f"https://127.0.0.1:{tls[0]}"
    monkeypatch.setattr(network, "sys", type("sys", (), {"platform": platform}))
    assert "trust store" in failure_at(address)
    monkeypatch.setattr(
        ssl.SSLContext, "set_default_verify_paths", lambda context: context.load_verify_locations(capath=tls[1].parent)
    )
    assert account_at(address) == "operator"


def test_an_unreadable_certificate_file_is_named(account_at, failure_at, port, tls, tmp_path, monkeypatch):
    (tmp_path / "text").write_text("not a certificate")
    for file in (tmp_path / "missing", tmp_path / "text", tmp_path):
        monkeypatch.setenv("SSL_CERT_FILE", str(file))
        assert f"SSL_CERT_FILE, {file}: " in failure_at(f"https://127.0.0.1:{tls[0]}")
    assert account_at(f"http://127.0.0.1:{port}") == "operator"
