import random

import chess
import chess.variant
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thetatune.variants import VARIANTS
from thetatune.variants.chess import VariantRules, rules_for
from thetatune.variants.chess_rules import ChessRules

OPENINGS = [
    chess.STARTING_FEN,
    "r3k2r/pppq1ppp/2n2n2/3pp3/3PP3/2N2N2/PPPQ1PPP/R3K2R w KQkq - 0 1",
    "r3k2r/1b4b1/8/8/8/8/1B4B1/R3K2R b KQkq - 0 1",
    "r3k2r/1P4P1/8/8/8/8/1p4p1/R3K2R w Kq - 0 1",
    "8/2p1p1p1/8/KP1P1P1r/R1p1p1pk/8/1P1P1P2/8 w - - 0 1",
    "4k3/8/8/3pP3/8/8/8/4K3 w - d6 0 1",
    "8/8/3k4/2b1n3/2B5/3K4/8/8 w - - 80 90",
    "7k/8/5K2/8/8/8/6Q1/8 w - - 0 1",
]


def both(fen):
    return ChessRules(chess.Board(fen)), VariantRules(chess.Board(fen))


def attempts(board, draws):
    """Moves that are nearly legal: those that leave the king in check, every castling, and near misses."""
    yield from (move.uci() for move in board.pseudo_legal_moves)
    yield from ("e1g1", "e1c1", "e1h1", "e1a1", "e8g8", "e8c8", "e8h8", "e8a8")
    for start in draws.choices(list(board.piece_map()), k=12):
        end = (start + draws.choice([-17, -16, -9, -8, -7, -2, -1, 0, 1, 2, 7, 8, 9, 16, 18, 24])) % 64
        yield chess.SQUARE_NAMES[start] + chess.SQUARE_NAMES[end] + draws.choice(["", "", "", "q", "k"])


def legal_text(board, text):
    try:
        move = board.parse_uci(text)
    except ValueError:
        return None
    return move.uci() if move else None  # python-chess 2 reads a1a1 as a null move


@pytest.mark.slow
@pytest.mark.parametrize("fen", OPENINGS)
@settings(max_examples=8)
@given(seed=st.integers())
def test_our_rules_agree_with_python_chess_move_by_move(fen, seed):
    draws, board = random.Random(seed), chess.Board(fen)
    ours, reference = both(fen)
    while (ending := ours.ending()) is None and len(board.move_stack) < 120:
        assert reference.ending() is None
        legal = []
        for text in attempts(board, draws):
            if legal_text(board, text):
                legal.append(text)
            else:
                assert ours.play(text.encode()) is None, (board.fen(), text)
        special = [text for text in legal if board.is_en_passant(chess.Move.from_uci(text)) or text[:2] in ("e1", "e8")]
        undo = [text for text in legal for old in board.move_stack[-2:-1] if text == old.uci()[2:] + old.uci()[:2]]
        text = draws.choice(draws.choice([legal, legal, special, undo]) or legal)
        assert ours.play(text.encode()) == reference.play(text.encode()), (board.fen(), text)
        board.push_uci(text)
        assert ours.halfmove_clock == reference.halfmove_clock == board.halfmove_clock
        assert (ours.white_to_move, ours.move_number) == (board.turn, board.fullmove_number)
    assert ending == reference.ending(), board.fen()


