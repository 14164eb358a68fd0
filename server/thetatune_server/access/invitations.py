"""Links that let one person make an account."""

import time

from sqlalchemy import Connection, select

from thetatune.protocol.accounts import InvitationView, IssuedInvitation, IssuedToken, NewInvitation, Role
from thetatune_server.access import accounts
from thetatune_server.access.tokens import digest, new_secret
from thetatune_server.errors import NotFound
from thetatune_server.storage.schema import invitations

_INVALID_CODE = "this invitation is unknown, used or expired. Ask for a new one."


def invite(db: Connection, request: NewInvitation, base_url: str) -> IssuedInvitation:
    code, now = new_secret(), time.time()
    db.execute(invitations.delete().where(invitations.c.expires_at < now))
    insert = invitations.insert().values(role=request.role, digest=digest(code), expires_at=now + request.days * 86400)
    row = db.execute(insert.returning(invitations)).mappings().one()
    return IssuedInvitation(**row, code=code, link=f"{base_url}/invitations/{code}")


def list_open(db: Connection) -> list[InvitationView]:
    query = invitations.select().where(invitations.c.expires_at > time.time()).order_by(invitations.c.id)
    return [InvitationView(**row) for row in db.execute(query).mappings()]


def revoke(db: Connection, invitation_id: int) -> None:
    if not db.execute(invitations.delete().where(invitations.c.id == invitation_id)).rowcount:
        raise NotFound(f"There is no invitation {invitation_id}.")


def role_offered(db: Connection, code: str) -> Role:
    valid = (invitations.c.digest == digest(code), invitations.c.expires_at > time.time())
    if (role := db.scalar(select(invitations.c.role).where(*valid))) is None:
        raise NotFound(_INVALID_CODE, field="code")
    return Role(role)


def accept(db: Connection, code: str, name: str, password_hash: str) -> IssuedToken:
    role = role_offered(db, code)
    if not db.execute(invitations.delete().where(invitations.c.digest == digest(code))).rowcount:
        raise NotFound(_INVALID_CODE, field="code")  # someone else used it a moment ago
    return accounts.create_with_token(db, name, password_hash, role)
