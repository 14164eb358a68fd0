"""Xiangqi and Fairy-Stockfish's other variants, whose moves are checked in batches."""

import pytest

from thetatune.errors import ThetatuneError
from thetatune.formats.books import default_book
from thetatune.variants import VARIANTS, find_variant
from thetatune.variants.base import BadPosition
from thetatune.variants.fairy import Fairy

pyffish = pytest.importorskip("pyffish")

XIANGQI = VARIANTS["xiangqi"]
START = pyffish.start_fen("xiangqi")


def reviewed(variant, fen, moves, quiet_plies=None):
    """Offer every move, as engines that know no better would, and return where the game really ended."""
    rules = VARIANTS[variant].with_quiet_plies(quiet_plies).rules(fen or pyffish.start_fen(variant))
    for move in moves.split():
        if rules.play(move.encode()) is None:
            break
        if review := rules.review(final=False):
            return review
    return rules.review(final=True)


def test_every_variant_of_pyffish_has_a_name_here():
    assert set(Fairy.names) <= set(pyffish.variants())
    if pyffish.version() == (0, 0, 90):
        assert all(find_variant(name) for name in pyffish.variants() if name != "fischerandom")
    with pytest.raises(ThetatuneError, match="Did you mean makruk"):
        find_variant("makrook")


@pytest.mark.parametrize(
    ("variant", "fen", "moves", "plies", "score"),
    [
        ("xiangqi", "", "b1c3 b10c8 c3b1 c8b10 " * 2 + "a1a2 a10a9", 8, 0.5),
        ("xiangqi", "4k4/9/9/9/9/9/9/5R3/9/3K5 w - - 0 1", "f3e3 e10f10 e3f3 f10e10 " * 3, 8, 0),  # perpetual check
        ("xiangqi", "4k4/9/9/9/c8/9/9/1R7/9/3K5 w - - 0 1", "b3a3 a6b6 a3b3 b6a6 " * 3, 8, 0),  # perpetual chase
        # The move into the cycle is no chase: with either colour, and where it is the chased side's.
        ("xiangqi", "3k5/9/7C1/9/9/9/7r1/9/9/4K4 b - - 0 1", "d10d9 " + "h8i8 h4i4 i8h8 i4h4 " * 3, 9, 1),
        ("xiangqi", "4k4/9/9/7R1/9/9/9/7c1/9/3K5 w - - 0 1", "d1d2 " + "h3i3 h7i7 i3h3 i7h7 " * 3, 9, 0),
        ("xiangqi", "3k5/9/8C/9/9/9/7r1/9/9/4K4 w - - 0 1", "e1e2 " + "h4i4 i8h8 i4h4 h8i8 " * 3, 9, 1),
        ("xiangqi", "3k5/9/6C2/9/9/9/7r1/9/9/4K4 b - - 0 1", "d10d9 " + "g8f8 h4i4 f8g8 i4h4 " * 3, 9, 0.5),
        ("xiangqi", "3k5/9/R8/9/9/9/9/9/9/4K4 w - - 99 80", "a8a9 d10e10", 1, 1),  # stalemate beats the count
        ("xiangqi", "3k5/9/R8/9/9/9/9/9/9/4K4 w - - 0 1", "a8a9 d10e10", 1, 1),  # stalemate wins
        ("makruk", "7k/8/6K1/8/8/8/8/R7 w - - 0 1", "a1a8 h8g8", 1, 1),
        ("makruk", "7k/8/8/8/8/8/8/KR6 w - 32 28 70", "b1b2 h8h7 b2b3 h7h6 b3b4 h6h5 b4c4 h5h6 c4d4", 5, 0.5),
        ("nocastle", "7k/8/8/8/8/p7/8/KR6 w - - 97 70", "b1b2 h8h7 b2b3 h7h6 b3a3", 3, 0.5),
        ("nocastle", "7k/8/8/8/8/8/r7/K5N1 w - - 0 1", "a1a2 h8h7 a2a3 h7h6", 1, 0.5),
        ("minishogi", "2k2/5/2P2/5/2K2[G] w - - 0 1", "G@c4 c5b5", 1, 1),
    ],
)
def test_a_game_is_cut_back_to_its_ending(variant, fen, moves, plies, score):
    review = reviewed(variant, fen, moves)
    assert (review.plies, review.ending.white_score) == (plies, score)


