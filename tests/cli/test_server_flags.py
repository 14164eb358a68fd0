"""Which server a command reaches, with what token, and what it says when that goes wrong."""

import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from tests.commands import as_json, invoke, refusal, succeed
from tests.serving import ADMIN_TOKEN, quick_server
from thetatune_cli.flags import server
from thetatune_server.settings import ADMIN_TOKEN_FILE, data_folder, sqlite_url


@pytest.fixture
def closed_address():
    """Bound, so that nothing else can take it, but not listening."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{holder.getsockname()[1]}"


@pytest.fixture
def folder():
    (data_folder() / ADMIN_TOKEN_FILE).write_text(ADMIN_TOKEN)
    return data_folder()


@contextmanager
def scripted_server(*replies):
    """Serve the replies in order, each a status, headers and a body. Yields the server's address."""
    waiting = list(replies)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = waiting.pop(0)
            self.send_response_only(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_local_server_needs_no_flags(folder, monkeypatch):
    with quick_server(sqlite_url(folder), private=True) as api:
        monkeypatch.setattr(server, "DEFAULT_SERVER", api.url)
        assert as_json("run", "pause", api.launch()["id"])["status"] == "paused"
        assert as_json("account", "whoami")["role"] == "admin"


@pytest.mark.parametrize("server", ["https://tune.example.org", "http://127.0.0.1.example.org", "http://192.0.2.1"])
def test_the_admin_token_is_never_sent_to_another_machine(folder, monkeypatch, server):
    sent = []

    def send(_, request, **options):
        sent.append(request)
        return httpx.Response(401, request=request)

    monkeypatch.setattr(httpx.Client, "send", send)
    assert "needs a token" in refusal("run", "stop", 1, "--server", server)
    assert [request.headers.get("Authorization") for request in sent] == [None]


def test_a_data_folder_is_read_and_changed_with_no_server_up(folder, closed_address, monkeypatch):
    with quick_server(sqlite_url(folder)) as api:
        number = api.launch()["id"]
    monkeypatch.setattr(server, "DEFAULT_SERVER", closed_address)
    assert succeed("run", "export", number).startswith("Margin, int, 100")
    assert "no such folder" in refusal("run", "list", "--data", folder / "typo")
    (folder / "other").mkdir()
    assert "holds no runs" in refusal("run", "list", "--data", folder / "other")
    monkeypatch.setenv("THETATUNE_SERVER", closed_address)
    assert "Can't reach" in refusal("run", "list")
    assert as_json("run", "extend", number, "--pairs", 1, "--data", folder)["pairs"] == 21
    assert "Can't reach" in refusal("run", "list", "--data", folder, "--server", f"{closed_address}/")


@pytest.mark.parametrize(("command", "played"), [("extend", 1), ("verify", 1), ("fork", 2)])
def test_pairs_that_are_added_in_a_data_folder_come_with_the_command_that_plays_them(folder, command, played):
    with quick_server(sqlite_url(folder)) as api:
        api.launch()
        assert "--resume" not in invoke("run", "extend", 1, "--pairs", 2, "--server", api.url).err
    said = invoke("run", command, 1, "--pairs", 2, "--data", folder).err
    assert f"tune --resume {played} --engine COMMAND --data {folder}" in said


def test_an_unreachable_server_is_one_line(closed_address, monkeypatch):
    monkeypatch.setattr(server, "DEFAULT_SERVER", closed_address)
    (line,) = invoke("run", "list").err.splitlines()
    assert line.startswith(f"Can't reach {closed_address}: Connection refused.")


def test_a_wrong_token_is_one_line_and_does_not_fall_back_on_the_admin_token(folder):
    with quick_server(sqlite_url(folder)) as api:
        (line,) = invoke("run", "stop", api.launch()["id"], "--server", api.url, "--token", "mistyped").err.splitlines()
        assert "refused the token" in line
        assert "mistyped" not in line
        assert "Copy it again" in refusal("run", "list", "--server", api.url, "--token", "tt_…\nX: y")


@pytest.mark.parametrize("server", ["localhost:8000", "ftp://host", "http://", "http://[", "http://host:99999"])
def test_a_malformed_address_is_refused(server):
    assert "no server address" in refusal("run", "list", "--server", server)


@pytest.mark.parametrize(
    ("reply", "named"),
    [
        ((200, {}, b"<html>a shop</html>"), "can't read"),
        ((404, {}, b'{"detail": "Not Found"}'), "HTTP 404"),
        ((502, {}, b"<html>"), "HTTP 502"),
        ((301, {"Location": "https://tune.example.org/api/v1/runs"}, b""), "redirects to https://tune.example.org."),
        ((429, {"Retry-After": "600"}, b'{"detail": "Wait\\u001b[2J ten minutes."}'), "Wait [2J ten minutes."),
        ((200, {"Content-Length": "99"}, b"{"), "broke off"),
    ],
)
def test_an_unexpected_response_is_one_line(reply, named):
    with scripted_server(reply) as server:
        (line,) = invoke("run", "list", "--server", server).err.splitlines()
    assert named in line


def test_a_request_to_a_busy_server_is_retried():
    with scripted_server((503, {"Retry-After": "0.01"}, b""), (200, {}, b'{"runs": [], "total": 0}')) as server:
        assert as_json("run", "list", "--server", server)["total"] == 0
