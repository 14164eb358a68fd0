"""Rate limits. The tests replace each with a small one that never refills."""

from types import SimpleNamespace

import pytest

from tests.serving import Api
from thetatune.protocol.validation_errors import FieldError
from thetatune_server.errors import TooFrequent
from thetatune_server.web import rate_limits
from thetatune_server.web.error_responses import errors_of, explain
from thetatune_server.web.rate_limits import RateLimit


@pytest.fixture
def shrink(monkeypatch):
    return lambda name, burst: monkeypatch.setattr(rate_limits, name, RateLimit(burst, per_second=1e-9))


def ask(client, name):
    return client.post("/leases", json={"worker": {"name": name}})


def test_a_retry_after_the_stated_wait_succeeds_however_many_were_refused(monkeypatch):
    clock, limit = [0], RateLimit(burst=1, per_second=0.25)
    monkeypatch.setattr(rate_limits, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    limit.spend("someone")
    for _ in range(3):
        with pytest.raises(TooFrequent) as refusal:
            limit.spend("someone")
    clock[0] += refusal.value.retry_after
    limit.spend("someone")
    assert clock == [4]


def test_a_limit_that_is_about_a_field_names_it_as_data_and_in_the_message():
    with pytest.raises(TooFrequent) as refusal:
        RateLimit(0, 1, "too many.", field="worker.name").spend("someone")
    assert errors_of(refusal.value) == [FieldError("too many. Try again in 1 s.", "worker.name")]
    assert explain(refusal.value) == (429, "worker.name: too many. Try again in 1 s.", {"Retry-After": "1"})


def test_work_and_other_requests_have_separate_limits_and_the_admin_token_has_none(api, shrink):
    ann, bob = api.account("ann"), api.account("bob")
    shrink("WORK", 2)
    shrink("REQUESTS", 1)
    assert [ann.get(path).status_code for path in ("/me", "/runs", f"{api.url}/workers")] == [200, 429, 429]
    assert [ask(ann, "box").status_code for _ in range(3)] == [204, 204, 429]
    assert int(ask(ann, "box").headers["Retry-After"]) > 0
    assert ann.get(f"{api.url}/healthz").status_code == 200
    assert [ask(client, "box").status_code for client in (bob, api, api, api)] == [204] * 4


def test_new_worker_names_are_limited_but_known_ones_are_not(api, shrink, monkeypatch):
    monkeypatch.setattr(rate_limits, "_known_workers", rate_limits.LruCache(9))
    shrink("NEW_WORKERS", 2)
    ann = api.account("ann")
    assert [ask(ann, name).status_code for name in "abcca"] == [204, 204, 429, 429, 204]
    assert [ask(api, name).status_code for name in "xyz"] == [204] * 3
    assert {worker["name"] for worker in api.ok("GET", "/workers")} == set("abxyz")


@pytest.mark.slow
def test_every_public_read_counts_against_a_strangers_time_and_none_against_a_tuners(api, shrink):
    api.launch()
    stranger, tuner = Api(api.url, None), api.account("tuner", "tuner")
    routes = ("/runs/1", "/runs/1/history", "/runs/1/export?format=csv", "/workers")
    for path in (*routes, *(api.url + page for page in ("/", "/runs/1", "/live/runs/1/curves", "/metrics"))):
        shrink("READING_SECONDS", 0)
        assert [client.get(path).status_code for client in (stranger, stranger, tuner, tuner)] == [200, 429, 200, 200]


def test_a_strangers_malformed_requests_count_against_the_limit_too(api, shrink):
    shrink("PLANS", 2)
    with Api(api.url, token=None) as stranger:
        assert [stranger.post("/plan", json={}).status_code for _ in range(3)] == [422, 422, 429]
    assert api.post("/plan", json={}).status_code == 422
