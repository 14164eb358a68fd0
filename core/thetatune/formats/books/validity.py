"""Whether a position could arise in a game, by rules that don't depend on the version of python-chess.

`Board.status()` renamed its flags in 2.0, and refuses more there: two queens beside eight pawns, for example. A server
and its workers may have different versions and must accept the same books, so the rules of 1.11 are kept here.
"""

import chess
import chess.variant

_KING_IS_AN_ORDINARY_PIECE = ("antichess", "giveaway", "suicide")
_COLORS = {chess.WHITE: "white", chess.BLACK: "black"}
_MAX_PAWNS, _MAX_PIECES, _MAX_HORDE = 8, 16, 36  # for one side
_MAX_ATOMIC_CHECKERS = 14  # an explosion can uncover many checks at once


def why_impossible(board: chess.Board, castling_is_possible: bool) -> str | None:
    """The first rule that the position breaks, worded to follow its FEN in a sentence."""
    if reason := _king_problem(board) or _material_problem(board):
        return reason
    if not castling_is_possible or board.castling_rights != board.clean_castling_rights():
        return "has a castling right without its king and rook"
    status = board.status()
    if status & chess.Status.INVALID_EP_SQUARE:
        return "has an en passant square that no pawn has just passed"
    if status & chess.Status.OPPOSITE_CHECK and board.uci_variant != "atomic":
        return "has the side that is not to move in check"
    if _has_impossible_check(board, status):
        return "has a check that no move could give"
    if status and board.uci_variant == "racingkings":
        return "can't arise in racingkings"
    return None


def _king_problem(board: chess.Board) -> str | None:
    if board.uci_variant in _KING_IS_AN_ORDINARY_PIECE:
        return None if board.occupied else f"can't arise in {board.uci_variant}"
    is_horde = board.uci_variant == "horde"
    for color, name in _COLORS.items():
        may_have_exploded = board.uci_variant == "atomic" and color == board.turn
        if not (board.pieces_mask(chess.KING, color) or may_have_exploded or (is_horde and color == chess.WHITE)):
            return f"has no {name} king"
    white, black = (board.pieces_mask(chess.KING, color).bit_count() for color in _COLORS)
    if white > (0 if is_horde else 1) or black > 1:
        return "has too many kings"
    return None


def _material_problem(board: chess.Board) -> str | None:
    for color, name in _COLORS.items():
        if _has_too_many(board, color, board.pawns, _MAX_PAWNS, [chess.PAWN]):
            return f"has too many {name} pawns"
    on_back_rank = board.pawns & chess.BB_BACKRANKS
    if board.uci_variant == "horde":
        on_back_rank &= ~(board.occupied_co[chess.WHITE] & chess.BB_RANK_1)
    if on_back_rank:
        return "has a pawn on a back rank"
    for color, name in _COLORS.items():
        if _has_too_many(board, color, board.occupied, _MAX_PIECES, chess.PIECE_TYPES):
            return f"has too many {name} pieces"
    return None


def _has_too_many(
    board: chess.Board, color: chess.Color, squares: chess.Bitboard, limit: int, types: list[chess.PieceType]
) -> bool:
    """Whether a side has more than `limit` pieces on `squares`, which hold all the pieces of these `types`."""
    if (squares & board.occupied_co[color]).bit_count() <= limit:
        return False
    if board.uci_variant == "horde" and color == chess.WHITE:
        return board.occupied_co[color].bit_count() > _MAX_HORDE
    if isinstance(board, chess.variant.CrazyhouseBoard):  # captured pieces change sides, so only the total is limited
        in_hand = sum(board.pockets[side].count(piece_type) for side in chess.COLORS for piece_type in types)
        return squares.bit_count() + in_hand > 2 * limit
    return True


def _has_impossible_check(board: chess.Board, status: chess.Status) -> bool:
    checkers = list(board.checkers())
    if board.uci_variant == "racingkings":
        return bool(checkers)
    if board.ep_square is not None:  # the last move is known, and both versions test it alike
        return bool(status & chess.Status.IMPOSSIBLE_CHECK)
    if board.uci_variant == "atomic":
        return len(checkers) > _MAX_ATOMIC_CHECKERS
    if len(checkers) == 2:  # no move gives two checks along one line
        return bool(chess.ray(*checkers) & board.pieces_mask(chess.KING, board.turn))
    return len(checkers) > 2
