"""The page where users manage their own tokens and password."""

from fastapi import Request, Response

from thetatune.protocol.accounts import IssuedToken, NewToken, PasswordChange, Scope
from thetatune_server.access import accounts, passwords, tokens
from thetatune_server.access.callers import OPERATOR_ID, Access
from thetatune_server.dashboard import cookies
from thetatune_server.dashboard.forms.form import form_of, validated
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.dashboard.routing import Pages
from thetatune_server.queries import joining
from thetatune_server.web.context import address_of, base_url, caller_of, database_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Id

pages = Pages()


async def _show(request: Request, issued: IssuedToken | None) -> Response:
    database, caller, worker_command = database_of(request), caller_of(request), None
    if issued and issued.scope is Scope.WORKER:
        worker_command = await database.read(joining.worker_command, base_url(request), issued.token)
    if issued:  # a new token is shown only once, so its page is never refused
        listed = await database.read(tokens.list_tokens, caller)
    else:
        listed = await rate_limited_read(request, tokens.list_tokens, caller)
    return render(
        request,
        "account/settings.html",
        tokens=listed,
        issued=issued,
        worker_command=worker_command,
        has_password=caller.account_id != OPERATOR_ID,
    )


@pages.get("/account", Access.ACCOUNT)
@pages.get("/tokens", Access.ACCOUNT)
async def account_page(request: Request) -> Response:
    return await _show(request, None)


@pages.post("/tokens", Access.ACCOUNT, account_page)
async def create_token(request: Request) -> Response:
    form = form_of(request)
    asked = validated(NewToken, name=form["name"].strip(), scope=form.text("scope"), account=form.text("account"))
    issued = await database_of(request).write(accounts.issue_token, caller_of(request), asked)
    form.values.clear()
    return await _show(request, issued)


@pages.post("/tokens/{token_id}/revoke", Access.ACCOUNT)
async def revoke_token(request: Request, token_id: Id) -> Response:
    await database_of(request).write(tokens.revoke, caller_of(request), token_id)
    return redirect("/account")


@pages.post("/account", Access.ACCOUNT, account_page)
async def change_password(request: Request) -> Response:
    form = form_of(request)
    change = validated(PasswordChange, old=form["old"], new=form["new"])
    await passwords.change_password(database_of(request), caller_of(request), change, address_of(request))
    response = redirect("/login?changed")
    cookies.clear_login(request, response)
    return response
