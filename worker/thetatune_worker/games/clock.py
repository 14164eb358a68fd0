"""How much an engine may think: a depth, a node count, a fixed time, or what is left on its clock."""

from dataclasses import dataclass

from thetatune.engine_protocols import PROTOCOLS
from thetatune.engine_protocols.uci import SideTime, Uci
from thetatune_worker.engine.search import Search, SearchResult

_UNCHARGED_SECONDS = 0.001  # cutechess and fastchess charge whole milliseconds, rounded down


@dataclass(frozen=True)
class SearchLimit:
    """One side's limit, with its time already scaled to this machine."""

    depth: int | None = None
    nodes: int | None = None
    move_seconds: float | None = None
    seconds: float = 0.0
    increment: float = 0.0
    moves: int | None = None  # the clock gains `seconds` again after this many moves
    byoyomi: float = 0.0  # what each move may take once the clock has run out
    margin: float = 0.0
    nodes_per_second: float = 0.0  # set by `nodestime`: the engine's clock counts nodes, so ours must too

    @property
    def timed(self) -> bool:
        return self.depth is None and self.nodes is None

    @property
    def time_control(self) -> str:
        """As PGN's tag gives it."""
        if not self.timed:
            return "-"
        if self.move_seconds is not None:
            return f"{self.move_seconds:g}/move"
        each_move = f"+{self.increment:g}" if self.increment else f"b{self.byoyomi:g}" if self.byoyomi else ""
        return f"{f'{self.moves}/' if self.moves else ''}{self.seconds:g}{each_move}"


class Clock:
    def __init__(self, limit: SearchLimit, protocol: Uci = PROTOCOLS["uci"]) -> None:
        self.limit = limit
        self._protocol = protocol
        self.counts_nodes = limit.timed and limit.nodes_per_second > 0
        self._left = limit.seconds + limit.increment
        self._grace = limit.margin + _UNCHARGED_SECONDS
        self._moves_to_go = limit.moves
        self._fixed: Search | None = None
        if limit.depth is not None:
            self._fixed = Search(b"go depth %d" % limit.depth, depth=limit.depth)
        elif limit.nodes is not None:
            self._fixed = Search(b"go nodes %d" % limit.nodes, nodes=limit.nodes)
        elif limit.move_seconds is not None:
            movetime = _milliseconds(limit.move_seconds)
            self._fixed = Search(protocol.go_for(movetime), seconds=movetime / 1000 + self._grace)

    def search(self, white: "Clock", black: "Clock") -> Search:
        if self._fixed is not None:
            return self._fixed
        limit = self.limit
        go = self._protocol.go_by_clock(white._shown(), black._shown(), self is white, self._moves_to_go)
        if self.counts_nodes:
            # The engine counts its own nodes. This limit only catches a runaway search, and is no loss on time.
            return Search(go, nodes=round((self._left + limit.byoyomi + limit.seconds) * limit.nodes_per_second))
        return Search(go, seconds=self._left + limit.byoyomi + self._grace)

    def _shown(self) -> SideTime:
        increment, byoyomi = (_milliseconds(time) if time else 0 for time in (self.limit.increment, self.limit.byoyomi))
        return SideTime(_milliseconds(self._left), increment, byoyomi)

    def charge(self, result: SearchResult) -> None:
        if self._fixed is not None:
            return
        limit = self.limit
        spent = result.nodes / limit.nodes_per_second if self.counts_nodes else int(result.seconds * 1000) / 1000
        self._left = max(0.0, self._left - spent) + limit.increment
        if self._moves_to_go is not None:
            self._moves_to_go -= 1
            if self._moves_to_go == 0:
                self._moves_to_go = limit.moves
                self._left += limit.seconds


def _milliseconds(seconds: float) -> int:
    """Return at least 1, since many engines read 0 as no limit."""
    return max(1, round(seconds * 1000))
