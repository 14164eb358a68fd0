"""Notices, sent through Apprise to a webhook."""

import re
import sys

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.commands import refusal
from tests.serving import quick_server
from tests.system import wait_until
from tests.webhook import Webhook
from thetatune.errors import ThetatuneError
from thetatune.notices import inert
from thetatune_server.notifications import notifier, outbox
from thetatune_server.notifications.notifier import read_addresses
from thetatune_server.settings import sqlite_url


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setattr(notifier, "POLL_SECONDS", 0.03)
    with Webhook() as webhook:
        yield webhook


@pytest.fixture
def wait_for_notices(monkeypatch):
    """Waits until the notifier has looked at the runs afresh, and has found nothing left to send."""
    steps, found = outbox.Outbox.steps, []

    def recorded_steps(self, db):
        found.append(due := steps(self, db))
        return due

    def wait():
        first_fresh = len(found) + 1  # the next to end may have begun already
        wait_until(lambda: [] in found[first_fresh:])

    monkeypatch.setattr(outbox.Outbox, "steps", recorded_steps)
    return wait


def titles(hook):
    return [message["title"] for message in hook.messages]


def test_two_servers_send_one_message_for_each_ending(api, database_url, hook):
    api.launch(name="ended before anyone watched")
    api.play_out()
    settings = {"notify_urls": [hook.url], "public_url": "https://tune.example.org/"}
    with quick_server(database_url, **settings), quick_server(database_url, **settings):
        api.act(api.launch(name="stopped by hand"), "stop")
        tune = api.launch(name="@everyone <!channel> lmr_tweak", verify=30)
        api.play_out(lambda pair: (1, pair["k"] % 2))
        wait_until(lambda: hook.messages)
        api.act(tune, "extend", {"pairs": 30})
        api.ok("POST", f"/leases/{api.lease()['id']}/problem", {"message": "No option **Margin**"})
    assert titles(hook) == ["Tune 3 finished", "Tune 3 failed with an error"]
    finished, failed = (message["message"].splitlines() for message in hook.messages)
    assert finished[0] == 'Tune 3, "everyone channel lmr_tweak", finished.'
    assert re.search(r"Elo.* pairs", finished[2])
    assert "No option Margin" in failed[1]
    assert finished[-1] == failed[-1] == "https://tune.example.org/runs/3"


def test_a_test_is_announced_as_passed_or_failed_even_as_the_server_stops(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(notifier, "POLL_SECONDS", 60)
    engines = {"engine": {"name": "engine"}, "base": {"name": "engine", "options": {"Hash": 1}}}
    test = {"name": "patch", **engines, "limit": {"tc": "1+0.01"}, "sprt": {"elo0": 0, "elo1": 50}}
    with quick_server(sqlite_url(tmp_path), notify_urls=[hook.url]) as api:
        for score in (1, 0):
            api.ok("POST", "/tests", test)
            while lease := api.lease(20):
                api.report(lease, lambda pair, score=score: (score, pair["k"] % 3 / 2))
    assert sorted(titles(hook)) == ["Test 1 passed", "Test 2 failed"]
    assert all("LLR" in message["message"] and f"{api.url}/runs/" in message["message"] for message in hook.messages)


def test_a_run_that_nobody_plays_is_announced_once_until_it_has_moved(tmp_path, hook, wait, wait_for_notices):
    with quick_server(sqlite_url(tmp_path), notify_urls=[hook.url]) as api:
        api.launch()
        api.act(api.launch(), "pause")
        for seconds, expected in ((0, 0), (500, 0), (200, 1), (5000, 1)):
            wait(seconds)
            wait_for_notices()
            assert len(hook.messages) == expected
        api.report(api.lease())
        wait_until(lambda: wait(100) or len(hook.messages) == 2)
    assert titles(hook) == ["Tune 1 has nobody to play it"] * 2


def test_an_address_that_hangs_holds_up_neither_runs_nor_other_addresses(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(notifier, "CLOSING_SECONDS", 0.1)
    with (
        Webhook() as hanging,
        quick_server(sqlite_url(tmp_path), notify_urls=[f"{hanging.url}?rto=900", hook.url]) as api,
    ):
        hanging.answering.clear()
        for count in (1, 2):
            api.launch()
            api.play_out()
            wait_until(lambda count=count: hanging.messages and len(hook.messages) == count)
    assert len(hanging.messages) == 1


@pytest.mark.slow
def test_a_failed_notice_is_sent_again_by_the_next_server_and_its_address_is_never_logged(tmp_path, hook, wait, caplog):
    hook.status = 307  # which is not followed
    with quick_server(sqlite_url(tmp_path), notify_urls=[hook.url]) as api:
        api.launch()
        api.play_out()
    assert len(hook.messages) == 1
    hook.status = 200
    for seconds in outbox.RETRY_SECONDS[:2]:
        wait(seconds + 1)
        with quick_server(sqlite_url(tmp_path), notify_urls=[hook.url]):
            pass
    assert titles(hook) == ["Tune 1 finished"] * 2
    assert "Couldn't send the notice of run 1" in caplog.text
    assert hook.SECRET not in caplog.text + "".join(file.read_text("latin-1") for file in tmp_path.iterdir())


@given(st.text("@<>!#*_~`[]():/.|\\&\n a1"))
@example("@everyone <@&1> <!here> [a](https://example.org) __a__ *a* :fire: www.example.org /start <b>a</b>")
def test_a_name_can_hold_no_mention_link_or_markup(name):
    assert not re.search(r"[@<>*~`\[\]#|\\&\n]|(?<!\w)[_/]|_(?![^\W_])|:\S|\.[a-z]", inert(name))


def test_an_ordinary_name_stays_as_it_is():
    name = "search/lmr_v2: 10+0.1, Größe (ltc)"
    assert inert(name) == name


@pytest.mark.parametrize("texts", [["{0},{1}"], ["{0}; {1} {0}"], ["{0},", "{1}"]])
def test_addresses_that_a_comma_joins_are_two(texts):
    urls = ["json://127.0.0.1/first?+tags=a,b", "form://127.0.0.1/second"]
    addresses = read_addresses([text.format(*urls) for text in texts])
    assert [address.digest for address in addresses] == [read_addresses([url])[0].digest for url in urls]


def test_a_bad_address_or_a_missing_extra_stops_the_start_with_one_line(tmp_path, monkeypatch, caplog):
    for url in ("discrod://1/hunter2", "hunter2", "discord://hunter2", "json://[hunter2"):
        with pytest.raises(ThetatuneError, match="--notify number 2") as raised:
            read_addresses(["json://127.0.0.1", url])
        assert "hunter2" not in f"{raised.value}{caplog.text}"
    monkeypatch.setitem(sys.modules, "apprise", None)
    monkeypatch.setattr("thetatune_server.serving.configure_logs", lambda _: None)
    assert "`notify` extra" in refusal("serve", "--data", tmp_path, "--port", 0, "--notify", "json://127.0.0.1")
