"""Make the built-in book: distinct, roughly level positions, four moves into a game.

    python scripts/make_book.py stockfish core/thetatune/formats/books/default.epd.gz

Each move is drawn from those that the engine, in a shallow search, finds nearly as good as its best. A deeper search
then judges where the line ends. Searches are by depth on one thread, so the same engine and seed give the same book.
"""

import argparse
import gzip
import random
import re
import subprocess
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import chess

# How many of the good moves are followed at each ply. Lines that share their first moves share those searches too.
BRANCHES = (1, 1, 1, 1, 1, 1, 2, 3)
CANDIDATES = 8
CHOICE_DEPTH = 3
CHOICE_MARGIN_CP = 60
JUDGE_DEPTH = 7
BALANCE_CP = 70

_LINE = re.compile(r" multipv (\d+) score (cp|mate) (-?\d+) .* pv (\S+)")


class Engine:
    """Plain UCI over pipes. `chess.engine` takes longer to parse these short searches than they take to run."""

    def __init__(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdin and process.stdout
        self._input, self._output = process.stdin, process.stdout
        self._input.write("uci\n")

    def scores(self, board: chess.Board, depth: int, lines: int) -> dict[str, int]:
        """The centipawns of the best few moves, for the side to move. Moves that mate or get mated are left out."""
        self._input.write(f"setoption name MultiPV value {lines}\nposition fen {board.fen()}\ngo depth {depth}\n")
        self._input.flush()
        last: dict[str, tuple[str, ...]] = {}
        for text in self._output:
            if text.startswith("bestmove"):
                return {move: int(score) for _, kind, score, move in last.values() if kind == "cp"}
            if text.startswith(f"info depth {depth} ") and (line := _LINE.search(text)):
                last[line[1]] = line.groups()
        sys.exit("The engine ended in the middle of a search.")


class Openings:
    def __init__(self, engine: Engine, seed: int) -> None:
        self._engine = engine
        self._draws = random.Random(seed)
        self._choices: dict[str, list[str]] = {}

    def __iter__(self) -> Iterator[str]:
        judged: set[str] = set()
        while True:
            for board in self._line_ends(chess.Board()):
                if (position := board.epd()) not in judged:
                    judged.add(position)
                    if self._is_level(board):
                        yield board.fen()

    def _line_ends(self, board: chess.Board) -> Iterator[chess.Board]:
        if board.ply() == len(BRANCHES):
            yield board
            return
        moves = self._good_moves(board)
        for move in self._draws.sample(moves, min(BRANCHES[board.ply()], len(moves))):
            board.push(chess.Move.from_uci(move))
            yield from self._line_ends(board)
            board.pop()

    def _good_moves(self, board: chess.Board) -> list[str]:
        if (position := board.epd()) not in self._choices:
            scores = self._engine.scores(board, CHOICE_DEPTH, CANDIDATES)
            least = max(scores.values(), default=0) - CHOICE_MARGIN_CP
            self._choices[position] = [move for move, score in scores.items() if score >= least]
        return self._choices[position]

    def _is_level(self, board: chess.Board) -> bool:
        """Level in material too, so that an engine which can't see the compensation still has a game."""
        white, black = ([len(board.pieces(kind, side)) for kind in chess.PIECE_TYPES] for side in chess.COLORS)
        if board.is_check() or white != black:
            return False
        return any(abs(score) <= BALANCE_CP for score in self._engine.scores(board, JUDGE_DEPTH, 1).values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("engine", help="the path of a UCI engine with MultiPV")
    parser.add_argument("output", type=Path, help="the file to write, as EPD packed with gzip")
    parser.add_argument("--positions", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    fens = []
    with subprocess.Popen([arguments.engine], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        for fen in islice(Openings(Engine(process), arguments.seed), arguments.positions):
            fens.append(fen)
            if len(fens) % 5000 == 0:
                print(f"{len(fens):,} of {arguments.positions:,}", file=sys.stderr)
    # Sorted, the file packs much smaller. Runs and matches shuffle it.
    arguments.output.write_bytes(gzip.compress("".join(f"{fen}\n" for fen in sorted(fens)).encode(), mtime=0))


if __name__ == "__main__":
    main()
