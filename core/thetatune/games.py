"""Terms about games that the worker and the server share."""

from enum import StrEnum

REFEREE_BOOK = "referee"  # in place of a variant, for a book whose lines go to a referee as they stand


class FaultReason(StrEnum):
    """Why a game was forfeited. The ledger stores each member's index, so add new ones last."""

    CRASH = "crash"
    HANG = "hang"
    ILLEGAL_MOVE = "illegal_move"
    TIME = "time"
