"""The engine's side of the UCI protocol."""

import math
import sys
import threading
import time
from collections.abc import Iterable
from itertools import pairwise

from thetatune_cli.sample_engine.evaluation import Weights, bounds
from thetatune_cli.sample_engine.position import START, Position
from thetatune_cli.sample_engine.search import MATE, MAX_PLY, Limits, Search, SearchResult

NAME = "thetatune sample engine"
_BENCH_GAME = (
    "e2e4 e7e5 g1f3 b8c6 f1c4 f8c5 c2c3 g8f6 d2d4 e5d4 c3d4 c5b4 c1d2 b4d2 b1d2 d7d5 e4d5 f6d5 d1b3 c6e7 e1g1 e8g8"
)
_BENCH_DEPTH = 3


def option_name(weight: str) -> str:
    return weight.replace("_", " ").title()


def _send(*lines: str) -> None:
    sys.stdout.write("".join(f"{line}\n" for line in lines))
    sys.stdout.flush()


def _limits(words: list[str], white: bool) -> Limits:
    given = {key: int(value) for key, value in pairwise(words) if value.removeprefix("-").isdecimal()}
    milliseconds: float = given.get("movetime", math.inf)
    if (clock := given.get("wtime" if white else "btime")) is not None:
        share = clock / (given.get("movestogo") or 30) + 0.7 * given.get("winc" if white else "binc", 0)
        milliseconds = min(milliseconds, share, clock / 2)
    return Limits(max(1, given.get("depth", math.inf)), given.get("nodes", math.inf), milliseconds / 1000)


def _info(search: Search, result: SearchResult) -> str:
    plies = MATE - abs(result.score)
    score = f"cp {result.score}" if plies > MAX_PLY else f"mate {(plies + 1) // 2 * (1 if result.score > 0 else -1)}"
    effort = f"nodes {search.nodes} time {round(1000 * (time.monotonic() - search.started))}"
    return f"info depth {result.depth} score {score} {effort} pv {search.root.uci(result.move)}"


class Engine:
    def __init__(self) -> None:
        self._weights = Weights()
        self._fen = START
        self._moves: list[str] = []
        self._game = [Position.from_fen(START)]  # the position before each of `_moves`, and the current one
        self._running_search: tuple[Search, threading.Thread] | None = None
        self._stopped = threading.Event()

    def serve(self, lines: Iterable[str]) -> None:
        for line in lines:
            command, *words = line.split() or [""]
            if command == "quit":
                break
            try:
                self._handle(command, words)
            except ValueError as error:
                _send(f"info string {command} was refused: {error}")
        self._stop()

    def _handle(self, command: str, words: list[str]) -> None:
        match command:
            case "uci":
                self._identify()
            case "isready":
                _send("readyok")
            case "setoption":
                self._set_option(words)
            case "position":
                self._set_position(words)
            case "go":
                self._go(words)
            case "stop":
                self._stop()
            case "bench":
                self._bench()

    def _identify(self) -> None:
        _send(f"id name {NAME}", "id author the thetatune project")
        for weight, default in Weights()._asdict().items():
            low, high = bounds(weight)
            _send(f"option name {option_name(weight)} type spin default {default} min {low} max {high}")
        _send("uciok")

    def _set_option(self, words: list[str]) -> None:
        name, _, text = " ".join(words[1:]).rpartition(" value ")
        if (weight := name.lower().replace(" ", "_")) not in Weights._fields:
            raise ValueError("there is no such option")
        low, high = bounds(weight)
        if not low <= int(text) <= high:
            raise ValueError(f"{name} goes from {low} to {high}")
        self._weights = self._weights._replace(**{weight: int(text)})

    def _set_position(self, words: list[str]) -> None:
        end = words.index("moves") if "moves" in words else len(words)
        fen, moves = " ".join(words[1:end]) or START, words[end + 1 :]
        continues = fen == self._fen and moves[: len(self._moves)] == self._moves
        game = self._game.copy() if continues else [Position.from_fen(fen)]
        for move in moves[len(game) - 1 :]:
            game.append(game[-1].after(move))
        self._fen, self._moves, self._game = fen, moves, game

    def _go(self, words: list[str]) -> None:
        self._stop()
        self._stopped.clear()
        search = Search(self._game, self._weights, _limits(words, self._game[-1].white))
        thread = threading.Thread(target=self._run_search, args=(search, "infinite" in words), daemon=True)
        self._running_search = search, thread
        thread.start()

    def _run_search(self, search: Search, until_stopped: bool) -> None:
        best = "0000"
        for result in search.deepen():
            best = search.root.uci(result.move)
            _send(_info(search, result))
        if until_stopped:
            self._stopped.wait()
        _send(f"bestmove {best}")

    def _stop(self) -> None:
        if self._running_search:
            search, thread = self._running_search
            search.stop()
            self._stopped.set()
            thread.join()
            self._running_search = None

    def _bench(self) -> None:
        """Search each position of a fixed game. The node count identifies the build."""
        game, nodes, started = [Position.from_fen(START)], 0, time.perf_counter()
        for move in _BENCH_GAME.split():
            game.append(game[-1].after(move))
            search = Search(game, self._weights, Limits(depth=_BENCH_DEPTH))
            *_, result = search.deepen()
            _send(f"{len(game) - 1:2}: {search.root.uci(result.move)} {result.score:+}")
            nodes += search.nodes
        _send(f"{nodes} nodes {round(nodes / (time.perf_counter() - started))} nps")
