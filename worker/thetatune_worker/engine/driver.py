"""The conversation with an engine that plays games."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

from thetatune.engine_protocols.uci import Uci
from thetatune.games import FaultReason
from thetatune.variants.base import Notation, Variant
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.process import (
    DEFAULT_START_SECONDS,
    POLL_SECONDS,
    EngineError,
    EngineFault,
    EngineProcess,
    start_failure,
)
from thetatune_worker.engine.search import HangDetector, Search, SearchResult
from thetatune_worker.engine.uci import best_move, encode_number, find_reply, last_count, last_score
from thetatune_worker.engine.variant_file import allowed_to_read, write_variant_file

_STOP_SECONDS = 2.0  # an engine that is out of time has hung if it doesn't obey `stop` within this
_NEXT_BESTMOVE_SECONDS = 0.5  # a repeated `bestmove` arrives after the next `go` only if moves take far less
_MAX_BUFFERED_BYTES = 2**16


@dataclass(frozen=True)
class EngineConfig:
    """Everything that an engine is started with. A running engine is reused for as long as this stays equal."""

    command: EngineCommand
    name: str
    sha256: str
    options: bytes  # `setoption` lines
    setters: tuple[bytes, ...]  # each parameter's `setoption` line, up to the value
    log: Path | None
    log_label: str
    protocol: Uci
    variant: Variant
    variant_path_setter: bytes  # likewise for the file of a user's own variant, if the engine takes one
    start_seconds: float
    choices: tuple[tuple[bytes, ...], ...] = ()  # if the values are listed: the line for each, which a number picks


class Engine:
    def __init__(self, config: EngineConfig) -> None:
        """Launch the engine. `await_start` is a separate step, so that two slow engines can start in parallel."""
        self.config = config
        command, self._variant_path = config.command, b""
        if config.variant_path_setter:
            path = write_variant_file(config.variant.definition)
            command, self._variant_path = allowed_to_read(command, path), bytes(path)
        self.process = EngineProcess(command, config.log, config.log_label, config.protocol)
        self.process.send(config.protocol.greeting + b"\n")
        self.notation = Notation()
        self.is_broken = False  # it crashed or hung in a game that it didn't lose by that
        self._slowest = 0.0
        self._after_bestmove = b""
        self.recent_moves: deque[bytes] = deque(maxlen=8)  # legal moves only, as the engine wrote them

    def await_start(self) -> None:
        try:
            self._await(self.config.protocol.greeted, self.config.start_seconds)
            if self._variant_path:
                self._load_variant()
            self.process.send(self.config.options + b"isready\n")
            self._await(b"readyok", self.config.start_seconds)
            self.notation = self.config.variant.notation(self.config.protocol.name, self.config.name, self._ask)
        except EngineFault as fault:
            advice = "Check that it runs by hand with these options."
            raise start_failure(self.config.command, self.process, fault, advice) from None

    def set_values(self, values: Sequence[float]) -> None:
        if choices := self.config.choices:
            self.process.send(b"".join([lines[int(place)] for lines, place in zip(choices, values, strict=True)]))
            return
        lines = zip(self.config.setters, map(encode_number, values), strict=True)
        self.process.send(b"".join([b"%b%b\n" % line for line in lines]))

    def new_game(self, hang_seconds: float) -> None:
        self.process.send(self.config.protocol.new_game)
        # New values may make an engine build its tables again, which can take as long as its start.
        self._await(b"readyok", hang_seconds * 3 + max(0, self.config.start_seconds - DEFAULT_START_SECONDS))

    def game_over(self, score: float) -> None:
        if lines := self.config.protocol.game_over(score):
            self.process.send(lines)

    def search(self, position: bytes, search: Search, hang_seconds: float, scored: bool, counted: bool) -> SearchResult:
        """Ask for a move. Parsing costs time, so read the score only if `scored`, and the nodes only if `counted`."""
        process = self.process
        if not self.config.protocol.syncs_each_move:
            process.send(b"%b\n%b\n" % (position, search.go))
            started, lines = perf_counter(), b""
        elif search.seconds is None:
            # Whatever comes before this `readyok`, such as a second `bestmove`, belongs to an earlier position.
            process.send(b"%b\nisready\n%b\n" % (position, search.go))
            started = perf_counter()
            lines = self._await(b"readyok", hang_seconds, gather_to=b"bestmove")
        else:  # the clock starts once the position is set up
            process.send(position + b"\nisready\n")
            self._await(b"readyok", hang_seconds)
            process.send(search.go + b"\n")
            started, lines = perf_counter(), b""
        check_at = POLL_SECONDS if search.seconds is None else min(POLL_SECONDS, search.seconds)
        elapsed, output, score, depth, nodes, detector = perf_counter() - started, lines, None, 0, 0, None
        while (at := find_reply(lines, b"bestmove")) < 0:
            if elapsed >= check_at or len(output) > _MAX_BUFFERED_BYTES:
                score = last_score(output, score)
                depth, nodes = last_count(output, b"depth") or depth, last_count(output, b"nodes") or nodes
                output, check_at = b"", elapsed + POLL_SECONDS
                if search.seconds is None:
                    detector = detector or HangDetector(search, hang_seconds, self._slowest, process.cpu_seconds)
                    detector.check(elapsed, depth, nodes)
                elif elapsed >= search.seconds:
                    raise self._overtime(search.seconds, hang_seconds)
                else:
                    check_at = min(check_at, search.seconds)
            lines = process.read(check_at - elapsed, b"bestmove")
            output += lines
            elapsed = perf_counter() - started
        if search.seconds is not None and elapsed > search.seconds:
            raise _lost_on_time(search.seconds)
        if elapsed > self._slowest:
            self._slowest = elapsed
        self._after_bestmove = lines[at + 1 :]
        output = output[: len(output) - len(lines) + at]
        return SearchResult(
            best_move(lines, at),
            last_score(output, score) if scored else None,
            elapsed,
            (last_count(output, b"nodes") or nodes) if counted else 0,
        )

    def next_bestmove(self, first: SearchResult) -> SearchResult:
        """Skip a repeated `bestmove` and return the next one, or `first` if none comes promptly.

        Two of an engine's threads may each print a `bestmove`, and the second may arrive after the next `go`.
        """
        self.recent_moves.remove(first.move)  # so that an engine that repeats its move for ever still loses
        started, lines = perf_counter(), self._after_bestmove
        with suppress(EngineFault):
            if find_reply(lines, b"bestmove") < 0:
                lines = self._await(b"bestmove", _NEXT_BESTMOVE_SECONDS)
            at = find_reply(lines, b"bestmove")
            self._after_bestmove = lines[at + 1 :]
            return SearchResult(best_move(lines, at), None, first.seconds + perf_counter() - started, first.nodes)
        return first

    def _load_variant(self) -> None:
        """Fairy-Stockfish plays chess if it can't use a definition, so it is asked for its variants again."""
        config, name = self.config, self.config.variant.name
        self.process.send(config.variant_path_setter + self._variant_path + b"\n")
        if not config.name.startswith("Fairy-Stockfish"):
            return
        if name.encode() not in self._ask(config.protocol.greeting + b"\n", config.protocol.greeted).split():
            advice = "It may lack the template, or be built for smaller boards."
            raise EngineError(f"{config.name} doesn't accept {name} from the variant file. {advice}")

    def _ask(self, commands: bytes, reply: bytes) -> bytes:
        self.process.send(commands)
        output = b""
        for lines in self.process.read_until(reply, self.config.start_seconds):
            output = output[-_MAX_BUFFERED_BYTES:] + lines
        return output

    def _await(self, reply: bytes, seconds: float, gather_to: bytes | None = None) -> bytes:
        """Discard output up to the reply. Return the reply and the lines that arrived with it."""
        lines = self.process.read(min(seconds, POLL_SECONDS), gather_to or reply)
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
