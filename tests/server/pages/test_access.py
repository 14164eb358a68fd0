"""Who may see each page and send each form, and how people log in, log out and sign up."""

import shlex

import pytest
from fastapi import FastAPI

from tests.serving import ADMIN_TOKEN, PASSWORD, Api
from tests.visiting import Visitor
from thetatune_server import dashboard
from thetatune_server.serving import background
from thetatune_server.settings import Settings
from thetatune_server.web.context import LOGIN_COOKIE

VISITORS = ["nobody", "volunteer", "tuner", "owner", "maintainer", "admin"]
ANYONE, ACCOUNTS, TUNERS, MANAGERS, MAINTAINERS, ADMINS = (set(VISITORS[first:]) for first in range(6))
OWNERS = {"owner", "admin"}
READERS = object()

DOORS = [
    (ANYONE, "GET", "/login /signup /invitations/{code} /docs /favicon.ico /static/{fingerprint}/{name:path}"),
    (ANYONE, "POST", "/login /signup /invitations/{code}"),
    (READERS, "GET", "/ /runs /live/runs /workers /live/workers /live/runs/{run_id} /live/runs/{run_id}/curves"),
    (READERS, "GET", "/runs/{run_id} /runs/{run_id}/workers /runs/{run_id}/log /runs/{run_id}/faults/{fault_id}"),
    (READERS, "GET", "/library"),
    (ACCOUNTS, "GET", "/account /tokens"),
    (ACCOUNTS, "POST", "/account /tokens /tokens/{token_id}/revoke"),
    (TUNERS, "GET", "/launch /runs/{run_id}/fork /library/networks/{network_id}/delete"),
    (TUNERS, "POST", "/library/networks /library/books"),
    (MANAGERS, "POST", "/library/networks/{network_id}/delete"),
    (TUNERS, "POST", "/launch /launch/preview /launch/plan /launch/upload /runs/{run_id}/fork /runs/{run_id}/longer"),
    (MANAGERS, "GET", "/runs/{run_id}/stop /runs/{run_id}/edit"),
    (OWNERS, "GET", "/runs/{run_id}/delete /runs/{run_id}/extend"),
    (OWNERS, "GET", "/runs/{run_id}/verify /runs/{run_id}/workers/{worker_id}/purge"),
    (MANAGERS, "POST", "/runs/{run_id}/pause /runs/{run_id}/resume"),
    (OWNERS, "POST", "/runs/{run_id}/extend /runs/{run_id}/edit"),
    (OWNERS, "POST", "/runs/{run_id}/verify /runs/{run_id}/verifications/{verification_id}/cancel"),
    (OWNERS, "POST", "/runs/{run_id}/workers/{worker_id}/purge /runs/{run_id}/purges/{purge_id}/undo"),
    (OWNERS, "POST", "/runs/{run_id}/readmit /runs/{run_id}/delete"),
    (MANAGERS, "POST", "/runs/{run_id}/stop"),
    (OWNERS, "POST", "/runs/{run_id}/archive /runs/{run_id}/unarchive"),
    (MAINTAINERS, "POST", "/runs/{run_id}/approve /library/default"),
    (ADMINS, "GET", "/accounts /accounts/{name} /invitations"),
    (ADMINS, "POST", "/accounts /accounts/{name} /invitations /invitations/{invitation_id}/revoke"),
    (ADMINS, "POST", "/workers/block /workers/unblock"),
    (ANYONE, "POST", "/logout"),
]
ROUTES = [(allowed, method, path) for allowed, method, paths in DOORS for path in paths.split()]
PLACES = {"run_id": 1, "worker_id": 1, "verification_id": 1, "purge_id": 1, "token_id": 99, "invitation_id": 99}
PLACES |= {"name": "spare", "code": "unknown", "fingerprint": "any", "fault_id": 1, "network_id": 1}


def address(path):
    return path.replace("{name:path}", "icon.svg").format(**PLACES)


def test_every_page_is_in_the_access_table_and_none_in_openapi():
    app = FastAPI(docs_url=None, redoc_url=None, openapi_url=None)
    dashboard.install(app)
    served = {(method, route.path) for route in app.routes for method in route.methods - {"HEAD"}}
    assert served == {(method, path) for _, method, path in ROUTES}
    assert not app.openapi()["paths"]


