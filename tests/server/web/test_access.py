import re

import pytest
from sqlalchemy import select

from tests.serving import ADMIN_TOKEN, PASSWORD, Api
from thetatune_server.access import tokens
from thetatune_server.storage import schema
from thetatune_server.storage.connections import open_engine, reading

CALLERS = ["nobody", "wrong token", "worker token", "volunteer", "tuner", "owner", "admin", "admin token"]
ANYONE, WORKERS, ACCOUNTS, TUNERS, OWNERS, ADMINS = (set(CALLERS[first:]) for first in (0, 2, 3, 4, 5, 6))
READERS, LEASE_OWNER = object(), {"owner", "admin token"}  # the lease is the owner's
SELECTION = {"worker": "box"}

# Who may call each route. A route that checks access after reading its body is listed with a body.
ROUTES = {
    "GET /healthz": ANYONE,
    "GET /readyz": ANYONE,
    "GET /metrics": READERS,
    "POST login": ANYONE,
    "POST signup": ANYONE,
    "POST invitations/accept": ANYONE,
    "POST params/check": READERS,
    "POST plan": READERS,
    "GET runs": READERS,
    "GET runs/{run_id}": READERS,
    "GET runs/{run_id}/summary": READERS,
    "GET runs/{run_id}/history": READERS,
    "GET runs/{run_id}/export": READERS,
    "GET runs/{run_id}/events": READERS,
    "GET runs/{run_id}/workers": READERS,
    "GET runs/{run_id}/purges": READERS,
    "GET runs/{run_id}/verifications/{verification_id}/trace": READERS,
    "GET runs/{run_id}/checks": READERS,
    "GET runs/{run_id}/faults": READERS,
    "GET runs/{run_id}/games": READERS,
    "GET workers": READERS,
    "GET books": READERS,
    "GET books/{sha256}": READERS,
    "GET networks": READERS,
    "POST leases": WORKERS,
    "POST sync": WORKERS,
    "POST leases/{lease_id}/results": (LEASE_OWNER, {"results": []}),
    "POST leases/{lease_id}/heartbeat": LEASE_OWNER,
    "POST leases/{lease_id}/failure": (LEASE_OWNER, {"message": ""}),
    "POST leases/{lease_id}/release": LEASE_OWNER,
    "POST leases/{lease_id}/problem": (LEASE_OWNER, {"message": "", "blames_run": False}),
    "GET leases/{lease_id}/parameters": LEASE_OWNER,
    "GET leases/{lease_id}/files/{sha256}": LEASE_OWNER,
    "GET me": ACCOUNTS,
    "GET networks/{network_id}/file": ACCOUNTS,
    "POST me/password": ACCOUNTS,
    "GET tokens": ACCOUNTS,
    "POST tokens": ACCOUNTS,
    "DELETE tokens/{token_id}": ACCOUNTS,
    "POST runs": TUNERS,
    "POST tests": TUNERS,
    "POST screens": TUNERS,
    "POST runs/{run_id}/fork": TUNERS,
    "GET runs/{run_id}/replay": TUNERS,
    "POST books": TUNERS,
    "POST files": TUNERS,
    "POST books/{sha256}/names": TUNERS,
    "POST networks": TUNERS,
    "DELETE networks/{network_id}": TUNERS,
    "PATCH runs/{run_id}": (OWNERS, {}),
    "POST runs/{run_id}/pause": OWNERS,
    "POST runs/{run_id}/resume": OWNERS,
    "POST runs/{run_id}/extend": (OWNERS, {"pairs": 1}),
    "POST runs/{run_id}/verifications": (OWNERS, {"pairs": 1}),
    "DELETE runs/{run_id}/verifications/{verification_id}": OWNERS,
    "POST runs/{run_id}/purges": (OWNERS, SELECTION),
    "POST runs/{run_id}/purges/{purge_id}/undo": OWNERS,
    "POST runs/{run_id}/readmit": (OWNERS, SELECTION),
    "POST runs/{run_id}/stop": OWNERS,
    "POST runs/{run_id}/archive": OWNERS,
    "POST runs/{run_id}/unarchive": OWNERS,
    "POST networks/default": ADMINS,
    "POST runs/{run_id}/approve": ADMINS,
    "POST workers/block": ADMINS,
    "POST workers/unblock": ADMINS,
    "GET accounts": ADMINS,
    "POST accounts": ADMINS,
    "PATCH accounts/{name}": ADMINS,
    "GET invitations": ADMINS,
    "POST invitations": ADMINS,
    "DELETE invitations/{invitation_id}": ADMINS,
    "DELETE runs/{run_id}": OWNERS,
}


@pytest.mark.slow
@pytest.mark.parametrize("private", [False, True])
def test_every_route_admits_exactly_the_roles_that_it_should(serve, private):
    api = serve(private=private)
    paths = api.get(f"{api.url}/openapi.json").json()["paths"]
    assert {f"{m.upper()} {path.removeprefix('/api/v1/')}" for path in paths for m in paths[path]} == set(ROUTES)
    clients = {
        "nobody": Api(api.url, None),
        "wrong token": Api(api.url, "wrong"),
        "worker token": api.account("worker", "admin", "worker"),
        **{
            name: api.account(name, name.replace("owner", "tuner")) for name in ("volunteer", "tuner", "owner", "admin")
        },
        "admin token": api,
    }
    ids = {"run_id": clients["owner"].launch()["id"], "lease_id": clients["owner"].lease()["id"], "sha256": "0" * 64}
    for route, rule in ROUTES.items():
        allowed, body = rule if isinstance(rule, tuple) else (rule, None)
        if allowed is READERS:
            allowed = ACCOUNTS if private else ANYONE
        method, path = route.split()
        path = re.sub(r"{(\w+)}", lambda found: str(ids.get(found[1], 999)), path)
        for name, client in clients.items():
            status = client.request(method, api.url + path if path[0] == "/" else path, json=body).status_code
            refusal = 401 if name in CALLERS[:2] else 403
            assert status not in (401, 403, 500) if name in allowed else status == refusal, (route, name, status)


