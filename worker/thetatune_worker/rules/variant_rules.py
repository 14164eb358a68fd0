"""The rules of Chess960 and the variants, from python-chess."""

import chess

from thetatune_worker.rules import base
from thetatune_worker.rules.base import Ending

_DRAWS = {
    chess.Termination.STALEMATE: base.STALEMATE,
    chess.Termination.INSUFFICIENT_MATERIAL: base.INSUFFICIENT_MATERIAL,
    chess.Termination.SEVENTYFIVE_MOVES: base.FIFTY_MOVES,
}


class VariantRules:
    def __init__(self, board: chess.Board) -> None:
        self._board = board
        self.fen = board.fen(shredder=board.chess960)
        self.white_to_move = board.turn
        self.move_number = board.fullmove_number
        self.halfmove_clock = board.halfmove_clock

    def play(self, move: bytes) -> bytes | None:
        board = self._board
        text = move.decode("latin-1").lower()
        try:
            parsed = board.parse_uci(text.capitalize() if "@" in text else text)
        except ValueError:
            return None
        if not parsed:  # python-chess accepts a null move such as 0000
            return None
        board.push(parsed)
        self.white_to_move, self.move_number = board.turn, board.fullmove_number
        self.halfmove_clock = board.halfmove_clock
        return board.peek().uci().encode()

    def play_for_pgn(self, move: bytes) -> str:
        san = self._board.san(chess.Move.from_uci(move.decode()))
        self.play(move)
        return san

    def ending(self) -> Ending | None:
        board = self._board
        if (outcome := board.outcome()) is None:
            if board.is_fifty_moves():
                return base.FIFTY_MOVES
            return base.REPETITION if board.is_repetition(3) else None
        if outcome.winner is None:
            return _DRAWS.get(outcome.termination) or Ending(0.5, f"Draw by the rules of {board.uci_variant}")
        if outcome.termination is chess.Termination.CHECKMATE:
            return base.WHITE_MATES if outcome.winner else base.BLACK_MATES
        winner = "White" if outcome.winner else "Black"
        return Ending(float(outcome.winner), f"{winner} wins by the rules of {board.uci_variant}")
