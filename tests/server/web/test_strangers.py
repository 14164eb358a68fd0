"""What callers who can't launch runs may cost. benchmarks.server.strangers measures the memory at full size."""

import io
import json
import socket
import time
from contextlib import ExitStack, closing, suppress
from unittest.mock import ANY

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.serving import Api, quick_server
from tests.system import wait_until
from thetatune_server.access.budgets import Budget, Reservation
from thetatune_server.api import large_reports
from thetatune_server.errors import Invalid, Unavailable
from thetatune_server.settings import sqlite_url
from thetatune_server.web import allowance, connections, json_reader, rate_limits
from thetatune_server.web.json_reader import JsonReader
from thetatune_server.web.rate_limits import RateLimit


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with quick_server(sqlite_url(tmp_path_factory.mktemp("data"))) as client:
        yield client


@pytest.fixture(scope="module")
def volunteer(api):
    with closing(api.account("ann")) as client:
        yield client


@pytest.fixture
def stranger(api):
    with Api(api.url, None) as client:
        yield client


@pytest.fixture
def launch(api):
    runs = []
    yield lambda **changes: runs.append(api.launch(**changes)) or runs[-1]
    for run in runs:
        api.post(f"/runs/{run['id']}/stop")


@pytest.fixture
def connect(api):
    """Opens a connection, sends these bytes, and leaves it open."""

    def send(data):
        connection = opened.enter_context(socket.socket())
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.settimeout(60)
        connection.connect(("127.0.0.1", httpx.URL(api.url).port))
        with suppress(ConnectionError):
            connection.sendall(data)
        return connection

    with ExitStack() as opened:
        yield send


def read_to_end(connection):
    received = bytearray()
    with suppress(ConnectionError):
        while chunk := connection.recv(1 << 16):
            received += chunk
    return bytes(received)


def unfinished_post(path, body):
    return f"POST /api/v1{path} HTTP/1.1\r\nHost: a\r\nContent-Length: {len(body) + 1}\r\n\r\n".encode() + body


def table(rows):
    return "".join(f"Parameter{number}, int, 50, 0, 100, 5, 0.002\n" for number in range(rows))


def test_a_strangers_limit_is_above_a_real_file_and_a_tuners_is_higher(api, stranger, volunteer):
    assert len(stranger.ok("POST", "/params/check", {"text": table(3000)})["params"]) == 3000
    padded = json.dumps({"text": table(1)}) + " " * (2 << 20)
    for client in (stranger, volunteer):
        for path in ("/params/check", "/plan"):
            reply = client.post(path, content=padded)
            assert (reply.status_code, "without a tuner's token" in reply.text) == (413, True)
        for path in ("/login", "/signup", "/invitations/accept", f"{api.url}/login"):
            form = {"Content-Type": "application/x-www-form-urlencoded"}
            assert client.post(path, content=b"a" * 70_000, headers=form).status_code == 413
    assert api.post("/params/check", content=padded).status_code == 200


def test_large_bodies_are_shed_while_small_ones_and_workers_go_on(api, stranger, volunteer, launch, connect):
    launch(pairs=5000, max_pairs_out=5000)
    large = {"text": "," * 100_000}
    held = []

    def shed():  # a body that arrives during the probe is itself shed, so send another
        held.append(connect(unfinished_post("/params/check", b"," * (1 << 20))))
        time.sleep(0.1)
        return stranger.post("/params/check", json=large).status_code == 503

    wait_until(shed)
    assert stranger.post("/params/check", json=large).headers["Retry-After"] == "5"
    assert stranger.ok("POST", "/params/check", {"text": table(20)})
    assert volunteer.report(volunteer.lease(500))["counted"] == 500
    assert api.post("/params/check", json=large).status_code == 422
    for connection in held:
        connection.close()
    wait_until(lambda: stranger.post("/params/check", json=large).status_code == 422)


def test_a_budget_is_shared_by_halves_and_never_refuses_a_lone_request():
    budget = Budget(100)
    first, second, other, third = (Reservation(budget, key) for key in "aabc")
    first.grow_to(1000)
    first.resize(40)
    other.grow_to(55)
    for refused, size in ((second, 11), (third, 6)):
        with pytest.raises(Unavailable):
            refused.grow_to(size)
    second.grow_to(5)
    budget.require_within_share("a")
    third.resize(1)
    budget.require_within_share("holds nothing")
    for key in "abc":
        with pytest.raises(Unavailable):
            budget.require_within_share(key)


@pytest.mark.parametrize("limit", ["READING_SECONDS", "PARSING", "PARSING_FOR_ALL"])
def test_the_time_that_checks_take_is_limited(api, stranger, monkeypatch, limit):
    monkeypatch.setattr(rate_limits, limit, RateLimit(0, per_second=1e-9))
    statuses = [
        client.post("/params/check", json={"text": table(200)}).status_code for client in (stranger, stranger, api)
    ]
    assert statuses == [200, 429, 200]


def test_a_flood_of_logins_is_refused_before_it_reaches_the_database(stranger, monkeypatch):
    monkeypatch.setattr(rate_limits, "OPEN_WRITES", RateLimit(1, per_second=1e-9))
    assert [stranger.post("/login", json={}).status_code for _ in range(2)] == [422, 429]


def test_a_body_that_stalls_is_answered_and_closed(connect, monkeypatch):
    monkeypatch.setattr(allowance, "GRACE_SECONDS", 0.1)
    assert read_to_end(connect(unfinished_post("/params/check", b"{"))).startswith(b"HTTP/1.1 408")


