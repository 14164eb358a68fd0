import pytest

from tests.commands import as_json, refusal, succeed
from tests.serving import PASSWORD, Api, quick_server
from thetatune_server.settings import sqlite_url


@pytest.fixture
def api(tmp_path, monkeypatch):
    with quick_server(sqlite_url(tmp_path), open_signup=True) as api:
        monkeypatch.setenv("THETATUNE_SERVER", api.url)
        monkeypatch.setenv("THETATUNE_TOKEN", api.token)
        yield api


def test_an_account_is_made_used_changed_and_disabled(api):
    succeed("account", "create", "tuner.1", "--role", "tuner", stdin=f"{PASSWORD}\r\n")
    token = succeed("account", "login", "tuner.1", stdin=PASSWORD).removesuffix("\n")
    assert as_json("account", "whoami", "--token", token)["role"] == "tuner"
    assert "admin" in refusal("account", "list", "--token", token)

    succeed("account", "password", "--token", token, stdin=f"{PASSWORD}\n with spaces \n")
    assert "password" in refusal("account", "login", "tuner.1", stdin=PASSWORD)
    succeed("account", "login", "tuner.1", stdin=" with spaces \n")

    changed = as_json("account", "change", "tuner.1", "--role", "volunteer", "--password", stdin="another password")
    assert changed["role"] == "volunteer"
    token = succeed("account", "login", "tuner.1", stdin="another password").strip()
    succeed("account", "change", "tuner.1", "--disable")
    assert "disabled" in succeed("account", "list")
    assert "refused the token" in refusal("account", "whoami", "--token", token)


@pytest.mark.parametrize(
    ("arguments", "stdin", "named"),
    [
        (["create", "someone"], "", "standard input"),
        (["create", "someone"], "tiny", "password"),
        (["create", "some one"], PASSWORD, "name"),
        (["change", "operator"], "", "--role"),
        (["change", "nobody", "--disable"], "", "nobody"),
    ],
)
def test_a_mistake_is_named(api, arguments, stdin, named):
    line = refusal("account", *arguments, stdin=stdin)
    assert named in line
    assert not stdin or stdin not in line


def test_an_invitation_works_once_and_its_link_names_the_server(api, monkeypatch):
    api.launch()
    link = succeed("account", "invite").strip()
    monkeypatch.setenv("THETATUNE_SERVER", "not the one")
    token = succeed("account", "accept", link, "guest", stdin=PASSWORD).strip()
    assert Api(api.url, token).lease() is not None
    assert "invitation" in refusal("account", "accept", link, "gatecrasher", stdin=PASSWORD)


def test_a_withdrawn_invitation_is_refused(api):
    invitation = as_json("account", "invite", "--role", "tuner", "--days", 1)
    assert "tuner" in succeed("account", "invitations")
    succeed("account", "uninvite", invitation["id"])
    assert as_json("account", "invitations") == {"invitations": []}
    assert "invitation" in refusal("account", "accept", invitation["code"], "guest", stdin=PASSWORD)


def test_a_token_is_shown_once_and_can_be_revoked(api):
    succeed("account", "signup", "guest", stdin=PASSWORD)
    issued = as_json("token", "create", "shed", "--account", "guest")
    assert (issued["account"], issued["scope"]) == ("guest", "worker")
    listed = succeed("token", "list")
    assert "shed" in listed
    assert issued["token"] not in listed
    with Api(api.url, issued["token"]) as worker:
        assert worker.lease() is None
        succeed("token", "revoke", issued["id"])
        assert worker.post("/leases", json={"worker": {"name": "shed"}}).status_code == 401
