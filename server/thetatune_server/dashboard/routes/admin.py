"""Accounts and invitations, for admins."""

from fastapi import Request, Response

from thetatune.protocol.accounts import AccountChanges, IssuedInvitation, NewAccount, NewInvitation
from thetatune.protocol.fields import Name
from thetatune_server.access import accounts, invitations, passwords
from thetatune_server.access.callers import OPERATOR, Access
from thetatune_server.dashboard.forms.form import form_of, validated
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.dashboard.routing import Pages
from thetatune_server.web.context import base_url, database_of
from thetatune_server.web.routing import Id

pages = Pages()


async def _show(request: Request, issued: IssuedInvitation | None) -> Response:
    database = database_of(request)
    listed, invited = await database.read(accounts.list_accounts), await database.read(invitations.list_open)
    return render(
        request, "account/admin.html", accounts=listed, invitations=invited, issued=issued, operator=OPERATOR.name
    )


@pages.get("/accounts", Access.ADMIN)
@pages.get("/invitations", Access.ADMIN)
async def accounts_page(request: Request) -> Response:
    return await _show(request, None)


@pages.post("/accounts", Access.ADMIN, accounts_page)
async def create_account(request: Request) -> Response:
    form = form_of(request)
    rights = {"role": form.text("role"), "maintainer": bool(form["maintainer"])}
    asked = validated(NewAccount, name=form["name"].strip(), password=form["password"], **rights)
    await passwords.create_account(database_of(request), asked)
    return redirect("/accounts")


@pages.get("/accounts/{name}", Access.ADMIN)
async def account_form(request: Request, name: Name) -> Response:
    account = await database_of(request).look_up(accounts.view, name)
    flags = {"disabled": account.disabled or None, "maintainer": account.maintainer or None}
    form_of(request).prefill({"role": account.role, **flags})
    return render(request, "account/edit.html", account=account)


@pages.post("/accounts/{name}", Access.ADMIN, account_form)
async def change_account(request: Request, name: Name) -> Response:
    form = form_of(request)
    given = {"role": form.text("role"), "password": form["password"] or None}
    flags = {flag: bool(form[flag]) for flag in ("disabled", "maintainer")}
    await passwords.change_account(database_of(request), name, validated(AccountChanges, **given, **flags))
    return redirect("/accounts")


@pages.post("/invitations", Access.ADMIN, accounts_page)
async def invite(request: Request) -> Response:
    form = form_of(request)
    asked = validated(NewInvitation, role=form.text("role"), days=form.number("days"))
    return await _show(request, await database_of(request).write(invitations.invite, asked, base_url(request)))


@pages.post("/invitations/{invitation_id}/revoke", Access.ADMIN)
async def revoke_invitation(request: Request, invitation_id: Id) -> Response:
    await database_of(request).write(invitations.revoke, invitation_id)
    return redirect("/accounts")
