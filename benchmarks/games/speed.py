"""How fast games are played, and in how much memory. Needs Debian's toga2, glaurung and stockfish.

python -m benchmarks.games.speed [--fastchess PATH]   against a `chess.engine` loop, and fastchess
python -m benchmarks.games.speed match                a whole `match --pgn` of 60 pairs against that loop
python -m benchmarks.games.speed rules                our rules of chess against python-chess's
python -m benchmarks.games.speed tune                 a whole `tune` against `match`
python -m benchmarks.games.speed memory               one game process over 10,000 games
"""

import argparse
import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import TypeAlias
from unittest.mock import patch

import chess
import chess.engine
import psutil

from benchmarks.games import engine_loop
from thetatune.formats.books import default_book
from thetatune.protocol.game_settings import NO_ADJUDICATION, Adjudication, GameSettings, Limit
from thetatune.variants import chess as chess_variants
from thetatune.variants.chess import VariantRules
from thetatune.variants.chess_rules import ChessRules
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import EngineInfo, probe
from thetatune_worker.games.match import MatchPlayer, shuffled_openings
from thetatune_worker.games.match_setup import MatchSetup, Side
from thetatune_worker.games.messages import PairRequest
from thetatune_worker.games.pair_player import PairPlayer

ROUNDS = 5  # the runners take turns, so that a passing load doesn't fall on one of them
OPTIONS = engine_loop.OPTIONS | {"Ponder": False}


@dataclass(frozen=True)
class Case:
    program: str
    limit: Limit
    pairs: int  # about four seconds' worth


CASES = (
    Case("toga2", Limit(depth=2), 14),
    Case("glaurung", Limit(depth=1), 16),
    Case("glaurung", Limit(depth=3), 12),
    Case("stockfish", Limit(nodes=1000), 9),
)
MATCH_CASES = (("toga2", 1), ("toga2", 2), ("glaurung", 1), ("glaurung", 2))


@dataclass(frozen=True)
class Effort:
    seconds: float = 0.0
    own_cpu: float = 0.0  # the runner's, without its engines'
    plies: int = 0

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(self.seconds + other.seconds, self.own_cpu + other.own_cpu, self.plies + other.plies)

    def __sub__(self, other: "Effort") -> "Effort":
        return Effort(self.seconds - other.seconds, self.own_cpu - other.own_cpu, self.plies - other.plies)

    @property
    def microseconds_a_move(self) -> float:
        return 1e6 * self.own_cpu / self.plies


Runner: TypeAlias = Callable[[EngineInfo, Limit, list[str]], Effort]


def options_for(engine: EngineInfo) -> dict[str, bool | int]:
    return {name: value for name, value in OPTIONS.items() if engine.option(name)}


def setup_for(engine: EngineInfo, limit: Limit, adjudication: Adjudication = NO_ADJUDICATION) -> MatchSetup:
    side = Side(engine, options_for(engine))
    return MatchSetup(side, side, GameSettings(limit=limit, adjudication=adjudication))


def game_process() -> psutil.Process:
    (process,) = psutil.Process().children()
    return process


def run_thetatune(engine: EngineInfo, limit: Limit, openings: list[str]) -> Effort:
    started, cpu_before, plies, game_cpu = time.perf_counter(), time.process_time(), 0, 0.0
    for count, played in enumerate(MatchPlayer().play(setup_for(engine, limit), openings, concurrency=1), start=1):
        if played.faults:
            sys.exit(played.faults[0].detail)
        plies += played.plies
        if count == len(openings):
            game_cpu = sum(game_process().cpu_times()[:2])
    return Effort(time.perf_counter() - started, time.process_time() - cpu_before + game_cpu, plies)


def run_loop(engine: EngineInfo, limit: Limit, openings: list[str]) -> Effort:
    started, cpu_before = time.perf_counter(), time.process_time()
    thinking = chess.engine.Limit(depth=limit.depth, nodes=limit.nodes)
    plies = engine_loop.play_pairs(engine.command.argv, thinking, openings)
    return Effort(time.perf_counter() - started, time.process_time() - cpu_before, plies)


def run_fastchess(fastchess: Path, engine: EngineInfo, limit: Limit, openings: list[str]) -> Effort:
    with tempfile.TemporaryDirectory() as folder:
        (book := Path(folder, "book.epd")).write_text("".join(f"{opening}\n" for opening in openings))
        each = [f"cmd={engine.command}", f"depth={limit.depth}" if limit.depth else f"nodes={limit.nodes}"]
        each += [f"option.{name}={str(value).lower()}" for name, value in options_for(engine).items()]
        command = [str(fastchess.absolute()), "-engine", "name=a", "-engine", "name=b", "-each", *each]
        command += ["-openings", f"file={book}", "format=epd", "-rounds", str(len(openings)), "-repeat"]
        started = time.perf_counter()
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
        if output.count("Finished game") != 2 * len(openings):
            sys.exit(f"fastchess didn't play every game:\n{output[-2000:]}")
        return Effort(time.perf_counter() - started)


