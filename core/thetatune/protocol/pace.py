"""The rules of the pace that a worker and the server share. docs/protocol.md explains the pace."""

import math

PACE_HEADER = "Thetatune-Pace"  # the pace in seconds, on every reply that has one; such a server has `POST /sync`
MAX_PACE_SECONDS = 6 * 3600.0
SPREAD = 1.1  # a worker waits for between one pace and this many, so that workers that came together drift apart
_MARGIN = 1.2  # for that spread, and for pairs that are quicker than usual
_NEGLIGIBLE_PAIRS = 0.05


def pairs_for_pace(pace_seconds: float, slots: int, pair_seconds: float) -> int:
    """How many pairs must be waiting after a request, for `slots` games at once to go on until the next."""
    pairs = slots * pace_seconds / pair_seconds if pair_seconds > 0 else 0.0
    return math.ceil(_MARGIN * pairs) if pairs >= _NEGLIGIBLE_PAIRS else 0
