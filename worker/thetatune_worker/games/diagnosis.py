"""Notices from a run's first games that its engine can't play it, and says why."""

from collections import Counter

from thetatune.games import FaultReason
from thetatune.protocol.game_settings import Limit
from thetatune.protocol.leases import Fault
from thetatune_worker.games.pool import PlayedPair

FIRST_GAMES = 10

_LOSSES = {
    FaultReason.CRASH: "crashes",
    FaultReason.HANG: "hangs",
    FaultReason.ILLEGAL_MOVE: "illegal moves",
    FaultReason.TIME: "time",
}


class EarlyFaultCheck:
    def __init__(self) -> None:
        self.games = 0
        self._faults: list[Fault] = []
        self._limit: Limit | None = None
        self._reported = False

    def add(self, played: PlayedPair) -> str | None:
        """Count a pair. Return the diagnosis once, as soon as most of the first ten games are sure to be faults."""
        if self._reported or self.games >= FIRST_GAMES:
            return None
        self.games += 2
        self._faults += played.faults
        self._limit = played.pair.setup.limit
        self._reported = 2 * len(self._faults) > FIRST_GAMES
        return self.diagnosis() if self._reported else None

    def diagnosis(self) -> str | None:
        """If most of the games so far were faults, explain why."""
        if self._limit is None or 2 * len(self._faults) <= self.games:
            return None
        reason = Counter(fault.reason for fault in self._faults).most_common(1)[0][0]
        example = next(fault for fault in self._faults if fault.reason is reason)
        summary, _, stderr = example.detail.partition("\n")
        count = f"{len(self._faults)} of the first {self.games} games were faults"
        advice = _advice(reason, summary, self._limit)
        return f"{count}, mostly lost to {_LOSSES[reason]}: {summary} {advice}\n{stderr}".strip()


def _advice(reason: FaultReason, summary: str, limit: Limit) -> str:
    others = "a depth or a time control" if limit.nodes else "nodes or a time control" if limit.depth else "a depth"
    if reason is FaultReason.HANG and "ignores `go" in summary:
        return f"Limit it by {others} instead."
    if reason is FaultReason.HANG and not limit.is_timed:
        command = "go nodes" if limit.nodes else "go depth"
        return f"If it ignores `{command}`, limit it by {others}. If it is only slow, raise --hang-seconds."
    if reason in (FaultReason.TIME, FaultReason.HANG) and limit.movetime:
        return "Give it a wider --margin, or play fewer games at once. If it ignores `go movetime`, use --tc."
    if reason in (FaultReason.TIME, FaultReason.HANG):
        return "Give it more time or a wider --margin, or play fewer games at once."
    if reason is FaultReason.ILLEGAL_MOVE and limit.nodes:
        return f"Some engines find no move in {limit}: allow more, or limit it by {others}."
    if reason is FaultReason.ILLEGAL_MOVE:
        return "Check that it plays this variant and reads these openings; `thetatune match --uci-log` shows all."
    return "Check its options and the parameters' bounds; `thetatune match --uci-log` shows what it was sent."
