"""Accounts and their roles."""

import time
from typing import Any

from sqlalchemy import Connection, RowMapping

from thetatune.protocol.accounts import AccountChanges, AccountView, IssuedToken, NewToken, Role, Scope
from thetatune_server.access import tokens
from thetatune_server.access.callers import OPERATOR_ID, Caller
from thetatune_server.errors import Conflict, Forbidden, Invalid, NotFound
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.schema import accounts


def find(db: Connection, name: str) -> RowMapping | None:
    return db.execute(accounts.select().where(accounts.c.name_key == name.lower())).mappings().first()


def named(db: Connection, name: str) -> RowMapping:
    if (account := find(db, name)) is None:
        raise NotFound(f'There is no account "{name}".')
    return account


def view(db: Connection, name: str) -> AccountView:
    return AccountView(**named(db, name))


def list_accounts(db: Connection) -> list[AccountView]:
    return [AccountView(**row) for row in db.execute(accounts.select().order_by(accounts.c.name_key)).mappings()]


def create(db: Connection, name: str, password_hash: str, role: Role, maintainer: bool = False) -> AccountView:
    _require_role_to_maintain(role, maintainer)
    values = {"name": name, "name_key": name.lower(), "role": role, "password_hash": password_hash}
    flags = {"disabled": False, "blocked": False, "maintainer": maintainer}
    if insert_new(db, accounts, **values, **flags, created_at=time.time()) is None:
        raise Conflict(f'"{name}" is taken. Choose another.', field="name")
    return view(db, name)


def _require_role_to_maintain(role: str, maintainer: bool | None) -> None:
    if maintainer and role == Role.VOLUNTEER:
        raise Invalid("a volunteer can't be a maintainer. Give the account the role tuner.", field="maintainer")


def create_with_token(db: Connection, name: str, password_hash: str, role: Role) -> IssuedToken:
    """Create an account, and return a token for its first worker."""
    create(db, name, password_hash, role)
    return tokens.issue(db, named(db, name)["id"], "worker", Scope.WORKER)


def change(db: Connection, name: str, changes: AccountChanges, password_hash: str | None) -> AccountView:
    account = named(db, name)
    if account["id"] == OPERATOR_ID:
        raise Conflict(f"\"{name}\" is the admin token's account, and can't be changed.")
    values: dict[str, Any] = changes.model_dump(exclude_none=True, exclude={"password"})
    _require_role_to_maintain(changes.role or account["role"], changes.maintainer)
    if changes.role not in (None, account["role"]):
        values.setdefault("maintainer", False)
    if password_hash:
        values["password_hash"] = password_hash
        tokens.close_logins(db, account["id"])
    if values:
        db.execute(accounts.update().where(accounts.c.id == account["id"]).values(values))
    return view(db, name)


def issue_token(db: Connection, caller: Caller, request: NewToken) -> IssuedToken:
    name = request.account or caller.name
    if name.lower() != caller.name.lower() and not caller.is_admin:
        raise Forbidden("only admins may make tokens for others.", field="account")
    return tokens.issue(db, named(db, name)["id"], request.name, request.scope)
