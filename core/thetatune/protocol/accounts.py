"""Accounts, tokens and invitations."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, TypeAlias

from pydantic import Field, StringConstraints

from thetatune.protocol.compatibility import Open, new_field
from thetatune.protocol.fields import LenientModel, Line, Name, Number, StrictModel

AccountName: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.\-]{0,39}$")]
Password: TypeAlias = Annotated[Line, StringConstraints(min_length=8)]


class Role(StrEnum):
    ADMIN = "admin"
    TUNER = "tuner"  # launches and manages their own runs
    VOLUNTEER = "volunteer"  # plays games


class Scope(StrEnum):
    FULL = "full"  # all that the account may do
    WORKER = "worker"  # lease pairs and report them, and nothing else


class Login(StrictModel):
    name: Name
    password: Line


class SignUp(StrictModel):
    name: AccountName
    password: Password


class NewAccount(SignUp):
    role: Role = Role.VOLUNTEER
    maintainer: bool = new_field(False)  # a tuner who approves runs, and may pause, stop and reprioritise anyone's


class Acceptance(SignUp):
    code: Name  # the last part of an invitation's link


class AccountChanges(StrictModel):
    role: Role | None = None
    password: Password | None = None
    disabled: bool | None = None
    maintainer: bool | None = new_field(None)  # a change of role ends it, unless it is given again


class PasswordChange(StrictModel):
    old: Line
    new: Password


class NewToken(StrictModel):
    name: Name
    scope: Scope = Scope.WORKER
    account: Name | None = None  # whose token it is; only an admin may name another account


class NewInvitation(StrictModel):
    role: Role = Role.VOLUNTEER
    days: Annotated[Number, Field(gt=0, le=365)] = 7


class AccountView(LenientModel):
    name: str
    role: Open[Role]
    disabled: bool
    blocked: bool  # its workers get no pairs
    created_at: datetime
    maintainer: bool = False  # an admin has a maintainer's rights without it


class TokenView(LenientModel):
    id: int
    account: str
    name: str
    scope: Open[Scope]
    created_at: datetime
    expires_at: datetime | None


class IssuedToken(TokenView):
    token: str  # shown only in this reply


class InvitationView(LenientModel):
    id: int
    role: Open[Role]
    expires_at: datetime


class IssuedInvitation(InvitationView):
    code: str
    link: str
