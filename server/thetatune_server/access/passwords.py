"""Operations that take a password. argon2 is slow by design, so hashes run one at a time, outside transactions."""

from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from thetatune.protocol.accounts import (
    Acceptance,
    AccountChanges,
    AccountView,
    IssuedToken,
    Login,
    NewAccount,
    PasswordChange,
    Role,
    SignUp,
)
from thetatune_server.access import accounts, attempts, invitations, tokens
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Forbidden, Unauthenticated
from thetatune_server.executors import for_passwords
from thetatune_server.settings import Settings
from thetatune_server.storage.database import Database

_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)  # OWASP's argon2id setting


async def log_in(database: Database, login: Login, address: str) -> IssuedToken:
    return await database.write(tokens.open_login, await _authenticate(database, login, address))


def require_open_signup(settings: Settings) -> None:
    if not settings.open_signup:
        raise Forbidden("Sign-up is closed on this server. Ask its admin for an invitation.")


async def sign_up(database: Database, settings: Settings, request: SignUp, address: str) -> IssuedToken:
    require_open_signup(settings)
    await database.write(attempts.count_attempt, f"sign-up of {request.name}", address)
    return await database.write(accounts.create_with_token, request.name, await _hash(request.password), Role.VOLUNTEER)


async def accept_invitation(database: Database, request: Acceptance) -> IssuedToken:
    await database.look_up(invitations.role_offered, request.code)
    return await database.write(invitations.accept, request.code, request.name, await _hash(request.password))


async def create_account(database: Database, request: NewAccount) -> AccountView:
    password_hash = await _hash(request.password)
    return await database.write(accounts.create, request.name, password_hash, request.role, request.maintainer)


async def change_account(database: Database, name: str, changes: AccountChanges) -> AccountView:
    password_hash = await _hash(changes.password) if changes.password else None
    return await database.write(accounts.change, name, changes, password_hash)


async def change_password(database: Database, caller: Caller, change: PasswordChange, address: str) -> AccountView:
    """Change the password and end the account's logins. Its named tokens keep working."""
    try:
        await _authenticate(database, Login(name=caller.name, password=change.old), address)
    except Unauthenticated:
        raise Forbidden("this is not your present password.", field="old") from None
    return await change_account(database, caller.name, AccountChanges(password=change.new))


async def _authenticate(database: Database, login: Login, address: str) -> int:
    subject = f"login of {login.name.lower()}"
    await database.write(attempts.count_attempt, subject, address)
    account = await database.look_up(accounts.find, login.name)
    stored = account["password_hash"] if account else None
    matches = await for_passwords.run(_matches, stored, login.password)
    if not matches or account is None or account["disabled"]:
        raise Unauthenticated("The name or the password is wrong.")
    await database.write(attempts.clear_attempts, subject, address)
    return int(account["id"])


async def _hash(password: str) -> str:
    return await for_passwords.run(_hasher.hash, password)


def _matches(stored: str | None, password: str) -> bool:
    try:
        return _hasher.verify(stored or _dummy_hash(), password)
    except VerificationError:
        return False


@cache
def _dummy_hash() -> str:
    """Verified in place of a missing hash, so that an unknown name takes as long as a wrong password."""
    return _hasher.hash(tokens.new_secret())
