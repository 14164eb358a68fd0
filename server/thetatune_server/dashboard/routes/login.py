"""Logging in and out, signing up, and accepting invitations."""

import re

from fastapi import Request, Response
from sqlalchemy import Connection

from thetatune.protocol.accounts import Acceptance, IssuedToken, Login, Scope, SignUp
from thetatune.protocol.fields import Name
from thetatune_server.access import accounts, attempts, invitations, passwords, tokens
from thetatune_server.access.callers import Access
from thetatune_server.dashboard import cookies
from thetatune_server.dashboard.forms.form import form_of, validated
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.dashboard.routing import Pages
from thetatune_server.errors import Forbidden, NotFound, Unauthenticated
from thetatune_server.queries import joining
from thetatune_server.web.context import LOGIN_COOKIE, address_of, base_url, context_of, database_of

pages = Pages()

_OUR_OWN_PATH = re.compile(r"/(?![/\\])[^\x00-\x20\x7f]*")  # browsers take //host and /\host for other sites
_TOKEN_GUESSES = "login by token"


def _next_path(request: Request) -> str:
    wanted = form_of(request)["next"] or request.query_params.get("next", "")
    return wanted if _OUR_OWN_PATH.fullmatch(wanted) else "/"


@pages.get("/login", Access.OPEN)
async def login_page(request: Request) -> Response:
    return render(request, "account/login.html", next=_next_path(request), changed="changed" in request.query_params)


@pages.post("/login", Access.OPEN, login_page)
async def log_in(request: Request) -> Response:
    form = form_of(request)
    if "token" in form.values:
        login = await _login_from_token(request, form["token"].strip())
    else:
        given = validated(Login, name=form["name"].strip(), password=form["password"])
        login = (await passwords.log_in(database_of(request), given, address_of(request))).token
    response = redirect(_next_path(request))
    cookies.set_login(request, response, login)
    return response


async def _login_from_token(request: Request, token: str) -> str:
    """Opens a login for the token's account, so that the token itself is never kept in a cookie."""
    database, address = database_of(request), address_of(request)
    subject = f"{_TOKEN_GUESSES} from {address}"  # per address, so nobody can lock the operator out
    await database.write(attempts.count_attempt, subject, address)
    caller = await context_of(request).identify(token, address)
    if caller is None:
        raise Unauthenticated("it is wrong, revoked or expired.", field="token")
    if caller.scope is Scope.WORKER:
        raise Forbidden("this is a worker's, and can do nothing but play games.", field="token")
    await database.write(attempts.clear_attempts, subject, address)
    return await database.write(tokens.admin_token_login if caller.admin_token else tokens.login_for, token)


@pages.post("/logout", Access.OPEN)
async def log_out(request: Request) -> Response:
    if token := request.cookies.get(LOGIN_COOKIE):
        await database_of(request).write(tokens.close_login, token)
    response = redirect("/")
    cookies.clear_login(request, response)
    return response


@pages.get("/signup", Access.OPEN)
async def signup_page(request: Request) -> Response:
    passwords.require_open_signup(context_of(request).settings)
    return render(request, "account/signup.html", role=None)


@pages.post("/signup", Access.OPEN, signup_page)
async def sign_up(request: Request) -> Response:
    form, context = form_of(request), context_of(request)
    given = validated(SignUp, name=form["name"].strip(), password=form["password"])
    return await _welcome(
        request, await passwords.sign_up(context.database, context.settings, given, address_of(request))
    )


@pages.get("/invitations/{code}", Access.OPEN)
async def invitation_page(request: Request, code: Name) -> Response:
    try:
        role = await database_of(request).look_up(invitations.role_offered, code)
    except NotFound:
        raise NotFound("This invitation is unknown, used or expired. Ask for a new one.") from None
    return render(request, "account/signup.html", role=role)


@pages.post("/invitations/{code}", Access.OPEN, invitation_page)
async def accept_invitation(request: Request, code: Name) -> Response:
    form = form_of(request)
    given = validated(Acceptance, name=form["name"].strip(), password=form["password"], code=code)
    return await _welcome(request, await passwords.accept_invitation(database_of(request), given))


async def _welcome(request: Request, issued: IssuedToken) -> Response:
    """Logs the new account in, and shows the command for its first worker."""

    def open_login(db: Connection) -> IssuedToken:
        return tokens.open_login(db, accounts.named(db, issued.account)["id"])

    context = context_of(request)
    login = await context.database.write(open_login)
    worker_command = await context.database.read(joining.worker_command, base_url(request), issued.token)
    request.scope["caller"] = await context.identify(login.token, address_of(request))
    request.cookies[LOGIN_COOKIE] = login.token  # this page's forms are sent with the new cookie
    response = render(request, "account/welcome.html", worker_command=worker_command)
    cookies.set_login(request, response, login.token)
    return response