@pytest.mark.slow
def test_each_page_admits_only_its_roles_and_each_form_needs_its_token(serve):
    api = serve(private=True, open_signup=True)
    roles = {"volunteer": "volunteer", "tuner": "tuner", "owner": "tuner", "admin": "admin", "spare": "volunteer"}
    clients = {name: api.account(name, role) for name, role in roles.items()}
    api.account("maintainer", "tuner", maintainer=True)
    clients["owner"].launch()
    clients["owner"].post("/networks", params={"engine": "other", "name": "a.nnue"}, content=b"a").raise_for_status()
    api.report(api.lease())
    visitors = {name: Visitor(api.url) if name == "nobody" else Visitor(api.url).log_in(name) for name in VISITORS}
    proofs = {name: visitor.csrf for name, visitor in visitors.items()}
    for allowed, method, path in ROUTES:
        for name, visitor in visitors.items():
            # Valid for a run's forms and for no others, so that they reach the check of whose run it is.
            typed = {"pairs": 1, "worker_id": 1} | ({"name": name} if path.endswith("/edit") else {})
            if method == "POST":
                others = proofs["owner" if name == "admin" else "admin"]
                for forged in ({}, {"csrf": others}):
                    assert visitor.post(address(path), data=typed | forged).status_code in (401, 403), (path, name)
            form = typed | {"csrf": proofs[name]} if method == "POST" else None
            reply = visitor.request(method, address(path), data=form)
            turned_away = reply.status_code in (401, 403) or reply.headers.get("location", "").startswith("/login?next")
            assert reply.status_code < 500
            assert turned_away != (name in (ACCOUNTS if allowed is READERS else allowed)), (method, path, name)


def test_a_login_is_a_protected_cookie_that_logging_out_ends(api):
    api.account("ann", "tuner")
    visitor = Visitor(api.url)
    for _, _, path in [route for route in ROUTES if route[0] is READERS and "{" not in route[2]]:
        visitor.open(path)
    login = visitor.open("/launch")
    assert login.path == "/login"

    refused = visitor.submit(login, {"name": "ann", "password": "not her password"}, status=401)
    assert "wrong" in refused.refusal
    assert refused.form(having="name").values() | {"csrf": ""} == {
        "csrf": "",
        "next": "/launch",
        "name": "ann",
        "password": "",
    }

    launch = visitor.submit(refused, {"password": PASSWORD})
    assert launch.path == "/launch"
    cookie = launch.reply.history[0].headers["set-cookie"].lower()
    assert "httponly" in cookie and "samesite=lax" in cookie and "secure" not in cookie
    assert "script-src 'self';" in launch.reply.headers["content-security-policy"]
    assert visitor.post("/api/v1/runs", json=api.launch_body()).status_code == 401

    secret = visitor.cookies[LOGIN_COOKIE]
    assert secret not in launch.reply.text
    visitor.submit(launch, action="/logout")
    assert LOGIN_COOKIE not in visitor.cookies
    assert Api(api.url, secret).get("/me").status_code == 401

    for elsewhere in (
        "//elsewhere.invalid",
        "/\\elsewhere.invalid",
        "http://elsewhere.invalid",
        "/\t/elsewhere.invalid",
    ):
        typed = {"csrf": visitor.csrf, "name": "ann", "password": PASSWORD, "next": elsewhere}
        assert visitor.post("/login", data=typed).headers["location"] == "/"


def test_the_admin_token_logs_in_without_being_kept_and_a_workers_does_not(serve):
    api = serve(private=True, public_url="https://tune.invalid")
    visitor = Visitor(api.url)

    def log_in(token):
        """By hand, since a client doesn't send a Secure cookie over plain HTTP."""
        visitor.cookies.clear()
        page = visitor.open("/login")
        assert "Secure" in page.reply.headers["set-cookie"]
        cookie = {"Cookie": page.reply.headers["set-cookie"].partition(";")[0]}
        return visitor.post("/login", data=page.form(having="token").values() | {"token": token}, headers=cookie)

    reply = log_in(ADMIN_TOKEN)
    assert "Secure" in reply.headers["set-cookie"] and ADMIN_TOKEN not in reply.headers["set-cookie"]
    assert Api(api.url, reply.cookies[LOGIN_COOKIE]).ok("GET", "/me")["name"] == "operator"

    worker = api.account("vic", scope="worker").token
    assert log_in(worker).status_code == 403
    assert visitor.get("/", headers={"Accept": "*/*", "Cookie": f"{LOGIN_COOKIE}={worker}"}).status_code == 401
    assert visitor.get("/", headers={"Authorization": f"Bearer {ADMIN_TOKEN}"}).status_code == 200
    assert {log_in(f"guess {number}").status_code for number in range(9)} == {401, 429}