@pytest.mark.slow
def test_replies_that_are_not_read_are_limited_and_then_dropped(api, stranger, launch, connect, monkeypatch):
    async def huge_reply(*_):
        return [{"id": 1, "at": 0, "actor": None, "kind": "", "text": " " * (20 << 20)}]

    path = f"/runs/{launch()['id']}/events"
    monkeypatch.setattr("thetatune_server.api.runs.rate_limited_read", huge_reply)
    request = f"GET /api/v1{path} HTTP/1.1\r\nHost: a\r\n\r\n".encode()
    unread = connect(request)
    assert unread.recv(12) == b"HTTP/1.1 200"
    assert [stranger.get(path).status_code, stranger.get("/books").status_code] == [503, 200]
    unread.close()
    assert len(wait_until(lambda: (reply := stranger.get(path)).is_success and reply.content)) > 20 << 20
    monkeypatch.setattr(allowance, "GRACE_SECONDS", 0.1)
    monkeypatch.setattr(allowance, "LONGEST_STALL_SECONDS", 0.1)
    unread = connect(request)
    assert unread.recv(12) == b"HTTP/1.1 200"
    monkeypatch.setattr(allowance, "GRACE_SECONDS", 60)
    wait_until(lambda: connect(request).recv(12) == b"HTTP/1.1 200")
    assert len(read_to_end(unread)) < 20 << 20


def test_a_connection_cannot_pile_up_headers_or_requests_or_wait_for_ever(connect, monkeypatch):
    start = b"GET /healthz HTTP/1.1\r\nHost: a\r\n"
    assert b"128 KiB" in read_to_end(connect(start + b"X: " + b"a" * (129 << 10)))
    assert read_to_end(connect((start + b"\r\n") * 1000)).count(b"200 OK") < 1000
    monkeypatch.setattr(connections, "HEAD_SECONDS", 0.1)
    for sent in (b"", start):
        assert read_to_end(connect(sent)) == b""


@pytest.mark.slow
def test_a_report_that_fits_its_lease_is_taken_whatever_its_size(api, volunteer, launch):
    run = launch(pairs=5000, max_pairs_out=5000)
    volunteer.report(volunteer.lease())  # a new worker's first lease is a short one
    lease = volunteer.lease(2400)
    faults = [{"game": game, "reason": "crash", "detail": "[{" * 2000} for game in (0, 1)]
    results = [{"id": pair["id"], "games": [0, 0], "faults": faults} for pair in lease["pairs"]]
    body = json.dumps({"results": results, "engine": {"name": "Big", "sha256": "a" * 64}, "newer": [1]}).encode()
    assert len(body) > 16 << 20
    path = f"/leases/{lease['id']}/results"
    receipt = {"counted": 2400, "held": 0, "expires_at": None, "pace_seconds": ANY}
    assert volunteer.post(path, content=body).json() == receipt
    assert (api.run(run)["faults"], api.run(run)["engines"][0]["name"]) == (4800, "Big")
    api.assert_replays(run)


def test_a_large_report_is_checked_whole_before_any_of_it_counts(api, volunteer, launch, monkeypatch):
    monkeypatch.setattr(large_reports, "_SLICE_RESULTS", 1)
    monkeypatch.setattr(large_reports, "BYTES_FOR_LEASE", 1 << 20)
    run, lease = launch(), volunteer.lease(3)
    good = [{"id": pair["id"], "games": [1, 1]} for pair in lease["pairs"]]

    def send(report, path=f"/leases/{lease['id']}/results", encoding="utf-8"):
        text = report if isinstance(report, str) else json.dumps(report)
        return volunteer.post(path, content=iter([(text + " " * large_reports.IN_MEMORY).encode(encoding)]))

    for report, status, named in [
        ({"results": [*good, {"id": 1, "games": [1, 1]}]}, 422, "results[3].id"),
        ({"results": [*good, good[0] | {"games": [1, 2]}]}, 422, "results[3].games[1]"),
        ({"results": good, "engine": {"name": "no hash"}}, 422, "engine.sha256"),
        ({"results": 7}, 422, "results"),
        ({}, 422, "results"),
        ([], 422, "give a JSON object"),
        (json.dumps({"results": good})[:-1], 422, "not JSON"),
        ('{"results": [' + "[" * 100_000, 422, "nested"),
        (" " * (2 << 20), 413, "longer than"),
    ]:
        reply = send(report)
        assert (reply.status_code, named in reply.text) == (status, True), reply.text
    assert [send({}, f"/leases/{number}/results").status_code for number in (99999, "x")] == [404, 422]
    assert api.run(run)["pairs_done"] == 0
    assert [send({"results": good}, encoding=name).json()["counted"] for name in ("utf-16", "utf-8-sig")] == [3, 0]


_TEXTS = st.sampled_from(["", "a", '"]},\\', "é\U0001f600" * 9])
_JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | _TEXTS,
    lambda values: st.lists(values) | st.dictionaries(_TEXTS, values),
    max_leaves=4,
)


@given(st.lists(_JSON_VALUES, max_size=3), st.integers(1, 9), st.sampled_from([None, 1]))
def test_json_is_read_alike_wherever_the_buffer_ends(values, size, indent):
    class Trickle(io.StringIO):
        def read(self, _):
            return super().read(size)

    text = json.dumps(values, indent=indent)
    assert list(JsonReader(Trickle(text)).elements()) == values
    with pytest.raises(Invalid):
        list(JsonReader(Trickle(text[:-1])).elements())


def test_one_huge_entry_is_refused_before_it_is_all_parsed():
    file = io.StringIO("[" + "0," * 5_000_000)
    with pytest.raises(json_reader.TooLarge):
        JsonReader(file).value()
    assert file.tell() < 3 << 20
