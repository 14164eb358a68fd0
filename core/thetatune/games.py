"""Terms about games that the worker and the server share."""

from enum import StrEnum


class FaultReason(StrEnum):
    """Why a game was forfeited. The ledger stores each member's index, so add new ones last."""

    CRASH = "crash"
    HANG = "hang"
    ILLEGAL_MOVE = "illegal_move"
    TIME = "time"
