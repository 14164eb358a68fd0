"""The UCI conversation with an engine that plays games."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

from thetatune.games import FaultReason
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.process import LOOK_SECONDS, START_SECONDS, EngineFault, EngineProcess, start_failure
from thetatune_worker.engine.search import Answer, HangWatch, Search
from thetatune_worker.engine.uci import best_move, find_reply, format_number, last_count, last_score

_STOP_SECONDS = 2.0  # an engine that is out of time and doesn't obey `stop` within this has hung
_SECOND_ANSWER_SECONDS = 0.5  # a repeat overtakes a `go` only where moves are far quicker than this
_MOST_HEARD = 2**16


@dataclass(frozen=True)
class Configuration:
    """All that makes one running engine differ from another. While it stays equal, the engine is kept."""

    command: EngineCommand
    sha256: str
    options: bytes  # `setoption` lines
    setters: tuple[bytes, ...]  # each parameter's `setoption` line, up to the value
    log: Path | None
    log_label: str


class Engine:
    def __init__(self, configuration: Configuration) -> None:
        """Launch it. `await_start` is apart, so that two slow engines can start side by side."""
        self.configuration = configuration
        self.process = EngineProcess(configuration.command, configuration.log, configuration.log_label)
        self.process.send(b"uci\n")
        self._slowest = 0.0
        self._after_answer = b""
        self.played: deque[bytes] = deque(maxlen=8)  # its latest legal moves, as it wrote them

    def await_start(self) -> None:
        try:
            self._await(b"uciok", START_SECONDS)
            self.process.send(self.configuration.options + b"isready\n")
            self._await(b"readyok", START_SECONDS)
        except EngineFault as fault:
            advice = "Check that it runs by hand with these options."
            raise start_failure(self.configuration.command, self.process, fault, advice) from None

    def set_values(self, values: Sequence[float]) -> None:
        lines = zip(self.configuration.setters, map(format_number, values), strict=True)
        self.process.send(b"".join([b"%b%b\n" % line for line in lines]))

    def new_game(self, hang_seconds: float) -> None:
        self.process.send(b"ucinewgame\nisready\n")
        # New values may make an engine build its tables again, which can take as long as its start.
        self._await(b"readyok", hang_seconds * 3)

    def search(self, position: bytes, search: Search, hang_seconds: float, scored: bool, counted: bool) -> Answer:
        """Ask for a move. Reading the score and the node count costs time, so each is only done if wanted."""
        process = self.process
        # Whatever comes before this `readyok`, such as a second `bestmove`, belongs to an earlier position.
        if search.seconds is None:
            process.send(b"%b\nisready\n%b\n" % (position, search.go))
            started = perf_counter()
            lines = self._await(b"readyok", hang_seconds, gather_to=b"bestmove")
        else:  # the clock starts once the position is set up
            process.send(position + b"\nisready\n")
            self._await(b"readyok", hang_seconds)
            process.send(search.go + b"\n")
            started, lines = perf_counter(), b""
        look_at = LOOK_SECONDS if search.seconds is None else min(LOOK_SECONDS, search.seconds)
        elapsed, heard, score, depth, nodes, watch = perf_counter() - started, lines, None, 0, 0, None
        while (at := find_reply(lines, b"bestmove")) < 0:
            if elapsed >= look_at or len(heard) > _MOST_HEARD:
                score = last_score(heard) or score
                depth, nodes = last_count(heard, b"depth") or depth, last_count(heard, b"nodes") or nodes
                heard, look_at = b"", elapsed + LOOK_SECONDS
                if search.seconds is None:
                    watch = watch or HangWatch(search, hang_seconds, self._slowest, process.cpu_seconds)
                    watch.check(elapsed, depth, nodes)
                elif elapsed >= search.seconds:
                    raise self._overtime(search.seconds, hang_seconds)
                else:
                    look_at = min(look_at, search.seconds)
            lines = process.read(look_at - elapsed, b"bestmove")
            heard += lines
            elapsed = perf_counter() - started
        if search.seconds is not None and elapsed > search.seconds:
            raise _lost_on_time(search.seconds)
        if elapsed > self._slowest:
            self._slowest = elapsed
        self._after_answer = lines[at + 1 :]
        heard = heard[: len(heard) - len(lines) + at]
        return Answer(
            best_move(lines, at),
            (last_score(heard) or score) if scored else None,
            elapsed,
            (last_count(heard, b"nodes") or nodes) if counted else 0,
        )

    def second_answer(self, first: Answer) -> Answer:
        """The next `bestmove`, if one comes at once. Two threads may each give one, the later after the next `go`."""
        self.played.remove(first.move)  # so that an engine which repeats without end still loses
        started, lines = perf_counter(), self._after_answer
        with suppress(EngineFault):
            if find_reply(lines, b"bestmove") < 0:
                lines = self._await(b"bestmove", _SECOND_ANSWER_SECONDS)
            at = find_reply(lines, b"bestmove")
            self._after_answer = lines[at + 1 :]
            return Answer(best_move(lines, at), None, first.seconds + perf_counter() - started, first.nodes)
        return first

    def _await(self, reply: bytes, seconds: float, gather_to: bytes | None = None) -> bytes:
        """Skip to the reply, and return the lines that came with it from there on."""
        lines = self.process.read(min(seconds, LOOK_SECONDS), gather_to or reply)
        if (at := find_reply(lines, reply)) < 0:
            for lines in self.process.read_until(reply, seconds):
                at = find_reply(lines, reply)
        return lines[at:]

    def _overtime(self, allowed: float, hang_seconds: float) -> EngineFault:
        self.process.send(b"stop\n")
        with suppress(EngineFault):
            self._await(b"bestmove", min(_STOP_SECONDS, hang_seconds))
            return _lost_on_time(allowed)
        return EngineFault(FaultReason.HANG, "ran out of time and didn't answer `stop`")


def _lost_on_time(allowed: float) -> EngineFault:
    return EngineFault(FaultReason.TIME, f"took more than the {allowed:.3f} s that its clock and the margin allowed")