@pytest.mark.parametrize(
    ("fen", "moves", "score", "reason"),
    [
        (chess.STARTING_FEN, "f2f3 e7e5 g2g4 d8h4", 0, "Black mates"),
        ("7k/8/5K2/8/8/8/6Q1/8 w - - 0 1", "g2g6", 0.5, "stalemate"),
        ("7k/8/5K2/8/8/8/6Q1/8 w - - 99 80", "g2g7", 1, "White mates"),
        ("7k/8/5K2/8/8/8/6Q1/8 w - - 98 80", "g2a2 h8h7", 0.5, "fifty-move"),
        ("7k/8/8/8/8/8/r7/K5N1 w - - 0 1", "a1a2", 0.5, "insufficient material"),
        ("7k/P7/8/8/8/8/8/K7 w - - 0 1", "a7a8B", 0.5, "insufficient material"),
        ("5b1k/8/8/8/8/8/r7/K1B5 w - - 0 1", "a1a2", 0.5, "insufficient material"),
        (chess.STARTING_FEN, "g1f3 g8f6 f3g1 f6g8 " * 2, 0.5, "repetition"),
        # The first position differs from its look-alikes by a castling right, or by a capture en passant.
        ("4k3/8/8/8/8/8/8/4K2R w K - 0 1", "h1h2 e8d8 h2h1 d8e8 " * 2 + "h1h2", 0.5, "repetition"),
        ("4k3/3p4/8/4P3/8/8/8/4K3 b - - 0 1", "d7d5 " + "e1d1 e8d8 d1e1 d8e8 " * 2 + "e1d1", 0.5, "repetition"),
        # Here that capture is illegal, so it makes no difference.
        ("4k3/3p4/8/K3P2r/8/8/8/8 b - - 0 1", "d7d5 " + "a5a4 e8d8 a4a5 d8e8 " * 2, 0.5, "repetition"),
    ],
)
def test_every_ending_comes_at_its_move(fen, moves, score, reason):
    for rules in both(fen):
        for move in moves.split():
            assert rules.ending() is None
            assert rules.play(move.encode())
        assert rules.ending().white_score == score
        assert reason in rules.ending().reason


@pytest.mark.parametrize("fen", [*OPENINGS, "1k6/8/8/Q6Q/8/r1N1N1N1/1r6/Q3K2Q w - - 0 1"])
def test_moves_are_written_for_pgn_as_python_chess_writes_them(fen):
    draws, board = random.Random(1), chess.Board(fen)
    while not board.is_game_over() and len(board.move_stack) < 30:
        for move in board.legal_moves:
            assert ChessRules(board).play_for_pgn(move.uci().encode()) == board.san(move), board.fen()
        board.push(draws.choice(list(board.legal_moves)))


def test_a_capture_en_passant_can_be_the_only_escape_from_mate():
    for rules in both("8/8/R7/7k/5P1p/5K2/6P1/6R1 w - - 0 1"):
        assert rules.play(b"g2g4")
        assert rules.ending() is None
        assert rules.play(b"h4g3")


@pytest.mark.parametrize("move", [b"0000", b"a1a1", b"(none)", b"", b"e2e5", b"e7e5", b"e2e4q", b"\xff\xfe", b"Q@e4"])
def test_a_null_move_or_nonsense_is_illegal(move):
    for rules in both(chess.STARTING_FEN):
        assert rules.play(move) is None
        assert rules.play(b"e2e4") == b"e2e4"


def test_castling_is_passed_on_in_the_notation_of_the_game():
    fen = "r3k2r/8/8/8/8/8/8/R3K2R w KQkq - 0 1"
    assert rules_for(chess.Board(fen)).play(b"e1h1") == b"e1g1"
    chess960 = rules_for(chess.Board(fen, chess960=True))
    assert (chess960.play(b"e1h1"), chess960.fen.split()[2]) == (b"e1h1", "HAha")


def test_a_variant_has_its_own_moves_and_endings():
    atomic = rules_for(chess.variant.AtomicBoard())
    assert all(atomic.play(move) for move in b"g1f3 a7a6 f3g5 a6a5 g5f7".split())
    assert atomic.ending()[:2] == (1, "White wins by the rules of atomic")
    crazyhouse = rules_for(chess.variant.CrazyhouseBoard("4k3/8/8/8/8/8/8/4K3[N] w - - 0 1"))
    assert (crazyhouse.play(b"Q@e4"), crazyhouse.play(b"N@e4")) == (None, b"N@e4")


@pytest.mark.parametrize("variant", ["chess", "atomic"])
@pytest.mark.parametrize("limit", [None, 7, 161])
def test_a_run_sets_how_many_quiet_plies_draw(variant, limit):
    rules = VARIANTS[variant].with_quiet_plies(limit).rules(f"7k/7r/8/8/8/8/Q7/K7 w - - {(limit or 100) - 1} 90")
    assert rules.ending() is None
    rules.play(b"a2a3")
    reason = f"Draw by {limit} plies without a capture or a pawn move" if limit else "Draw by the fifty-move rule"
    assert rules.ending()[:2] == (0.5, reason)
