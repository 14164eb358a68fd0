"""How much an engine may think: a depth, a node count, or what is left on its clock."""

from dataclasses import dataclass

from thetatune_worker.engine.search import Answer, Search


@dataclass(frozen=True)
class SearchLimit:
    """One side's limit, with its time already scaled to this machine."""

    depth: int | None = None
    nodes: int | None = None
    seconds: float = 0.0
    increment: float = 0.0
    moves: int | None = None  # the clock gains `seconds` again after this many moves
    margin: float = 0.0
    nodes_per_second: float = 0.0  # `nodestime`: the engine's clock runs on nodes, so ours must too

    @property
    def timed(self) -> bool:
        return self.depth is None and self.nodes is None


class Clock:
    def __init__(self, allowance: SearchLimit) -> None:
        self.allowance = allowance
        self.counts_nodes = allowance.timed and allowance.nodes_per_second > 0
        self._left = allowance.seconds or allowance.increment
        self._moves_to_go = allowance.moves
        self._fixed: Search | None = None
        if allowance.depth is not None:
            self._fixed = Search(b"go depth %d" % allowance.depth, depth=allowance.depth)
        elif allowance.nodes is not None:
            self._fixed = Search(b"go nodes %d" % allowance.nodes, nodes=allowance.nodes)

    def search(self, white: "Clock", black: "Clock") -> Search:
        if self._fixed is not None:
            return self._fixed
        allowance = self.allowance
        go = b"go wtime %d btime %d" % (_milliseconds(white._left), _milliseconds(black._left))
        if allowance.increment:
            go += b" winc %d binc %d" % (
                _milliseconds(white.allowance.increment),
                _milliseconds(black.allowance.increment),
            )
        if self._moves_to_go is not None:
            go += b" movestogo %d" % self._moves_to_go
        if self.counts_nodes:
            # The engine keeps its own account of nodes, so this is no flag, only a bound on a runaway search.
            return Search(go, nodes=round((self._left + allowance.seconds) * allowance.nodes_per_second))
        return Search(go, seconds=self._left + allowance.margin)

    def charge(self, answer: Answer) -> None:
        if self._fixed is not None:
            return
        allowance = self.allowance
        spent = answer.nodes / allowance.nodes_per_second if self.counts_nodes else answer.seconds
        self._left = max(0.0, self._left - spent) + allowance.increment
        if self._moves_to_go is not None:
            self._moves_to_go -= 1
            if self._moves_to_go == 0:
                self._moves_to_go = allowance.moves
                self._left += allowance.seconds


def _milliseconds(seconds: float) -> int:
    """At least 1, since many engines take 0 for no limit."""
    return max(1, round(seconds * 1000))
