"""Routes for accounts, tokens and invitations."""

from fastapi import Request

from thetatune.protocol.accounts import (
    Acceptance,
    AccountChanges,
    AccountView,
    InvitationView,
    IssuedInvitation,
    IssuedToken,
    Login,
    NewAccount,
    NewInvitation,
    NewToken,
    PasswordChange,
    SignUp,
    TokenView,
)
from thetatune.protocol.fields import Name
from thetatune_server.access import accounts, invitations, passwords, tokens
from thetatune_server.access.callers import Access
from thetatune_server.web.context import address_of, base_url, caller_of, context_of, database_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Id, Routes

routes = Routes("accounts")


@routes.add("POST", "/login", Access.OPEN)
async def log_in(request: Request, body: Login) -> IssuedToken:
    """Returns a token with all the account's rights, valid for 14 days."""
    return await passwords.log_in(database_of(request), body, address_of(request))


@routes.add("POST", "/signup", Access.OPEN, status_code=201)
async def sign_up(request: Request, body: SignUp) -> IssuedToken:
    """Creates a volunteer's account, and returns a token for its workers. Sign-up must be open on this server."""
    return await passwords.sign_up(database_of(request), context_of(request).settings, body, address_of(request))


@routes.add("POST", "/invitations/accept", Access.OPEN, status_code=201)
async def accept_invitation(request: Request, body: Acceptance) -> IssuedToken:
    """Creates the invited account, and returns a token for its workers."""
    return await passwords.accept_invitation(database_of(request), body)


@routes.add("GET", "/me", Access.ACCOUNT)
async def show_own_account(request: Request) -> AccountView:
    return await database_of(request).look_up(accounts.view, caller_of(request).name)


@routes.add("POST", "/me/password", Access.ACCOUNT)
async def change_own_password(request: Request, body: PasswordChange) -> AccountView:
    return await passwords.change_password(database_of(request), caller_of(request), body, address_of(request))


@routes.add("GET", "/accounts", Access.ADMIN)
async def list_accounts(request: Request) -> list[AccountView]:
    return await database_of(request).read(accounts.list_accounts)


@routes.add("POST", "/accounts", Access.ADMIN, status_code=201)
async def create_account(request: Request, body: NewAccount) -> AccountView:
    return await passwords.create_account(database_of(request), body)


@routes.add("PATCH", "/accounts/{name}", Access.ADMIN)
async def change_account(request: Request, name: Name, body: AccountChanges) -> AccountView:
    return await passwords.change_account(database_of(request), name, body)


@routes.add("GET", "/tokens", Access.ACCOUNT)
async def list_tokens(request: Request) -> list[TokenView]:
    """The caller's tokens, or all accounts' tokens if the caller is an admin."""
    return await rate_limited_read(request, tokens.list_tokens, caller_of(request))


@routes.add("POST", "/tokens", Access.ACCOUNT, status_code=201)
async def create_token(request: Request, body: NewToken) -> IssuedToken:
    return await database_of(request).write(accounts.issue_token, caller_of(request), body)


@routes.add("DELETE", "/tokens/{token_id}", Access.ACCOUNT, status_code=204)
async def revoke_token(request: Request, token_id: Id) -> None:
    await database_of(request).write(tokens.revoke, caller_of(request), token_id)


@routes.add("GET", "/invitations", Access.ADMIN)
async def list_invitations(request: Request) -> list[InvitationView]:
    return await database_of(request).read(invitations.list_open)


@routes.add("POST", "/invitations", Access.ADMIN, status_code=201)
async def create_invitation(request: Request, body: NewInvitation | None = None) -> IssuedInvitation:
    return await database_of(request).write(invitations.invite, body or NewInvitation(), base_url(request))


@routes.add("DELETE", "/invitations/{invitation_id}", Access.ADMIN, status_code=204)
async def revoke_invitation(request: Request, invitation_id: Id) -> None:
    await database_of(request).write(invitations.revoke, invitation_id)
