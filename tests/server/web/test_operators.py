"""What protects an operator from a weak admin token and from a proxy that isn't trusted."""

from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.commands import succeed
from tests.serving import Api, Server
from thetatune_server.access import admin_token, attempts, tokens
from thetatune_server.serving import background
from thetatune_server.settings import Settings, sqlite_url


def status(url, token, address="192.0.2.1", path="/api/v1/me"):
    headers = {"Authorization": f"Bearer {token}", "X-Forwarded-For": address}
    return httpx.get(url + path, headers=headers, verify=False, trust_env=False).status_code


def test_guesses_at_a_short_admin_token_are_limited_across_servers(database_url, wait, monkeypatch):
    monkeypatch.setattr(admin_token, "_RECHECK_SECONDS", 0)
    settings = Settings(database_url, "x")
    with background(settings) as url, background(settings) as other, Api(url, "x") as api:
        issued = api.account("ann").token
        assert {status(url, token) for token in ["an old token", tokens.new_secret()] * 9} == {401}
        with ThreadPoolExecutor(10) as threads:
            answers = sorted(threads.map(lambda guess: status(url, guess), "abcdefghij"))
        assert answers == [401] * 7 + [429] * 3
        for path in ("/api/v1/me", "/api/v1/runs", "/account"):
            assert [status(server, "x", path=path) for server in (url, other)] == [429, 429]
        assert [status(url, issued), status(url, "x", "192.0.2.2")] == [200, 200]
        wait(attempts.WINDOW_SECONDS)
        assert status(url, "x") == 200


def test_guesses_from_many_addresses_shut_out_only_those_that_never_had_the_token(tmp_path, monkeypatch):
    monkeypatch.setattr(admin_token, "_RECHECK_SECONDS", 0)
    monkeypatch.setattr(attempts, "FOR_SUBJECT", attempts.AttemptLimit(3, ("subject",)))
    with background(Settings(sqlite_url(tmp_path), "x")) as url:
        assert status(url, "x", "2001:db8::1") == 200
        assert [status(url, "y", f"192.0.2.{number}") for number in range(4)] == [401, 401, 401, 429]
        assert [status(url, "x", address) for address in ("192.0.2.9", "2001:db8::2")] == [429, 200]


def test_wrong_tokens_never_lock_out_a_long_admin_token(api):
    assert {status(api.url, guess) for guess in "abcdefghij"} == {401}
    assert status(api.url, api.token) == 200


@pytest.mark.slow
def test_a_short_token_and_an_untrusted_proxy_are_each_warned_of_once(tmp_path, monkeypatch):
    monkeypatch.setenv("FORWARDED_ALLOW_IPS", "10.0.0.0/8")
    monkeypatch.setattr(Server, "token", "hunter2")
    with Server(tmp_path) as server:
        assert "FORWARDED_ALLOW_IPS" not in server.log.read_text()
        assert [status(server.url, "hunter2") for _ in range(3)] == [200] * 3
        server.stop()
    log = server.log.read_text()
    assert (log.count("admin token is short"), log.count("127.0.0.1 sent forwarding headers")) == (1, 1)
    assert "hunter2" not in log
    assert not list(tmp_path.glob("*in-use*"))


def test_serve_passes_the_operators_settings_on(tmp_path, monkeypatch):
    served = []
    monkeypatch.setattr("thetatune_server.serving.serve", lambda settings, *_: served.append(settings))
    monkeypatch.setenv("THETATUNE_NOTIFY", "json://127.0.0.1/a json://127.0.0.1/b")
    limits = ("--max-priority", 5, "--max-weight", 3, "--max-active-runs", 2, "--notify-idle-minutes", 0.5)
    succeed("serve", "--data", tmp_path, *limits, "--allow-repository", "/a", "--allow-repository", "/b/")
    (settings,) = served
    assert (settings.max_priority, settings.max_weight, settings.max_active_runs) == (5, 3, 2)
    assert settings.notify_idle_seconds == 30
    assert (list(settings.allowed_repositories), len(settings.notify_urls)) == (["/a", "/b/"], 2)
    assert "json://" not in repr(settings)
