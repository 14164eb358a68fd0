import random

import pytest

from thetatune.errors import ThetatuneError
from thetatune.formats.books import default_book, read_book
from thetatune.formats.exports import export
from thetatune.formats.params import read_params
from thetatune.variants import VARIANTS
from thetatune.variants.base import BadPosition, GameRecord, Score

rsshogi = pytest.importorskip("rsshogi")

SHOGI = VARIANTS["shogi"]
START = "lnsgkgsnl/1r5b1/ppppppppp/9/9/9/PPPPPPPPP/1B5R1/LNSGKGSNL b - 1"
ENTERED = "+R+R+B+BK4/GGGGSS3/9/9/9/9/9/9/4k4 b {} 100"  # ten pieces beside the king, worth 26 points


def after(sfen, moves):
    rules = SHOGI.rules(sfen)
    for move in moves.split():
        assert rules.ending() is None
        assert rules.play(move.encode()), move
    return rules


@pytest.mark.parametrize(
    ("sfen", "moves", "score", "reason"),
    [
        ("4k4/9/4P4/9/9/9/9/9/4K4 b G 1", "G*5b", 1, "Sente mates"),
        ("8k/9/9/7G1/9/9/9/9/K8 b G 1", "G*3b 1a1b 3b3a 1b1a 2d2c", 1, "Sente mates"),  # no move, though no check
        (START, "2h3h 8b7b 3h2h 7b8b " * 3, 0.5, "Draw by fourfold repetition"),
        ("4k4/9/9/9/9/9/9/5R3/K8 b - 1", "4h5h 5a4a 5h4h 4a5a " * 3, 0, "Sente loses by perpetual check"),
        ("4k4/9/9/9/9/9/9/4R4/K8 w - 1", "5a4a 5h4h 4a5a 4h5h " * 3, 0, "Sente loses by perpetual check"),
        ("k8/5r3/9/9/9/9/9/9/4K4 w - 1", "4b5b 5i4i 5b4b 4i5i " * 3, 1, "Gote loses by perpetual check"),
    ],
)
def test_every_ending_comes_at_its_move(sfen, moves, score, reason):
    assert after(sfen, moves).ending()[:2] == (score, reason)


@pytest.mark.parametrize(
    ("sfen", "move"),
    [
        ("7nk/9/7G1/9/9/9/9/9/K8 b P 1", b"P*1b"),  # mate by a dropped pawn
        ("4k4/9/9/9/9/9/P8/9/4K4 b P 1", b"P*9e"),  # two pawns on a file
        ("4k4/P8/9/9/9/9/9/9/4K4 b - 1", b"9b9a"),  # a piece that could never move again
    ],
)
def test_shogis_own_fouls_are_illegal(sfen, move):
    assert SHOGI.rules(sfen).play(move) is None


def test_an_entering_king_wins_only_with_enough_points():
    assert SHOGI.rules(ENTERED.format("2P")).claim(b"win")[:2] == (1, "Sente declares a win")
    assert SHOGI.rules(ENTERED.format("P")).claim(b"win") is None
    gote = "4K4/9/9/9/9/9/9/3ssgggg/4k+b+b+r+r w {} 100"
    assert SHOGI.rules(gote.format("p")).claim(b"win")[:2] == (0, "Gote declares a win")
    assert SHOGI.rules(gote.format("9P")).claim(b"win") is None
    assert SHOGI.rules(ENTERED.replace("SS3", "S4").format("9P")).claim(b"win") is None  # only nine pieces
    assert SHOGI.rules(ENTERED.replace("K4", "K+l3").format("9P")).claim(b"win") is None  # in check
    assert after(START, "7g7f").claim(b"resign")[:2] == (1, "Gote resigns")


def test_every_move_that_pyffish_allows_is_legal_in_ucis_notation():
    pyffish, notation, draws = pytest.importorskip("pyffish"), SHOGI.notation("uci"), random.Random(1)
    board = rsshogi.core.Board()
    for _ in range(80):
        moves = pyffish.legal_moves("shogi", notation.position(sfen := board.to_sfen()), [])
        ours = [notation.from_engine(move.encode()) for move in moves]
        assert [notation.to_engine(move).decode() for move in ours] == moves
        assert all(SHOGI.rules(sfen).play(move) for move in draws.sample(ours, min(len(ours), 25))), sfen
        board.apply_usi(draws.choice(ours).decode())


