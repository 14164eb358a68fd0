"""Tokens, and logins, which are tokens that expire.

Both are long and random, so storing a plain SHA-256 of each is safe.
"""

import hashlib
import hmac
import re
import secrets
import time
from typing import Any

from sqlalchemy import Connection, func, select

from thetatune.protocol.accounts import IssuedToken, Role, Scope, TokenView
from thetatune_server.access.callers import OPERATOR_ID, Caller
from thetatune_server.errors import Conflict, NotFound, Unauthenticated
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import accounts, tokens

LOGIN_SECONDS = 14 * 24 * 3600
MAX_TOKENS = 1000  # an account can have this many named tokens, and as many logins

_CALLER_BY_DIGEST = Prepared(
    select(accounts.c.id, accounts.c.name, accounts.c.role, accounts.c.blocked, accounts.c.maintainer)
    .add_columns(tokens.c.scope, tokens.c.expires_at)
    .join_from(tokens, accounts)
    .where(matches_param(tokens.c.digest), ~accounts.c.disabled)
)
_TOKEN_VIEWS = select(tokens, accounts.c.name.label("account")).join(accounts).order_by(tokens.c.id)


def new_secret() -> str:
    return f"tt_{secrets.token_urlsafe(32)}"


def looks_issued(token: str) -> bool:
    """Whether it has the form of a `new_secret`, signed or not."""
    return re.fullmatch(r"tt_[\w\-]{43}(\.\w{32})?", token) is not None


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def find_caller(db: Connection, token: str) -> Caller | None:
    for account_id, name, role, blocked, maintainer, scope, expires_at in _CALLER_BY_DIGEST.all(
        db, digest=digest(token)
    ):
        if expires_at is None or expires_at > time.time():
            return Caller(account_id, name, Role(role), Scope(scope), bool(blocked), maintainer=bool(maintainer))
    return None


def issue(
    db: Connection, account_id: int, name: str, scope: Scope, seconds: float | None = None, secret: str | None = None
) -> IssuedToken:
    now, secret = time.time(), secret or new_secret()
    db.execute(tokens.delete().where(tokens.c.expires_at < now))
    named = (tokens.c.account_id == account_id, tokens.c.expires_at.is_(None))
    if seconds is None and (db.scalar(select(func.count()).where(*named)) or 0) >= MAX_TOKENS:
        raise Conflict(f"An account can have {MAX_TOKENS:,} tokens. Revoke some first.")
    values: dict[str, Any] = {"account_id": account_id, "name": name, "scope": scope, "digest": digest(secret)}
    db.execute(tokens.insert().values(values | {"created_at": now, "expires_at": seconds and now + seconds}))
    return IssuedToken(
        **db.execute(_TOKEN_VIEWS.where(tokens.c.digest == values["digest"])).mappings().one(), token=secret
    )


def open_login(db: Connection, account_id: int, name: str = "login", secret: str | None = None) -> IssuedToken:
    """Create a login.

    At the limit, the oldest login is ended. Refusing instead would leave the user no way to log in and revoke some.
    """
    logins = select(tokens.c.id).where(tokens.c.account_id == account_id, tokens.c.expires_at.is_not(None))
    db.execute(tokens.delete().where(tokens.c.id.in_(logins.order_by(tokens.c.id.desc()).offset(MAX_TOKENS - 1))))
    return issue(db, account_id, name, Scope.FULL, LOGIN_SECONDS, secret)


def login_for(db: Connection, token: str) -> str:
    """Exchange a token for a login that ends when the token is revoked.

    A token that is already a login is returned as it is, so that a login can't be renewed for ever.
    """
    row = db.execute(tokens.select().where(tokens.c.digest == digest(token))).first()
    if row is None:
        raise Unauthenticated("it has been revoked.", field="token")
    return token if row.expires_at else open_login(db, row.account_id, _login_name(row.id)).token


def admin_token_login(db: Connection, admin_token: str) -> str:
    """Create a login for the admin token.

    The database doesn't store the admin token, so the login is signed with it, and stops working when it changes.
    """
    return open_login(db, OPERATOR_ID, "login by the admin token", _signed(new_secret(), admin_token)).token


def has_stale_signature(token: str, admin_token: str) -> bool:
    """Whether this is a login that was made with an earlier admin token."""
    secret, dot, _ = token.partition(".")
    return bool(dot) and not hmac.compare_digest(digest(token), digest(_signed(secret, admin_token)))


def _signed(secret: str, admin_token: str) -> str:
    return f"{secret}.{hmac.new(digest(admin_token).encode(), digest(secret).encode(), 'sha256').hexdigest()[:32]}"


def _login_name(token_id: int) -> str:
    return f"login by token {token_id}"


def close_login(db: Connection, token: str) -> None:
    db.execute(tokens.delete().where(tokens.c.digest == digest(token), tokens.c.expires_at.is_not(None)))


def close_logins(db: Connection, account_id: int) -> None:
    db.execute(tokens.delete().where(tokens.c.account_id == account_id, tokens.c.expires_at.is_not(None)))


def list_tokens(db: Connection, caller: Caller) -> list[TokenView]:
    """The caller's tokens, or all accounts' tokens if the caller is an admin."""
    shown = _TOKEN_VIEWS if caller.is_admin else _TOKEN_VIEWS.where(tokens.c.account_id == caller.account_id)
    live = shown.where(tokens.c.expires_at.is_(None) | (tokens.c.expires_at > time.time()))
    return [TokenView(**row) for row in db.execute(live).mappings()]


def revoke(db: Connection, caller: Caller, token_id: int) -> None:
    delete = tokens.delete().where(tokens.c.id == token_id)
    if not db.execute(delete if caller.is_admin else delete.where(tokens.c.account_id == caller.account_id)).rowcount:
        raise NotFound(f"You have no token {token_id}.")
    db.execute(tokens.delete().where(tokens.c.name == _login_name(token_id), tokens.c.expires_at.is_not(None)))
