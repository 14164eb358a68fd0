"""Ends a game of chess once the Syzygy tables know its result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import chess

from thetatune.errors import ThetatuneError
from thetatune.variants.base import Ending, Termination

if TYPE_CHECKING:
    from chess.syzygy import Tablebase

_WIN = 2  # 1 is a win that the fifty-move rule makes a draw


@dataclass(frozen=True)
class TablebaseRule:
    folders: tuple[Path, ...]
    pieces: int


class TablebaseAdjudicator:
    """Probes as fastchess does: only while the fifty-move count is 0, since the tables' results hold only then."""

    def __init__(self, rule: TablebaseRule, fen: str, chess960: bool) -> None:
        self._rule, self._board = rule, chess.Board(fen, chess960=chess960)

    def judge(self, moves: Sequence[bytes]) -> Ending | None:
        """Take all the game's moves so far."""
        board = self._board
        for move in moves[len(board.move_stack) :]:
            board.push(chess.Move.from_uci(move.decode()))
        if board.halfmove_clock or chess.popcount(board.occupied) > self._rule.pieces or board.clean_castling_rights():
            return None
        position = board.copy(stack=False)
        position.castling_rights = chess.BB_EMPTY  # an opening may state rights that it can't have
        try:
            result = open_tables(self._rule.folders).probe_wdl(position)
        except Exception as error:  # a damaged table can raise anything
            problem = f"The tablebases can't be read at {board.fen()} ({type(error).__name__})"
            raise ThetatuneError(f"{problem}. Check the files in --tablebase-path.") from None
        if abs(result) < _WIN:
            return Ending(0.5, "Draw by tablebase adjudication", Termination.ADJUDICATION)
        white = board.turn == (result > 0)
        winner = "White" if white else "Black"
        return Ending(float(white), f"{winner} wins by tablebase adjudication", Termination.ADJUDICATION)


@cache
def open_tables(folders: tuple[Path, ...]) -> "Tablebase":
    from chess.syzygy import Tablebase  # few game processes need it

    tables = Tablebase()
    for folder in reversed(folders):
        tables.add_directory(str(folder), load_dtz=False)
    return tables
