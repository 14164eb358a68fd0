import time
from email.utils import formatdate
from itertools import pairwise

import httpx
import pytest

from tests.system import free_port, wait_until
from thetatune.errors import ThetatuneError
from thetatune_worker.client import connection
from thetatune_worker.client.backoff import Backoff
from thetatune_worker.client.connection import retry_after, server_address


def error_of(run_worker, server, **settings):
    with pytest.raises(ThetatuneError) as raised, run_worker(server, **{"engines": {}} | settings) as worker:
        wait_until(lambda: not worker.running)
    assert "\n" not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((401, {"detail": "no"}), "refused the token"),
        ((403, {"detail": "This account is disabled."}), "account is disabled"),
        ((426, {"detail": "Upgrade to 2.0.\n\x1b[2J"}), "too old for .*Upgrade to 2.0"),
        ((200, b"<html>Welcome</html>"), "no thetatune server"),
        ((200, {"hello": 1}), "no thetatune server"),
        ((404, {"detail": "Not Found"}), "no thetatune server"),
        ((501, b"<html>Unsupported</html>"), "no thetatune server"),
        ((308, b"", {"Location": "https://127.0.0.1:1/api/v1/leases"}), "redirects to https://127.0.0.1:1. "),
    ],
)
def test_a_server_that_will_never_give_work_is_one_clear_line(scripted_server, run_worker, answer, words):
    server = scripted_server()
    server.answers["leases"] = lambda _: answer
    with pytest.raises(ThetatuneError, match=words) as raised, run_worker(server, engines={}) as worker:
        wait_until(lambda: not worker.running)
    assert str(raised.value).isprintable()
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    "text",
    ["", "localhost:8000", "ftp://box", "http://", "http://box:port", "http://box:99999", "http://a b", "http://[::1",
     "http://a..b", "http://box/?a=1", "http://box\n/x", "http://box:0"],
)  # fmt: skip
def test_a_malformed_address_is_refused(text):
    with pytest.raises(ThetatuneError, match="no server address"):
        server_address(text)


def test_a_server_has_one_spelling():
    spellings = ["http://Box", "http://box:80/", " http://box/api/v1/ "]
    assert {server_address(text) for text in spellings} == {"http://box"}
    assert server_address("https://[::1]:8443/tune/") == "https://[::1]:8443/tune"


def test_a_password_in_the_address_is_refused_without_being_shown():
    with pytest.raises(ThetatuneError, match="password") as raised:
        server_address("http://me:hunter2@box")
    assert "hunter2" not in str(raised.value)


def test_a_token_that_no_header_can_carry_is_not_sent(scripted_server, run_worker):
    assert "token" in error_of(run_worker, server := scripted_server(), token="sé\ncret")
    assert not server.requests


def test_an_unreachable_server_ends_the_worker_after_a_grace(scripted_server, run_worker, monkeypatch):
    monkeypatch.setattr(connection, "GRACE_SECONDS", 0.2)
    server = scripted_server()
    server.url = f"http://127.0.0.1:{free_port()}"
    assert f"Can't reach {server.url}" in error_of(run_worker, server)


@pytest.mark.parametrize("wait", [True, False])
def test_a_worker_outlasts_any_outage_once_reached_or_told_to_wait(scripted_server, run_worker, monkeypatch, wait):
    monkeypatch.setattr(connection, "GRACE_SECONDS", 0)
    server = scripted_server(pairs=0)
    script = ([] if wait else [None]) + [(502, b"<html>Bad gateway</html>"), (404, {"detail": "Not Found"})]
    server.answers["leases"] = lambda _: script.pop(0) if script else None
    with run_worker(server, engines={}, wait=wait) as worker:
        wait_until(lambda: not script and worker.status().activity.startswith("Idle"))
    assert any(line.startswith("Waiting for the server") for line in worker.messages)


@pytest.mark.parametrize("status", [204, 429, 503])
def test_retry_after_is_obeyed(scripted_server, run_worker, status):
    server = scripted_server()
    server.answers["leases"] = lambda _: (status, b"", {"Retry-After": "1"})
    with run_worker(server, engines={}):
        wait_until(lambda: len(server.requests) >= 2)
    assert all(later.at - earlier.at >= 1 for earlier, later in pairwise(server.requests))


def test_retry_after_may_be_a_date_or_nonsense():
    def seconds(text):
        return retry_after(httpx.Response(503, headers={"Retry-After": text}))

    assert 500 < seconds(formatdate(time.time() + 600, usegmt=True)) <= 600
    assert [seconds(text) for text in ("soon", "a, b", "-5", "nan", "inf", "7")] == [0, 0, 0, 0, 3600, 7]


def test_waits_grow_to_a_ceiling_and_differ_between_workers():
    one, other = Backoff(1, 2, 30), Backoff(1, 2, 30)
    waits = [one.next() for _ in range(20)]
    assert waits[0] <= 1
    assert all(15 <= wait <= 30 for wait in waits[5:])
    assert not set(waits) & {other.next() for _ in range(20)}
    one.reset()
    assert one.next() <= 1
