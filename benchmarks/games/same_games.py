"""Checks that `thetatune match` and fastchess play the same games, move for move and ending for ending.

python -m benchmarks.games.same_games PATH_OF_FASTCHESS [--pairs N]

Both get the same book, options and flags. It needs Debian's toga2, glaurung and stockfish, and exits with 1 if any game
differs.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

import chess.pgn

from thetatune.formats.books import default_book
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.games.match import shuffled_openings


@dataclass(frozen=True)
class Case:
    engine: str
    limit: tuple[str, int]
    first_option: str  # makes the sides differ, so that a pair's two games do
    resign: str | None = "movecount=3 score=600 twosided=true"
    draw: str | None = "movenumber=34 movecount=8 score=20"


CASES = (
    Case("toga2", ("depth", 2), "Material=110"),
    Case("toga2", ("depth", 1), "Material=110", resign=None, draw=None),
    Case(
        "glaurung",
        ("depth", 2),
        "Aggressiveness=150",
        "movecount=2 score=300 twosided=true",
        "movenumber=20 movecount=3 score=60",
    ),
    Case("stockfish", ("nodes", 300), "Use NNUE=false", draw="movenumber=30 movecount=4 score=40"),
)

# The two programs word an ending differently.
ENDINGS = {
    "mates": "mate",
    "wins by adjudication": "resignation",
    "Draw by adjudication": "adjudicated draw",
    "repetition": "repetition",
    "fifty": "fifty moves",
    "insufficient": "insufficient material",
    "stalemate": "stalemate",
}


class Game(NamedTuple):
    moves: list[str]
    result: str
    ending: str


Games: TypeAlias = dict[tuple[str, bool], Game]  # by the opening, and whether the first side is White


def read_games(path: Path) -> Games:
    games = {}
    with path.open(encoding="utf-8") as file:
        while game := chess.pgn.read_game(file):
            last_comment = str(game.end()).replace("\n", " ")
            ending = next((name for words, name in ENDINGS.items() if words in last_comment), last_comment)
            moves = [move.uci() for move in game.mainline_moves()]
            games[game.board().epd(), "first" in game.headers["White"]] = Game(moves, game.headers["Result"], ending)
    return games


def play_ours(case: Case, book: Path, pairs: int) -> Games:
    pgn = book.with_name("ours.pgn")
    command = [sys.executable, "-m", "thetatune_cli", "match", "--engine", case.engine, "--option", "Hash=4"]
    command += ["--first", case.first_option, f"--{case.limit[0]}", str(case.limit[1])]
    command += ["--resign", case.resign or "off", "--draw", case.draw or "off"]
    command += ["--book", str(book), "--pairs", str(pairs), "--concurrency", "1", "--pgn", str(pgn)]
    subprocess.run(command, cwd=book.parent, capture_output=True, check=True)
    return read_games(pgn)


def play_fastchess(fastchess: Path, case: Case, book: Path, pairs: int) -> Games:
    pgn = book.with_name("fastchess.pgn")
    command = [
        str(fastchess.absolute()),
        "-engine",
        "name=first",
        f"option.{case.first_option}",
        "-engine",
        "name=second",
    ]
    command += ["-each", f"cmd={EngineCommand.parse(case.engine)}", f"{case.limit[0]}={case.limit[1]}"]
    command += ["option.Hash=4", "option.Threads=1", "option.OwnBook=false"]  # the last two are our defaults
    for flag, rule in (("-resign", case.resign), ("-draw", case.draw)):
        command += [flag, *rule.split()] if rule else []
    command += ["-openings", f"file={book}", "format=epd", "-rounds", str(pairs), "-repeat", "-pgnout", f"file={pgn}"]
    subprocess.run(command, cwd=book.parent, capture_output=True, check=True)
    return read_games(pgn)


def describe_difference(ours: Game | None, theirs: Game | None) -> str:
    if ours is None or theirs is None:
        return f"only {'we' if ours else 'fastchess'} played it"
    shared = next(
        (ply for ply, moves in enumerate(zip(ours.moves, theirs.moves, strict=False)) if len(set(moves)) > 1), None
    )
    ends = [f"{game.result} by {game.ending} after {len(game.moves)} plies" for game in (ours, theirs)]
    return f"ours is {ends[0]} and fastchess's {ends[1]}" + ("" if shared is None else f"; ply {shared + 1} differs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("fastchess", type=Path)
    parser.add_argument("--pairs", type=int, default=40, help="for each of the four cases")
    arguments = parser.parse_args()
    pairs, differences = arguments.pairs, 0
    openings = shuffled_openings(default_book(), pairs * len(CASES), seed=0)
    print("| engine | games | the same | endings |\n| --- | --- | --- | --- |")
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            (book := Path(folder, "book.epd")).write_text("".join(f"{fen}\n" for fen in islice(openings, pairs)))
            ours, theirs = play_ours(case, book, pairs), play_fastchess(arguments.fastchess, case, book, pairs)
        same = [game for key, game in ours.items() if game == theirs.get(key)]
        differences += 2 * pairs - len(same)
        for key in sorted(ours.keys() | theirs.keys()):
            if ours.get(key) != theirs.get(key):
                print(f"From {key[0]}, {describe_difference(ours.get(key), theirs.get(key))}.", file=sys.stderr)
        endings = ", ".join(f"{name} {count}" for name, count in Counter(game.ending for game in same).most_common())
        print(f"| {case.engine}, {case.limit[0]} {case.limit[1]} | {2 * pairs} | {len(same)} | {endings} |", flush=True)
    sys.exit(differences > 0)


if __name__ == "__main__":
    main()
