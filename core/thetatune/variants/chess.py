"""Chess, Chess960 and the variants that python-chess knows. `formats.books` reads their large books in bulk."""

import re
from collections.abc import Iterator, Sequence
from hashlib import shake_128
from itertools import count

import chess
import chess.variant

from thetatune.errors import ThetatuneError
from thetatune.variants import base
from thetatune.variants.base import Ending, GameRecord, Rules, Variant, not_a_position, variant_key
from thetatune.variants.chess_rules import ChessRules
from thetatune.variants.pgn import format_pgn, pgn_results

BOARDS: dict[str, type[chess.Board]] = {str(board.uci_variant): board for board in chess.variant.VARIANTS}

_GENERATED_POSITIONS = 2000
_ATTEMPTS_AT_A_LENGTH = 5000
_CHESS960_STARTS = 960
_DRAWS = {
    chess.Termination.STALEMATE: base.STALEMATE,
    chess.Termination.INSUFFICIENT_MATERIAL: base.INSUFFICIENT_MATERIAL,
}
# Other flaws of a composed opening, such as nine pawns or impossible castling rights, don't prevent a game.
_UNPLAYABLE = (
    chess.Status.TOO_MANY_KINGS
    | chess.Status.PAWNS_ON_BACKRANK
    | chess.Status.OPPOSITE_CHECK
    | chess.Status.INVALID_EP_SQUARE
    | chess.Board(None).status()  # no pieces, or a missing king: python-chess 1 and 2 name these flags differently
)


class Chess(Variant):
    family = library = "chess"
    names = tuple(BOARDS)
    max_plies = 1500  # crazyhouse has no fifty-move rule, and engines read a `position` into a fixed buffer
    has_chess960 = True

    @property
    def aliases(self) -> Sequence[str]:
        return BOARDS[self.name].aliases

    def rules(self, opening: str, chess960: bool = False) -> Rules:
        return rules_for(self._board(opening, chess960), self.quiet_plies)

    def read_opening(self, line: str) -> str:
        return self._board(line, chess960=True).fen()

    def generate_openings(self, chess960: bool = False) -> list[str]:
        return generate_fens(self.name, chess960, _GENERATED_POSITIONS)

    def format_game(self, record: GameRecord) -> str:
        board = BOARDS[self.name](record.opening, chess960=record.chess960)
        variant = board.aliases[0] if self.name != "chess" else "Chess960" if board.chess960 else ""
        opening = board.fen(), board.turn, board.fullmove_number
        if (moves := record.written) is None:
            moves = list(map(rules_for(board).play_for_pgn, record.moves))
        return format_pgn(record, variant, *opening, moves)

    def saved_results(self, text: str, opening: str) -> list[float]:
        return pgn_results(text, BOARDS[self.name](opening, chess960=True).fen())

    def _board(self, fen: str, chess960: bool) -> chess.Board:
        try:
            board = BOARDS[self.name](fen, chess960=chess960)
        except ValueError:
            raise not_a_position(fen) from None
        if board.status() & _UNPLAYABLE:
            raise not_a_position(fen, "can't arise in a game")
        return board


class VariantRules(Rules):
    """The rules of Chess960 and the variants, from python-chess."""

    def __init__(self, board: chess.Board, quiet_plies: int | None = None) -> None:
        self._board = board
        self._quiet_plies = quiet_plies or (None if board.uci_variant == "crazyhouse" else base.USUAL_QUIET_PLIES)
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
        if (outcome := board.outcome()) is None or outcome.termination is chess.Termination.SEVENTYFIVE_MOVES:
            if self._quiet_plies and board.halfmove_clock >= self._quiet_plies:
                return base.draw_by_count(self._quiet_plies)
            return base.REPETITION if board.is_repetition(3) else None
        if outcome.winner is None:
            return _DRAWS.get(outcome.termination) or Ending(0.5, f"Draw by the rules of {board.uci_variant}")
        if outcome.termination is chess.Termination.CHECKMATE:
            return base.WHITE_MATES if outcome.winner else base.BLACK_MATES
        winner = "White" if outcome.winner else "Black"
        return Ending(float(outcome.winner), f"{winner} wins by the rules of {board.uci_variant}")


def rules_for(opening: chess.Board, quiet_plies: int | None = None) -> ChessRules | VariantRules:
    if type(opening) is chess.Board and not opening.chess960:
        return ChessRules(opening, quiet_plies)
    return VariantRules(opening.copy(), quiet_plies)


def means_chess960(name: str) -> bool:
    return re.fullmatch(r"(double)?(chess960|960|d?frc|fischerr?andom(chess)?)", variant_key(name)) is not None


def has_castling(variant: str) -> bool:
    return variant not in ("antichess", "suicide", "racingkings")


def generate_fens(variant: str, chess960: bool, positions: int) -> list[str]:
    """Positions a few quiet moves from the start. A hash chooses the moves, so every machine makes the same book."""
    found: dict[str, None] = {}
    for attempt, board in enumerate(_starts(variant, chess960)):
        # Lines grow longer if short ones give too few positions.
        plies = (2 if chess960 else 4) + 2 * (attempt // _ATTEMPTS_AT_A_LENGTH)
        if _play(board, shake_128(f"book:{variant}:{attempt}".encode()).digest(plies)) and _is_a_fair_start(board):
            board.halfmove_clock = 0  # so that a transposition is the same line
            found[board.fen()] = None
            if len(found) == positions:
                break
    return list(found)


def _starts(variant: str, chess960: bool) -> Iterator[chess.Board]:
    start = BOARDS[variant](chess960=chess960)
    if chess960 and start.board_fen() != chess.STARTING_BOARD_FEN:
        raise ThetatuneError(f"The variant {variant} has its own start, and no Chess960 form. Leave Chess960 off.")
    for attempt in count():
        board = start.copy(stack=False)
        if chess960:
            board.set_chess960_pos(attempt % _CHESS960_STARTS)
        if not has_castling(variant):
            board.castling_rights = chess.BB_EMPTY
        yield board


def _play(board: chess.Board, choices: bytes) -> bool:
    """Play a move for each byte, and return whether all were legal.

    Only the chosen moves are checked for legality, which saves most of the time in atomic.
    """
    for choice in choices:
        moves = list(board.generate_pseudo_legal_moves(to_mask=~board.occupied & chess.BB_ALL))
        moves.sort(key=lambda move: (move.from_square, move.to_square))  # python-chess promises no order
        if not moves or not board.is_legal(move := moves[choice % len(moves)]):
            return False
        board.push(move)
    return True


def _is_a_fair_start(board: chess.Board) -> bool:
    """No check, no finished game, and no capture to make, except in variants whose sides begin in contact."""
    if board.uci_variant not in ("horde", "racingkings") and any(board.generate_legal_captures()):
        return False
    return not (board.is_check() or board.is_game_over())