def without_start(run: Runner, engine: EngineInfo, limit: Limit, openings: list[str]) -> Effort:
    """The effort for all openings but the first. A tune starts once, and then plays for hours."""
    return run(engine, limit, openings) - run(engine, limit, openings[:1])


def speed(fastchess: Path | None, scale: float) -> None:
    print("| engine | games/s | × `chess.engine` | × fastchess | own CPU a move | the loop's | share |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    rows = []
    for case in CASES:
        engine = probe(EngineCommand.parse(case.program))
        pairs = math.ceil(case.pairs * scale)
        ours, loop, peer = Effort(), Effort(), Effort()
        for seed in range(ROUNDS):
            openings = list(shuffled_openings(default_book(), 1 + pairs, seed))
            ours += without_start(run_thetatune, engine, case.limit, openings)
            loop += without_start(run_loop, engine, case.limit, openings)
            if fastchess:
                peer += without_start(partial(run_fastchess, fastchess), engine, case.limit, openings)
        share = ours.microseconds_a_move / loop.microseconds_a_move
        rows.append((loop.seconds / ours.seconds, peer.seconds / ours.seconds, share))
        print(
            f"| {engine.name}, {case.limit} | {2 * ROUNDS * pairs / ours.seconds:.1f} | {rows[-1][0]:.2f} "
            f"| {f'{rows[-1][1]:.2f}' if fastchess else '–'} | {ours.microseconds_a_move:.0f} µs "
            f"| {loop.microseconds_a_move:.0f} µs | 1/{1 / share:.1f} |",
            flush=True,
        )
        if ours.plies != loop.plies:
            print(f"The games differed: {ours.plies:,} plies against the loop's {loop.plies:,}.", file=sys.stderr)
    loops, peers, shares = zip(*rows, strict=True)
    against_peer = f"{geometric_mean(peers):.2f}" if fastchess else "–"
    print(
        f"| geometric mean | | {geometric_mean(loops):.2f} | {against_peer} | | | 1/{1 / geometric_mean(shares):.1f} |"
    )


def run_program(*arguments: object) -> tuple[str, float, float]:
    """Run Python. Return its output, its seconds from start to exit, and the CPU seconds of all its processes."""
    started, before = time.perf_counter(), os.times()
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=True)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return done.stdout, time.perf_counter() - started, cpu


def match(scale: float) -> None:
    """Both programs from start to exit, on the same games. Only `match` writes PGN, and loads the built-in book."""
    pairs = math.ceil(60 * scale)
    print("| engine | `match`, moves/s | the loop's | ratio | ratio by CPU time |\n| --- | --- | --- | --- | --- |")
    for program, depth in MATCH_CASES:
        path = EngineCommand.parse(program).path
        with tempfile.TemporaryDirectory() as folder:
            book, pgn = Path(folder, "book.epd"), Path(folder, "games.pgn")
            book.write_text("\n".join(shuffled_openings(default_book(), pairs, seed=1)))
            _, seconds, cpu = run_program(
                *("-m", "thetatune_cli", "match", "--engine", path, "--depth", depth, "--option", "Hash=4"),
                *("--pairs", pairs, "--seed", 1, "--concurrency", 1, "--no-adjudication", "--pgn", pgn),
            )
            plies = sum(map(int, re.findall(r'\[PlyCount "(\d+)"', pgn.read_text())))
            loop_plies, loop_seconds, loop_cpu = run_program(engine_loop.__file__, path, depth, book)
        ours, loop = plies / seconds, int(loop_plies) / loop_seconds
        by_cpu = plies / cpu / (int(loop_plies) / loop_cpu)
        print(
            f"| {program}, depth {depth} | {ours:,.0f} | {loop:,.0f} | {ours / loop:.2f} | {by_cpu:.2f} |", flush=True
        )


def cpu_with_engines() -> float:
    return time.process_time() + sum(sum(engine.cpu_times()[:2]) for engine in psutil.Process().children())


