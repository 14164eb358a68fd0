"""One search: its `go` command, its result, and the detection of a hang."""

from collections.abc import Callable
from typing import NamedTuple

from thetatune.games import FaultReason
from thetatune.variants.base import Score
from thetatune_worker.engine.process import EngineFault

_BUSY_FACTOR = 4  # an engine that is using the CPU may go this many times as long without progress
# An iteration may take this many times as long as all earlier ones together, or as the slowest move so far.
_ITERATION_GROWTH = 10


class Search(NamedTuple):
    go: bytes  # the command
    seconds: float | None = None  # the time left on the clock, plus the margin
    nodes: int | None = None
    depth: int | None = None


class SearchResult(NamedTuple):
    move: bytes
    score: Score | None
    seconds: float
    nodes: int  # 0 unless the search was asked to count them


class HangDetector:
    """Tells a slow search from one that will never end, for searches without a clock."""

    def __init__(self, search: Search, hang_seconds: float, slowest: float, cpu_seconds: Callable[[], float]) -> None:
        self._search = search
        self._hang_seconds = hang_seconds
        self._slowest = slowest
        self._cpu_seconds = cpu_seconds
        self._progress = 0
        self._progress_at = 0.0
        self._cpu: float | None = None
        self._cpu_at = 0.0

    def check(self, elapsed: float, depth: int, nodes: int) -> None:
        """Raise `EngineFault` if the search has hung, given the depth and the nodes that it last reported."""
        search = self._search
        # Be generous: engines check their limit only now and then, and some always finish their first iterations.
        if search.nodes is not None and nodes > 10 * search.nodes + 50_000 and elapsed > 1:
            raise _ignores("go nodes", f"{nodes:,} nodes where {search.nodes:,} were allowed")
        if search.depth is not None and depth > search.depth + 8 and elapsed > 1:
            raise _ignores("go depth", f"depth {depth} where {search.depth} was allowed")
        if (progress := nodes if search.depth is None else depth) > self._progress:
            self._progress, self._progress_at = progress, elapsed
        stalled = elapsed - self._progress_at
        if stalled < self._hang_seconds / 2:
            self._cpu = None
            return
        if self._cpu is None or elapsed - self._cpu_at >= self._hang_seconds / 2:
            before, self._cpu = self._cpu, self._cpu_seconds()
            busy = before is None or self._cpu - before > 0.01 * (elapsed - self._cpu_at)
            self._cpu_at = elapsed
            timeout = max(self._hang_seconds, _ITERATION_GROWTH * self._slowest)
            if busy:
                timeout = max(
                    _BUSY_FACTOR * self._hang_seconds, _ITERATION_GROWTH * max(self._slowest, self._progress_at)
                )
            if stalled >= timeout:
                doing = "computed" if busy else "sat idle"
                raise EngineFault(FaultReason.HANG, f"{doing} for {stalled:.0f} s without a move or any progress")


def _ignores(command: str, evidence: str) -> EngineFault:
    return EngineFault(FaultReason.HANG, f"ignores `{command}`: it was still searching at {evidence}")
