"""The words that worker and server share about games."""

from enum import StrEnum


class FaultReason(StrEnum):
    """Why a game was lost other than over the board. The ledger stores the position, so add new ones last."""

    CRASH = "crash"
    HANG = "hang"
    ILLEGAL_MOVE = "illegal_move"
    TIME = "time"