def rules(scale: float) -> None:
    """Play each pair twice on the same engines: refereed by `ChessRules`, and by python-chess.

    The gain in games for each CPU second, the engines' included, is hardly disturbed by other load on the machine.
    """
    print("| engine | games/s | with python-chess | gain | gain by CPU time |\n| --- | --- | --- | --- | --- |")
    referees = [ChessRules, lambda opening: VariantRules(opening.copy())]
    ratios = []
    for case in CASES:
        engine = probe(EngineCommand.parse(case.program))
        config = setup_for(engine, case.limit).game_config
        pairs = math.ceil(ROUNDS * case.pairs * scale)
        efforts, cpu = [Effort(), Effort()], [0.0, 0.0]
        with ExitStack() as stack:
            stack.callback((player := PairPlayer()).stop_engines)
            player.play(config, PairRequest(None, chess.STARTING_FEN, (), (), 0))  # starts the engines
            for number, opening in enumerate(shuffled_openings(default_book(), pairs, seed=0)):
                for index in (number % 2, 1 - number % 2):  # each goes first in half of the pairs
                    cpu_before = cpu_with_engines()
                    with patch.object(chess_variants, "ChessRules", referees[index]):
                        result = player.play(config, PairRequest(None, opening, (), (), number))
                    cpu[index] += cpu_with_engines() - cpu_before
                    efforts[index] += Effort(result.seconds, plies=result.plies)
        if efforts[0].plies != efforts[1].plies:
            print(f"The games differed: {efforts[0].plies:,} plies against {efforts[1].plies:,}.", file=sys.stderr)
        ours, library = (2 * pairs / effort.seconds for effort in efforts)
        ratios.append((ours / library, cpu[1] / cpu[0]))
        gains = " | ".join(f"{ratio - 1:+.1%}" for ratio in ratios[-1])
        print(f"| {engine.name}, {case.limit} | {ours:.1f} | {library:.1f} | {gains} |", flush=True)
    gains = " | ".join(f"{geometric_mean(column) - 1:+.1%}" for column in zip(*ratios, strict=True))
    print(f"| geometric mean | | | {gains} |")


def tune(scale: float) -> None:
    """Both commands from start to exit, at the default concurrency. The probe is small, so their games are alike."""
    pairs = math.ceil(600 * scale)
    shared = ["--engine", "toga2", "--depth", "2", "--option", "Hash=4", "--pairs", str(pairs), "--seed", "1", "--json"]
    rates = {}
    with tempfile.TemporaryDirectory() as folder:
        names = ("Material", "Piece Activity", "King Safety", "Pawn Structure", "Passed Pawns")
        (params := Path(folder, "params.txt")).write_text("".join(f"{n}, int, 100, 0, 400, 2, 0.002\n" for n in names))
        own = {
            "match": ["--first", "Material=102"],
            "tune": ["--params", str(params), "--verify", "0", "--check-share", "0", "--port", "0", "--data", folder],
        }
        for name, arguments in own.items():
            started = time.perf_counter()
            command = [sys.executable, "-m", "thetatune_cli", name, *shared, *arguments]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
            if done.returncode or json.loads(done.stdout)["faults"]:
                sys.exit(done.stderr)
            rates[name] = 2 * pairs / (time.perf_counter() - started)
    print("| pairs | `match`, games/s | `tune`, games/s | share |\n| --- | --- | --- | --- |")
    print(f"| {pairs} | {rates['match']:.1f} | {rates['tune']:.1f} | {rates['tune'] / rates['match']:.0%} |")


def memory(scale: float) -> None:
    pairs = math.ceil(5000 * scale)
    early = Adjudication(draw_from_move=7, draw_moves=1, draw_score=100)  # most games are cut short, to save time
    setup = setup_for(probe(EngineCommand.parse("glaurung")), Limit(depth=1), early)
    print("| games played | resident memory of the game process |\n| --- | --- |")
    with closing(MatchPlayer().play(setup, shuffled_openings(default_book(), pairs, 1), concurrency=1)) as games:
        for count, _ in enumerate(games, start=1):
            if count in (pairs // 100, pairs // 10, pairs):
                print(f"| {2 * count:,} | {game_process().memory_info().rss / 1e6:.1f} MB |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("speed", "match", "rules", "tune", "memory"), nargs="?", default="speed")
    parser.add_argument("--fastchess", type=Path, help="the path of a fastchess to compare with")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of games")
    arguments = parser.parse_args()
    if arguments.part == "speed":
        speed(arguments.fastchess, arguments.scale)
    elif arguments.part == "match":
        match(arguments.scale)
    elif arguments.part == "rules":
        rules(arguments.scale)
    elif arguments.part == "tune":
        tune(arguments.scale)
    else:
        memory(arguments.scale)


if __name__ == "__main__":
    main()
