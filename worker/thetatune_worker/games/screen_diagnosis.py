"""Notices that an engine can't play a screen at all. The faults of one change are for the server to find."""

from thetatune_worker.games.diagnosis import EarlyFaultCheck
from thetatune_worker.games.pool import PlayedPair

FIRST_PAIRS = 16


class ScreenFaultCheck(EarlyFaultCheck):
    """A faulty change is on for one side only. So the engine is to blame only if both sides fail, pair after pair."""

    def __init__(self) -> None:
        super().__init__()
        self._pairs = 0
        self._both_always_failed = True

    def add(self, played: PlayedPair) -> str | None:
        self._pairs += 1
        self._both_always_failed &= len({forfeit.side for forfeit in played.forfeits if forfeit}) == 2
        super().add(played)
        return self.diagnosis() if self._pairs == FIRST_PAIRS and self._both_always_failed else None