def test_a_book_may_give_sfens_or_moves(tmp_path):
    lines = ["startpos moves 7g7f", f"position sfen {START} moves 7g7f", "startpos", f"sfen {START}", START[:-2]]
    (book := tmp_path / "book.sfen").write_text("\r\n".join(lines))
    pushed = "lnsgkgsnl/1r5b1/ppppppppp/9/9/2P6/PP1PPPPPP/1B5R1/LNSGKGSNL w - 2"
    assert list(read_book(book, "shogi")) == [pushed, pushed, START, START, START]
    book.write_text("startpos\nstartpos moves 7g7f 7f7e\n")
    with pytest.raises(ThetatuneError, match="line 2: '7f7e' is no legal move, at ply 2"):
        read_book(book, "shogi")


@pytest.mark.parametrize(
    "sfen", ["4k4/4P4/9/9/9/9/9/9/4K4 b - 1", "4k4/4G4/4P4/9/9/9/9/9/4K4 w - 1", "4k4/9/9/9/9/9/9/9/4K4 b 5R 1"]
)
def test_an_impossible_or_finished_opening_is_refused(sfen):
    with pytest.raises(BadPosition):
        SHOGI.read_opening(sfen)


@pytest.mark.slow
def test_the_built_in_book_is_the_same_everywhere():
    assert default_book("shogi").sha256[:16] == "4fae1cbaec1d5aea"


def test_a_saved_game_reads_back_as_csa():
    opening, moves = "4k4/9/4P4/9/9/9/9/9/4K4 w G2Pl 2", "L*1a G*5b"
    ending, scores = after(opening, moves).ending(), [Score(-50, False, 1), None]
    record = GameRecord(
        "a, b", "1.1", "One", "Two", "-", opening, False, moves.encode().split(), scores, [0, 2], ending
    )
    text = SHOGI.format_game(record)
    assert text.endswith(
        "P+00KI00FU00FU\nP-00KY\n-\n-0011KY\nT0\n'** 50\n'depth 1\n+0052KI\nT2\n%TORYO\n'Sente mates\n"
    )
    assert rsshogi.record.Record.from_csa_str(text.removeprefix("/\n")).result.name == "BLACK_WIN"


def test_a_params_file_leaves_out_its_unused_lines_and_is_exported():
    read = read_params(
        "Razor_1, int, 485.0, 0.0, 970.0, 48.5, 0.002 //枝刈り, 2 3 4\n"
        "Old_1, int, 3.0, 0.0, 6.0, 0.3, 0.002 //gone[[NOT USED]]\n"
        "Old_2, int, 3.0, 0.0, 6.0, 0.3, 0.002[[NOT USED]]\n"
        "SPSA_LMR,int,2809,1024,8192,35,0.002\n"
    )
    assert "Old_1" in read.warnings[0] and "Old_2" in read.warnings[0]
    exported = export("params", read.parameters, [490.25, 2809])
    assert exported.text == "Razor_1, int, 490.25, 0, 970, 48.5, 0.002\nSPSA_LMR, int, 2809, 1024, 8192, 35, 0.002\n"
    assert exported.suffix == ".params"


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("{}[] b 0 1", "w - 2"),
        ("{}[-] w - - 4 3 ; a comment", "b - 5"),
        ("{} b - - 0 1", "w - 2"),
        ("{}[] b", "w - 2"),
        ("{} b - 1", "b - 1"),  # an SFEN
        ("startpos moves c3c4", "w - 2"),
    ],
)
def test_a_book_may_be_in_fairy_stockfishs_notation(line, ending):
    board = "lnsgkgsnl/1r5b1/ppppppppp/9/9/2P6/PP1PPPPPP/1B5R1/LNSGKGSNL"
    assert VARIANTS["shogi"].read_opening(line.format(board)) == f"{board} {ending}"


@pytest.mark.parametrize("hands", ["[PbP]", "/PPb"])
def test_a_fen_has_each_piece_in_hand_spelled_out(hands):
    board = "lnsgkgsnl/1r7/2ppppppp/9/9/9/PPPPPPPPP/1B5R1/LNSGKGSNL"
    assert VARIANTS["shogi"].read_opening(f"{board}{hands} w 0 9") == f"{board} b 2Pb 17"
