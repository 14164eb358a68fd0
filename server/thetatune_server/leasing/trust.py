"""How many pairs a worker is trusted with, so that one which never reports can't hold a run up."""

from enum import Enum, auto

from thetatune_server.access.callers import Caller

MAX_LOST_LEASES = 3  # in a row, with no result between


class Trust(Enum):
    """A worker's standing in one run."""

    PROVEN = auto()  # it has a result in the run, or uses the admin token
    UNPROVEN = auto()  # it has no result yet, and is held to the quotas below
    UNRELIABLE = auto()  # it keeps losing leases, and gets one pair at a time until its next result


def trust_in(caller: Caller, results: int, lost_leases: int) -> Trust:
    """`results` counts the tune's pairs and its verifications'."""
    if caller.admin_token:
        return Trust.PROVEN
    if lost_leases >= MAX_LOST_LEASES:
        return Trust.UNRELIABLE
    return Trust.PROVEN if results else Trust.UNPROVEN


def unproven_worker_quota(most_pairs_out: int) -> int:
    return max(1, most_pairs_out // 4)


def unproven_account_quota(most_pairs_out: int) -> int:
    """For all of an account's unproven workers together, since anyone can make up more names."""
    return max(1, most_pairs_out * 3 // 4)