def test_a_login_ends_with_the_token_that_made_it(api, database_url):
    def log_in(token):
        visitor = Visitor(api.url)
        visitor.submit(visitor.open("/login"), {"token": token})
        return visitor.cookies[LOGIN_COOKIE]

    ann = api.account("ann")
    anns, operators = log_in(log_in(ann.token)), log_in(log_in(ADMIN_TOKEN))
    assert [Api(api.url, login).ok("GET", "/me")["name"] for login in (anns, operators)] == ["ann", "operator"]
    ann.ok("DELETE", f"/tokens/{ann.ok('GET', '/tokens')[0]['id']}")
    assert Api(api.url, anns).get("/me").status_code == 401

    with background(Settings(database_url, "another.admin.token")) as url:
        tokens = (operators, operators.partition(".")[0], "another.admin.token")
        assert [Api(url, token).get("/me").status_code for token in tokens] == [401, 401, 200]
        visitor = Visitor(url)
        visitor.cookies[LOGIN_COOKIE] = operators
        assert visitor.open("/accounts").path == "/login"


def test_an_invitation_works_once_and_ends_with_a_working_worker_command(api):
    api.launch(engine={"name": "my engine; $(x)"})
    api.launch(engine={"name": "built", "git": {"url": "https://git.invalid/e", "commit": "a" * 40}})
    admin, guest = Visitor(api.url).log_in(), Visitor(api.url)
    link = admin.submit(admin.open("/accounts"), {"days": 2}, "/invitations").one(id="link").text
    assert link not in admin.open("/accounts").reply.text

    refused = guest.submit(guest.open(link), {"name": "operator", "password": PASSWORD}, status=409)
    assert refused.one("input", name="name").attributes["aria-invalid"] == "true"
    welcome = guest.submit(refused, {"name": "vic", "password": PASSWORD})
    *start, token, flag, engine = shlex.split(welcome.one(id="join-line").text)
    assert start == ["thetatune", "worker", "--server", api.url, "--token"]
    assert (flag, engine) == ("--engine", "my engine; $(x)=/path/to/engine")
    assert "checked" not in welcome.one("input", value="--allow-repository https://git.invalid/e").attributes
    assert Api(api.url, token).lease(engines=["my engine; $(x)"])
    assert Api(api.url, token).get("/me").status_code == 403
    assert guest.submit(welcome, action="/logout").path == "/"
    assert "used" in guest.open(link, 404).text
    assert "closed" in guest.open("/signup", 403).text

    fleet = admin.open("/workers")
    assert fleet.one(id="worker-1").one("a").attributes["href"] == "/runs/1"
    assert "Blocked" in admin.submit(fleet, action="/workers/block").one(id="worker-1").text
    assert Api(api.url, token).lease(engines=["my engine; $(x)"]) is None


@pytest.mark.slow
def test_people_manage_their_tokens_and_passwords_and_admins_their_accounts(serve):
    api = serve(open_signup=True)
    admin, ann = Visitor(api.url).log_in(), Visitor(api.url)
    ann.submit(ann.open("/signup"), {"name": "ann", "password": PASSWORD})
    token = ann.submit(ann.open("/account"), {"name": "script", "scope": "full"}, "/tokens").one(id="token").text
    assert Api(api.url, token).ok("GET", "/me")["role"] == "volunteer"
    assert token not in ann.open("/account").reply.text

    admin.submit(admin.open("/accounts/ann"), {"role": "tuner"})
    assert ann.open("/launch").path == "/launch"
    newest = max(listed["id"] for listed in api.ok("GET", "/tokens"))
    ann.submit(ann.open("/account"), action=f"/tokens/{newest}/revoke")
    assert Api(api.url, token).get("/me").status_code == 401

    refused = ann.submit(ann.open("/account"), {"old": "wrong", "new": "another password"}, status=403)
    login = ann.submit(refused, {"old": PASSWORD, "new": "another password"})
    assert ann.submit(login, {"name": "ann", "password": "another password"}).path == "/"

    admin.submit(admin.open("/accounts/ann"), {"role": "tuner", "disabled": "on"})
    assert ann.open("/account").path == "/login"
    admin.submit(admin.open("/accounts"), {"name": "bob", "password": PASSWORD, "role": "admin"})
    assert Visitor(api.url).log_in("bob").open("/accounts").path == "/accounts"
