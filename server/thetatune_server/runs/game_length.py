"""How long a game usually takes at a limit, for runs that have played none yet."""

from thetatune.protocol.game_settings import Limit

MOVES = 60  # for each side, in a usual adjudicated game
CLOCK_USED = 0.85
USUAL_NPS = 1_000_000


def game_seconds(limit: Limit) -> float | None:
    if clock := limit.time_control:
        periods = MOVES / clock.moves if clock.moves else 1
        return 2 * CLOCK_USED * (clock.seconds * periods + (clock.increment + clock.byoyomi) * MOVES)
    if limit.movetime:
        return 2 * MOVES * limit.movetime / 1000
    return limit.nodes and 2 * MOVES * limit.nodes / USUAL_NPS