def log_in(api, name="someone", password=PASSWORD):
    return Api(api.url, None).post("/login", json={"name": name, "password": password})


def test_a_login_gives_a_token_that_expires(api, wait):
    api.account("Someone")
    client = Api(api.url, log_in(api).json()["token"])
    assert client.ok("GET", "/me")["name"] == "Someone"
    wait(15 * 86400)
    assert client.get("/me").status_code == 401


def test_failed_logins_are_limited_for_a_while(api, wait):
    api.account("someone")
    assert [log_in(api, password="wrong").status_code for _ in range(9)] == [401] * 8 + [429]
    assert 0 < int(log_in(api).headers["Retry-After"]) <= 600
    wait(601)
    assert log_in(api).status_code == 200


def test_a_revoked_token_or_a_disabled_account_is_refused_at_once(api):
    first, second = api.account("first"), api.account("second")
    token_id = first.ok("GET", "/tokens")[0]["id"]
    assert second.delete(f"/tokens/{token_id}").status_code == 404
    first.ok("DELETE", f"/tokens/{token_id}")
    api.ok("PATCH", "/accounts/second", {"disabled": True})
    assert [first.get("/me").status_code, second.get("/me").status_code, log_in(api, "second").status_code] == [401] * 3


def test_nobody_but_an_admin_gets_a_token_for_another_account(api):
    assert api.account("tuner", "tuner").post("/tokens", json={"name": "x", "account": "operator"}).status_code == 403


def test_a_new_password_ends_the_old_logins(api):
    named_token = api.account("someone")
    login = Api(api.url, log_in(api).json()["token"])
    assert named_token.post("/me/password", json={"old": "wrong", "new": "another password"}).status_code == 403
    named_token.ok("POST", "/me/password", {"old": PASSWORD, "new": "another password"})
    assert [login.get("/me").status_code, named_token.get("/me").status_code] == [401, 200]
    assert [log_in(api).status_code, log_in(api, password="another password").status_code] == [401, 200]


def test_an_invitation_makes_one_account_and_survives_a_taken_name(api, wait):
    used, expired = (api.ok("POST", "/invitations", {"role": "tuner", "days": 1}) for _ in range(2))

    def accept(invitation, name):
        body = {"code": invitation["code"], "name": name, "password": PASSWORD}
        return Api(api.url, None).post("/invitations/accept", json=body)

    assert accept(used, "OPERATOR").status_code == 409
    assert accept(used, "someone").json()["scope"] == "worker"
    assert accept(used, "another").status_code == 404
    wait(86401)
    assert accept(expired, "another").status_code == 404
    assert [(a["name"], a["role"]) for a in api.ok("GET", "/accounts")] == [("operator", "admin"), ("someone", "tuner")]


def test_sign_up_is_closed_unless_opened_and_makes_only_volunteers(api, serve):
    body, opened = {"name": "someone", "password": PASSWORD}, Api(serve(open_signup=True).url, None)
    assert Api(api.url, None).post("/signup", json=body).status_code == 403
    assert opened.post("/signup", json=body | {"role": "admin"}).status_code == 422
    opened.ok("POST", "/signup", body)
    assert api.ok("GET", "/accounts")[1]["role"] == "volunteer"


def test_a_cookie_can_read_but_not_write(serve):
    api = serve(private=True)
    api.account("someone", "admin")
    browser = Api(api.url, None)
    browser.cookies["thetatune_login"] = log_in(api).json()["token"]
    assert browser.get("/runs").status_code == 200
    assert browser.post("/runs", json=api.launch_body()).status_code == 401


def test_the_database_holds_secrets_only_as_hashes(api, database_url):
    secrets = [ADMIN_TOKEN, PASSWORD, api.account("someone").token, api.ok("POST", "/invitations", {})["code"]]
    secrets.append(log_in(api).json()["token"])
    log_in(api, name=PASSWORD)
    engine = open_engine(database_url)
    with reading(engine) as db:
        stored = str([db.execute(select(table)).all() for table in schema.metadata.sorted_tables])
    engine.dispose()
    assert "$argon2id$" in stored
    assert not [secret for secret in secrets if secret in stored]


def test_many_logins_end_the_oldest_and_never_lock_an_account_out(api, monkeypatch):
    monkeypatch.setattr(tokens, "MAX_TOKENS", 2)
    named = api.account("someone")
    logins = [api.ok("POST", "/login", {"name": "someone", "password": PASSWORD})["token"] for _ in range(3)]
    assert [Api(api.url, token).get("/me").status_code for token in logins] == [401, 200, 200]
    assert [named.post("/tokens", json={"name": "more"}).status_code for _ in range(2)] == [201, 409]