@pytest.mark.parametrize(
    ("quiet_plies", "plies", "score"), [(None, 2, 0.5), (99, 1, 0.5), (100, 2, 0.5), (101, 3, 1), (120, 3, 1)]
)
def test_a_mate_on_the_101st_quiet_ply_counts_if_the_limit_allows_it(quiet_plies, plies, score):
    review = reviewed("xiangqi", "4k4/9/9/9/9/9/9/R8/1R7/3K5 w - - 98 120", "a3a9 e10f10 b2b10", quiet_plies)
    assert (review.plies, review.ending.white_score) == (plies, score)


@pytest.mark.parametrize("quiet_plies", [3, 4])
def test_a_short_count_starts_at_a_pawns_move_and_ends_before_a_capture(quiet_plies):
    moves = "b1b2 a4a3 b2c2 h8h7 c2c3 h7h6 c3a3"
    review = reviewed("nocastle", "7k/8/8/8/p7/8/8/KR6 w - - 0 70", moves, quiet_plies)
    assert (review.plies, review.ending.white_score) == (2 + quiet_plies, 0.5)


@pytest.mark.parametrize(
    ("variant", "moves"),
    [("seirawan", "d2d4 b8c6 e1d2"), ("shouse", "e2e4 e7e5 e1e2 e8e7"), ("berolina", "a2c4 a7b6 c4d5 c7e5")],
)
def test_a_position_that_pyffish_writes_can_be_played(variant, moves, capfd):
    fen = VARIANTS[variant].read_opening(f"startpos moves {moves}")
    assert VARIANTS[variant].rules(fen).fen == VARIANTS[variant].read_opening(fen) == fen
    assert capfd.readouterr().err == ""


def test_castling_rights_without_their_king_are_still_refused():
    with pytest.raises(BadPosition):
        VARIANTS["seirawan"].rules("rnbqkbnr/pppppppp/8/8/8/8/PPPPPPPP/RNBK1BNR[HEhe] w KQBCkq - 0 1")


def test_an_en_passant_square_is_no_comment():
    fen = "rnbqkbnr/1p1ppppp/p7/2pP4/8/8/PPP1PPPP/RNBQKBNR w - c6 0 3"
    assert VARIANTS["nocastle"].read_opening(f'{fen} c0 "a comment";') == fen


def test_a_small_shogis_book_may_be_sfen():
    assert VARIANTS["minishogi"].read_opening("rbsgk/5/5/5/KGSBR b 2P 3") == "rbsgk/5/5/5/KGSBR[PP] w - - 0 2"


def test_a_game_is_cut_back_to_its_first_illegal_move():
    assert reviewed("xiangqi", "", "b1c3 b10c8 a1a2 a10a5 a2a3 i10i9") == (3, None)
    assert reviewed("makruk", "", "a3a5 a6a5") == (0, None)
    assert reviewed("makruk", "", "a3a4 a6a5") is None


def test_plain_moves_cost_no_call_to_pyffish(monkeypatch):
    rules = XIANGQI.rules(START)
    for name in ("get_fen", "legal_moves", "is_optional_game_end"):
        monkeypatch.delattr(pyffish, name)
    for move in b"h3e3 h10g8 h1g3 i10h10 i1h1 b10c8 e3e7 c8e7".split():
        assert rules.play(move) and rules.review(final=False) is None


def test_a_xiangqi_book_may_use_either_letters_and_either_ranks():
    opened = pyffish.get_fen("xiangqi", START, ["h3e3", "h10g8"])
    for moves in ("h2e2 h9g7", "h3e3 h10g8"):
        assert XIANGQI.read_opening(f"startpos moves {moves}") == opened
    wxf = START.translate(str.maketrans("NBnbw", "HEher"))
    assert XIANGQI.read_opening(f"{wxf}; a comment") == START


def test_an_engines_ranks_are_told_from_any_first_move():
    for move in pyffish.legal_moves("xiangqi", START, []):
        for said in (move.encode(), XIANGQI.notation("ucci").to_engine(move.encode())):
            notation = XIANGQI.notation("uci", ask=lambda *_, said=said: b"bestmove %b ponder a1a2\n" % said)
            assert notation.from_engine(said) == move.encode()


@pytest.mark.slow
def test_the_built_in_books_are_the_same_everywhere():
    book = default_book("xiangqi")
    assert book.sha256[:16] == "dcca0098cc1a6aa5"
    assert all(pyffish.validate_fen(fen, "xiangqi") == pyffish.FEN_OK for fen in book)
    makruk = Fairy("makruk")
    makruk.book_positions = 10
    assert makruk.generate_openings()[-1] == "rn2ksnr/2s1m3/pppppppp/8/1P6/P1PPPPPP/5M2/RNSK1SNR w - - 1 3"
