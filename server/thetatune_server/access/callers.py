"""Who a request is from."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from thetatune.protocol.accounts import Role, Scope
from thetatune_server.errors import Forbidden, Unauthenticated

OPERATOR_ID = 1  # the account of the admin token, made by the first migration


class TunerLimits(NamedTuple):
    """The most that the operator lets a tuner ask for, or None for no limit."""

    priority: int | None = None
    weight: float | None = None
    active_runs: int | None = None
    only_approved_runs: bool = False


NO_LIMITS = TunerLimits()


@dataclass(frozen=True)
class Caller:
    account_id: int
    name: str
    role: Role
    scope: Scope = Scope.FULL
    blocked: bool = False
    admin_token: bool = False  # its workers are never blocked or limited
    limits: TunerLimits = NO_LIMITS
    maintainer: bool = False  # the account's flag; ask `is_maintainer`

    @property
    def is_admin(self) -> bool:
        return self.role is Role.ADMIN and self.scope is Scope.FULL

    @property
    def may_launch(self) -> bool:
        return self.role is not Role.VOLUNTEER and self.scope is Scope.FULL

    @property
    def is_maintainer(self) -> bool:
        return self.is_admin or (self.maintainer and self.may_launch)

    @property
    def needs_approval(self) -> bool:
        return self.limits.only_approved_runs and not self.is_maintainer

    def controls(self, owner_id: int) -> bool:
        """Whether it may pause, resume, stop and reprioritise that account's runs."""
        return self.is_maintainer or self.manages(owner_id)

    def manages(self, owner_id: int) -> bool:
        return self.is_admin or (self.may_launch and self.account_id == owner_id)


OPERATOR = Caller(OPERATOR_ID, "operator", Role.ADMIN, admin_token=True)


class Access(Enum):
    """The credential that a route requires."""

    OPEN = auto()  # nothing, even on a private server
    READ = auto()  # nothing, unless the server is private
    WORK = auto()  # any token
    ACCOUNT = auto()  # a login or a full token
    TUNE = auto()
    MAINTAIN = auto()
    ADMIN = auto()


def needs_credential(access: Access, private: bool) -> bool:
    return private if access is Access.READ else access is not Access.OPEN


def authorise(caller: Caller | None, access: Access, private: bool) -> None:
    if not needs_credential(access, private):
        return
    if caller is None:
        raise Unauthenticated("This needs a token. Send it as `Authorization: Bearer TOKEN`.")
    if access is Access.WORK:
        return
    if caller.scope is Scope.WORKER:
        raise Forbidden("This token is a worker's, and can do nothing but play games.")
    if access is Access.TUNE and not caller.may_launch:
        raise Forbidden("Only tuners and admins may do this.")
    if access is Access.MAINTAIN and not caller.is_maintainer:
        raise Forbidden("Only maintainers and admins may do this.")
    if access is Access.ADMIN and not caller.is_admin:
        raise Forbidden("Only admins may do this.")
