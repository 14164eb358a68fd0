"""Tokens and logins. They are long and random, so a plain SHA-256 is all that needs to be stored."""

import hashlib
import secrets
import time
from typing import Any

from sqlalchemy import Connection, func, select

from thetatune.protocol.accounts import IssuedToken, Role, Scope, TokenView
from thetatune_server.access.callers import Caller
from thetatune_server.refusals import Conflict, NotFound
from thetatune_server.storage.prepared import Prepared, given
from thetatune_server.storage.schema import accounts, tokens

LOGIN_SECONDS = 14 * 24 * 3600
MAX_TOKENS = 1000  # for one account; it can have as many logins

_HOLDER = Prepared(
    select(accounts.c.id, accounts.c.name, accounts.c.role, accounts.c.blocked, tokens.c.scope, tokens.c.expires_at)
    .join_from(tokens, accounts)
    .where(given(tokens.c.digest), ~accounts.c.disabled)
)
_SHOWN = select(tokens, accounts.c.name.label("account")).join(accounts).order_by(tokens.c.id)


def new_secret() -> str:
    return f"tt_{secrets.token_urlsafe(32)}"


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def holder(db: Connection, token: str) -> Caller | None:
    for account_id, name, role, blocked, scope, expires_at in _HOLDER.all(db, digest=digest(token)):
        if expires_at is None or expires_at > time.time():
            return Caller(account_id, name, Role(role), Scope(scope), bool(blocked))
    return None


def issue(db: Connection, account_id: int, name: str, scope: Scope, seconds: float | None = None) -> IssuedToken:
    now, secret = time.time(), new_secret()
    db.execute(tokens.delete().where(tokens.c.expires_at < now))
    named = (tokens.c.account_id == account_id, tokens.c.expires_at.is_(None))
    if seconds is None and (db.scalar(select(func.count()).where(*named)) or 0) >= MAX_TOKENS:
        raise Conflict(f"An account can have {MAX_TOKENS:,} tokens. Revoke some first.")
    values: dict[str, Any] = {"account_id": account_id, "name": name, "scope": scope, "digest": digest(secret)}
    db.execute(tokens.insert().values(values | {"created_at": now, "expires_at": seconds and now + seconds}))
    return IssuedToken(**db.execute(_SHOWN.where(tokens.c.digest == values["digest"])).mappings().one(), token=secret)


def open_login(db: Connection, account_id: int) -> IssuedToken:
    """One too many ends the oldest. A refusal would leave no way to get in and revoke some."""
    logins = select(tokens.c.id).where(tokens.c.account_id == account_id, tokens.c.expires_at.is_not(None))
    db.execute(tokens.delete().where(tokens.c.id.in_(logins.order_by(tokens.c.id.desc()).offset(MAX_TOKENS - 1))))
    return issue(db, account_id, "login", Scope.FULL, LOGIN_SECONDS)


def close_login(db: Connection, token: str) -> None:
    db.execute(tokens.delete().where(tokens.c.digest == digest(token), tokens.c.expires_at.is_not(None)))


def close_logins(db: Connection, account_id: int) -> None:
    db.execute(tokens.delete().where(tokens.c.account_id == account_id, tokens.c.expires_at.is_not(None)))


def list_tokens(db: Connection, caller: Caller) -> list[TokenView]:
    """One's own, or everybody's for an admin."""
    shown = _SHOWN if caller.is_admin else _SHOWN.where(tokens.c.account_id == caller.account_id)
    live = shown.where(tokens.c.expires_at.is_(None) | (tokens.c.expires_at > time.time()))
    return [TokenView(**row) for row in db.execute(live).mappings()]


def revoke(db: Connection, caller: Caller, token_id: int) -> None:
    delete = tokens.delete().where(tokens.c.id == token_id)
    if not db.execute(delete if caller.is_admin else delete.where(tokens.c.account_id == caller.account_id)).rowcount:
        raise NotFound(f"You have no token {token_id}.")
