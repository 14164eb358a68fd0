import bz2
import gzip
import hashlib
import io
import lzma
import random
import tarfile
import zipfile
from contextlib import suppress
from itertools import compress

import chess
import chess.variant
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thetatune.errors import ThetatuneError
from thetatune.formats.books import default_book, read_book, unpacking
from thetatune.formats.books.bulk_check import surely_playable
from thetatune.formats.books.castling import Castling, castling_of
from thetatune.formats.books.fast_san import fen_after
from thetatune.variants import find_variant
from thetatune.variants.chess import BOARDS, generate_fens

START = chess.STARTING_FEN
E4 = "rnbqkbnr/pppppppp/8/8/4P3/8/PPPP1PPP/RNBQKBNR b KQkq -"
OPEN = "rnbqkbnr/pppp1ppp/8/4p3/4P3/5N2/PPPP1PPP/RNBQKB1R b KQkq - 1 2"
SHUFFLED = "bbqnnrkr/pppppppp/8/8/8/8/PPPPPPPP/BBQNNRKR w {} - 0 1"
DOUBLE = "rkrbbqnn/pppppppp/8/8/8/8/PPPPPPPP/BBQNNRKR w {} - 0 1"
EPD = f"{E4} 0 1\n{OPEN}\n"
PGN = '[Event "Café"]\n[Result "*"]\n\n1. e4 *\n\n[Event "?"]\n\n1. e4 {très bien} e5 2. Nf3 1/2-1/2\n'


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("books") / "no-suffix"

    def read(data, variant="chess"):
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_book(path, variant, "book")

    return read


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


def tarred(members, compression=""):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=f"w:{compression}") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size, member.type = len(data), tarfile.DIRTYPE if name.endswith("/") else tarfile.REGTYPE
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def test_an_engines_generated_openings_are_a_book(read):
    assert list(read(f"info string genfens {OPEN}\n")) == [OPEN]


def test_pieces_may_be_figurines(read):
    assert list(read("1. e4 ♟e5 2. ♘f3 *")) == list(read("1. e4 e5 2. Nf3 *")) == [OPEN]


PACKINGS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
    "tar": lambda data: tarred({"a": data}),
    "tar.gz": lambda data: tarred({"f/": b"", "f/._a": EPD.encode(), "f/a": data, "f/LICENSE": b"CC0"}, "gz"),
    "zip": lambda data: zipped({"README": f"Like:\n{E4}", "__MACOSX/._a": EPD, "folder/": "", "folder/a.txt": data}),
}


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize(
    ("encoding", "end"),
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("latin-1", "\r"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("utf-32", "\n"),
    ],
)
@pytest.mark.parametrize(("format", "text"), [("epd", EPD), ("pgn", PGN)])
def test_a_books_format_is_detected_from_its_content(read, format, text, encoding, end, packing):
    data = PACKINGS[packing](text.replace("\n", end).encode(encoding))
    book = read(data)
    assert list(book) == EPD.splitlines()
    assert (book.format, book.chess960, book.sha256) == (format, False, hashlib.sha256(data).hexdigest())


def test_a_book_is_a_sequence(read):
    book = read(EPD)
    assert (len(book), book[1], book[-2], book[1:], OPEN in book) == (2, OPEN, f"{E4} 0 1", [OPEN], True)
    for index in (2, -3):
        with pytest.raises(IndexError):
            book[index]


@pytest.mark.parametrize(
    ("line", "counters"),
    [
        (E4, "0 1"),
        (f"{E4};", "0 1"),
        (f"{E4} 3 7;", "3 7"),
        (f"{E4} 3", "3 1"),
        (f"{E4} 0 0", "0 1"),
        (f'{E4} bm e5; c0 "x; hmvc 9;"; hmvc 3; fmvn 7;', "3 7"),
        (f"{E4} 3 7 ce 20;", "3 7"),
        (f"{E4} 3 7 [0.5]", "3 7"),
        (f"{E4} 3 7 -35", "3 7"),
        (f"{E4} 3 7\t+0.35;", "3 7"),
        (f"{E4} 1-0", "0 1"),
        (f'fen,score\n"{E4} 3 7",20', "3 7"),
        (f"# a comment\n\n \t{E4.replace(' ', chr(0xA0))}\t3  7 \n\x1a", "3 7"),
    ],
)
def test_epd_lines(read, line, counters):
    assert list(read(line)) == [f"{E4} {counters}"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("hello", "is not a position"),
        (E4.replace("4P3", "4P4"), "8 columns"),
        (E4.replace("/8/8/", "/44/8/"), "two subsequent digits"),
        (E4.replace("/8/8/", "/8/"), "8 rows"),
        (E4.replace(" b ", " x "), "turn"),
        (f"{E4} O 1", "no move counter"),
        (f"{E4} -1 1", "no move counter"),
        (f"{E4} 0 1 moves e7e5", "no move counter"),
        (f"{E4} 0 1 {OPEN}", "no move counter"),
        (f"{E4} hmvc x;", "whole number"),
        ("8/8/8/8/8/8/R7/K7 w - -", "no black king"),
        ("k7/8/8/8/8/8/7R/K1K5 w - -", "too many kings"),
        ("k6P/8/8/8/8/8/8/K7 w - -", "pawn on a back rank"),
        ("k7/8/8/8/8/8/R7/K7 w - -", "not to move in check"),
        (START.replace("BNR w", "BN1 w"), "without its king and rook"),
        (START.replace("KQkq", "KHkq"), "without its king and rook"),
        (START.replace("BNR w", "BR1 w"), "king or rook has moved"),
        (START.replace(" - ", " e6 "), "en passant"),
        ("rnb1kbnr/pppp1ppp/8/4p3/6Pq/5P2/PPPPP2P/RNBQKBNR w KQkq - 1 3", r"over \(checkmate"),
        ("k7/2Q5/8/8/8/8/8/K7 b - -", r"over \(stalemate"),
        ("k7/8/8/8/8/8/8/KN6 w - -", r"over \(insufficient material"),
        (f"{E4} 100 90", r"over \(fifty moves"),
    ],
)
def test_a_bad_position_is_refused_with_its_line(read, line, words):
    with pytest.raises(ThetatuneError, match=f"^book, line 4: .*{words}[^\n]*$"):
        read(f"{EPD}\n{line}\n{EPD}")


def test_lines_are_counted_across_blocks_and_batches(read):
    with pytest.raises(ThetatuneError) as refusal:
        read(EPD * 10_000 + "8/8/8/8/8/8/8/8 w - -\n" + "junk\n" * 50)
    assert [line.split(":")[0] for line in str(refusal.value).splitlines()] == [
        *(f"book, line {line}" for line in range(20_001, 20_011)),
        "book",
    ]


@pytest.mark.parametrize(
    "fen",
    [
        SHUFFLED.format("KQkq"),
        SHUFFLED.format("HFhf"),
        DOUBLE.format("KQkq"),
        DOUBLE.format("HFca"),
        START.replace("KQkq", "HAha"),
    ],
)
def test_one_chess960_position_anywhere_turns_it_on(read, fen):
    book = read(f"{EPD * 20}{fen}")
    assert (book.chess960, book[-1]) == (True, fen)


def test_a_book_of_developed_chess960_positions_is_recognised(read):
    assert read("1bqnnrkr/1bpppppp/1p6/p7/P7/1P6/1BPPPPPP/1BQNNRKR w KQkq - 2 4").chess960


@pytest.mark.parametrize(
    ("text", "fens"),
    [
        ('[Event "a"]\n\n*\n[Event "b"]\n[Event "c"]\n', [START] * 3),
        (f'[FEN "{E4}"]\n[SetUp "1"]\n\n1... e5 2.Nf3 *\n[FEN "{OPEN}"]', [OPEN, OPEN]),
        ("1. e4 (1. d4 {)} d5 (1... f5)\n) 1... e5!? $1 ; 2. d4 {\n% x\n2. Nf3 {a\n[b] 1-0 (\n\nc} +- *", [OPEN]),
        ("1. e4\n1. e4 e5 2. Nf3\n", [f"{E4} 0 1", OPEN]),
        ('[Event "?"]\n[Annotator "a"]\n[Annotator "b"]\n\n1. e4 e5 2. Nf3 *', [OPEN]),
        ('[ECO "A00"]\n\n[ECO "C40"]\n\n1. Pe4 e5 2. Nf3 *', [START, OPEN]),
        ("1. e4 1… e5 2. Nf3 ½–½".encode("cp1252"), [OPEN]),
        ('[White "A "B" [C]"] [Black "?"] 1.e2e4 * [Event "?"] 1.e4 e5 2.Ng1-f3 *', [f"{E4} 0 1", OPEN]),
        (f'[FEN "{E4}"]\n\ne5 Nf3\n[Event "?"]\n1. e4', [OPEN, f"{E4} 0 1"]),
        (
            "1. e4 d5 2. e5 f5 3. exf6e.p. e.p. ep Nxf6 4. Nf3 e6 5. Be2 Be7 6. 0-0 o-o 0-1",
            ["rnbq1rk1/ppp1b1pp/4pn2/3p4/8/5N2/PPPPBPPP/RNBQ1RK1 w - - 4 7"],
        ),
    ],
)
def test_pgn_games(read, text, fens):
    assert list(read(text)) == fens


def test_chess960_pgn_castles_by_its_own_rules(read):
    book = read(f'[FEN "{SHUFFLED.format("KQkq")}"]\n\n1. Nf3 Nf6 2. Re1 Re8 3. O-O O-O *')
    assert (book.chess960, book[0]) == (True, "bbqnrrk1/pppppppp/5n2/8/8/5N2/PPPPPPPP/BBQNRRK1 w - - 6 4")
    assert read('[Variant "Fischerandom"]\n\n1. e4 *').chess960


@pytest.mark.parametrize(
    ("game", "line", "words"),
    [
        ("1. e4 e5\n2. Ke3 *", 2, '"Ke3" is illegal at move 2'),
        ("1. e4 e5 2. Sf3 *", 1, '"Sf3" is not a move'),
        ("1. e4 -- *", 1, "null move"),
        ("1. Nf3 a6 2. d3 a5 3. Nd2 *", 1, "ambiguous"),
        ("1. f3 e5\n2. g4 Qh4# 0-1", 2, "checkmate"),
        ("1. e4 { open\n*", 1, "comment never ends"),
        ("1. e4\n(1. d4 *", 2, "variation never ends"),
        ('[Event "?"]\n[FEN "8/8/8/8/8/8/8/8 w - - 0 1"]\n\n1. e4 *', 2, "no white king"),
        ('[Event "?"]\n[FEN "8/8"]\n\n*', 2, "not a position"),
        ('[Variant "Atomic"]\n\n1. e4 *', 1, "is atomic, not chess"),
    ],
)
def test_a_bad_game_is_refused_with_its_line(read, game, line, words):
    hint = "\nbook: it seems to hold whole games.*" if words == "checkmate" else ""
    with pytest.raises(ThetatuneError, match=f"^book, line {8 + line}: .*{words}[^\n]*{hint}$"):
        read(f"{PGN}{game}\n{PGN}")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "no positions"),
        (b"# only this\n", "no positions"),
        (bytes(range(256)), "not text"),
        (gzip.compress(EPD.encode())[:-9], "damaged"),
        (zipped({"a": EPD})[:-30], "damaged"),
        (PACKINGS["xz"](EPD.encode())[:40] + bytes(99), "damaged"),
        (PACKINGS["bzip2"](EPD.encode())[:40] + bytes(99), "damaged"),
        (tarred({"a": EPD.encode() * 99})[:2000], "damaged"),
        (tarred({"a.epd": EPD.encode(), "b.pgn": PGN.encode()}), "several books"),
        (tarred({f"{n}/": b"" for n in range(101)}), "more than 100 files"),
        (b"7z\xbc\xaf\x27\x1c", "Unpack it first"),
        (zipped({"a": gzip.compress(EPD.encode())}), "packed twice"),
        (zipped({"a": EPD}, zipfile.ZIP_BZIP2), "unusual kind of compression"),
        (zipped({"a.epd": EPD, "b.pgn": PGN}), 'several books: "a.epd", "b.pgn"'),
        (zipped({}), "no book. Give EPD or PGN"),
        (gzip.compress(b"x" * 6 * 2**20), "a line of over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_book(read, data, words):
    with pytest.raises(ThetatuneError, match=f"^book: .*{words}"):
        read(data)


@pytest.mark.parametrize("data", [b"startpos\0 moves 7g7f\nstartpos\n", zipped({})], ids=["NUL", "empty"])
def test_a_file_that_is_no_shogi_book_is_told_shogis_own_forms(read, data):
    with pytest.raises(ThetatuneError, match="startpos moves") as raised:
        read(data, "shogi")
    assert "PGN" not in str(raised.value)


@pytest.mark.parametrize("packing", PACKINGS)
def test_past_the_unpacked_limit_a_book_is_refused_before_any_line_is_read(read, monkeypatch, packing):
    monkeypatch.setattr(unpacking, "MAX_UNPACKED_BYTES", 2**21)
    with pytest.raises(ThetatuneError, match=r"^book: is over 2 MiB unpacked"):
        read(PACKINGS[packing]((EPD + "j" * 2**21).encode()))


def test_a_missing_book_is_one_line(tmp_path):
    with pytest.raises(ThetatuneError, match="absent: can't be read: No such file"):
        read_book(tmp_path / "absent")


def test_variant_books_keep_their_own_fields_and_rules(read):
    three = START.replace(" 0 1", " 2+3 0 1")
    assert list(read(f"{three}\n{START} +1+0", "Three-check")) == [three, three]
    assert read('[Variant "Crazyhouse"]\n1. e4 d5 2. exd5 Qxd5 3. P@e4 *', "zh")[0].split()[0].endswith("R[p]")
    assert read(START, "antichess")[0] == START.replace("KQkq", "-")
    with pytest.raises(ThetatuneError, match=r"line 1: .*already over"):
        read("k7/8/8/3K4/8/8/8/7R b - -", "kingofthehill")
    with pytest.raises(ThetatuneError, match="for a variant, name it"):
        read(three)


@pytest.mark.parametrize(
    ("variant", "fen"),
    [
        ("chess", "rnbqkbnr/pppppppp/8/8/8/8/PPPPPPPP/RNBQKBQR w KQkq - 0 1"),  # more pieces than promotions explain
        ("chess", "4k3/8/3N1N2/8/8/8/P7/4K3 b - - 0 1"),  # two knights give check
        ("crazyhouse", "4k3/8/8/8/8/8/8/4K3[QQQ] w - - 0 1"),
        ("antichess", "8/pppppppp/qq6/8/8/8/8/7R b - - 0 1"),
        ("horde", chess.variant.HordeBoard.starting_fen),
    ],
)
def test_a_position_is_accepted_whatever_the_version_of_python_chess(read, variant, fen):
    assert list(read(fen, variant)) == [fen]


@pytest.mark.parametrize(
    ("variant", "fen", "words"),
    [
        ("chess", "k7/8/8/8/8/P7/PPPPPPPP/K7 w - -", "too many white pawns"),
        ("chess", "k7/1ppppppp/nnnnnnnn/7n/8/8/8/K7 w - -", "too many black pieces"),
        ("chess", "R3k2R/8/8/8/8/8/8/4K3 b - -", "no move could give"),
        ("chess", "4k3/8/3N1N2/8/8/8/8/K3R3 b - -", "no move could give"),
        ("crazyhouse", "k7/8/8/8/8/P7/PPPPPPPP/K7[pppppppp] w - -", "too many white pawns"),
        ("horde", "k6k/8/8/8/8/8/P7/8 w - -", "too many kings"),
        ("horde", "k6P/8/8/8/8/8/8/8 w - -", "pawn on a back rank"),
        ("racingkings", "8/8/8/8/8/7P/k7/7K w - -", "can't arise in racingkings"),
    ],
)
def test_a_position_is_refused_whatever_the_version_of_python_chess(read, variant, fen, words):
    with pytest.raises(ThetatuneError, match=words):
        read(fen, variant)


def test_a_lone_queenside_right_without_any_rook_is_dropped(read):
    assert list(read("4k3/8/8/8/8/8/P7/4K3 w Q - 0 1")) == ["4k3/8/8/8/8/8/P7/4K3 w - - 0 1"]


def test_variants_are_known_by_any_usual_spelling():
    assert [find_variant(name).name for name in ("Standard", "three_check", "KOTH")] == [
        "chess",
        "3check",
        "kingofthehill",
    ]
    with pytest.raises(ThetatuneError, match="atomic"):
        find_variant("backgammon")


def test_the_built_in_book_has_fifty_thousand_distinct_playable_positions():
    fens = list(default_book())
    assert len({fen.rsplit(" ", 2)[0] for fen in fens}) == len(fens) >= 50_000
    for placement in (fen.split()[0] for fen in fens):
        assert [*map(placement.count, "PNBRQ")] == [*map(placement.count, "pnbrq")]
    boards = [chess.Board(fen) for fen in (*fens[::25], *compress(fens, ~surely_playable(fens)))]
    assert all(board.is_valid() and not board.is_game_over() for board in boards)


@pytest.mark.parametrize("variant", BOARDS)
def test_every_variant_has_a_playable_default_book(read, variant):
    for chess960 in (False, True) if BOARDS[variant]().board_fen() == chess.STARTING_BOARD_FEN else (False,):
        fens = generate_fens(variant, chess960, 40)
        assert len(set(fens)) == 40
        assert list(read("\n".join(fens), variant)) == fens


def test_a_generated_book_is_the_same_everywhere():
    book = default_book(chess960=True)
    assert (book.chess960, len(set(book)), book.sha256[:16]) == (True, 2000, "19ccb66aac6cdb10")


def random_sparse_fen(draws):
    """A few pieces anywhere, crowded round the kings so that checks, pins and mates are common."""
    board = chess.Board.empty()
    squares = draws.sample(range(64) if draws.random() < 0.5 else [s for s in range(64) if s % 8 < 4 and s < 40], 16)
    symbols = ["K", "k", *draws.choices("PpNnBbRrQq" * 8 + "Kk", k=draws.randrange(8))]
    for square, symbol in zip(squares, symbols, strict=False):
        board.set_piece_at(square, chess.Piece.from_symbol(symbol))
    if draws.random() < 0.3:
        board.ep_square = 40 + draws.randrange(8)
        board.set_piece_at(board.ep_square - 8, chess.Piece.from_symbol(draws.choice("pppP")))
    return (board.mirror() if draws.random() < 0.5 else board).fen(en_passant="fen")


@pytest.mark.slow
def test_the_bulk_check_never_passes_what_python_chess_refuses():
    draws = random.Random(1)
    fens = [random_sparse_fen(draws) for _ in range(9000)]
    fens += ["k7/8/8/8/8/P7/PPPPPPPP/K7 w - - 0 1", "k7/8/8/8/7N/NNNNNNNN/1PPPPPPP/K7 w - - 0 1"]
    boards = [chess.Board(fen) for fen in fens]
    playable = [board.is_valid() and not board.is_game_over() for board in boards]
    passed = surely_playable(fens).tolist()
    assert [fen for fen, ok, fast in zip(fens, playable, passed, strict=True) if fast and not ok] == []
    assert sum(passed) > 0.8 * sum(playable)
    assert sum(board.is_valid() and not any(board.legal_moves) for board in boards) > 30


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.lists(st.permutations("RRKNBR11"), min_size=2, max_size=2),
    st.from_regex("[KQA-H]{0,2}[kqa-h]{0,2}", fullmatch=True),
)
def test_castling_rights_that_pass_are_ones_that_python_chess_accepts(ranks, rights):
    white, black = ("".join(rank).replace("11", "2") for rank in ranks)
    # A knight replaces a pawn, since python-chess 2.0 accepts a third rook only if it could have been promoted.
    placement = f"{black.lower()}/pppppppn/8/8/8/8/PPPPPPPN/{white}"
    castling = castling_of(placement, rights or "-")
    if castling is not Castling.IMPOSSIBLE:
        board = chess.Board(f"{placement} w {rights or '-'} - 0 1", chess960=castling is not Castling.STANDARD)
        assert board.is_valid()
        assert board.clean_castling_rights().bit_count() == len(rights)


@pytest.mark.slow
def test_fast_san_agrees_with_python_chess_on_legal_and_illegal_moves():
    draws = random.Random(1)
    compared = castled = 0
    for _ in range(70):
        board, moves = chess.Board(), []
        while board.ply() < 40 and (legal := list(board.legal_moves)):
            unsafe = [board.san(move) for move in board.pseudo_legal_moves if move not in legal][:1]
            anything = draws.choice(["N", "B", "R", "Q", "K", "", "dx"]) + draws.choice(chess.SQUARE_NAMES)
            for san in [*unsafe, draws.choice(["O-O", "O-O-O", anything])]:
                assert fen_after([*moves, san]) in (None, after(board, san))
            legal = list(board.generate_castling_moves()) or legal
            developing = [
                move for move in legal if board.piece_type_at(move.from_square) not in (chess.KING, chess.ROOK)
            ]
            moves.append(board.san_and_push(draws.choice(developing if developing and draws.random() < 0.8 else legal)))
        if fen := fen_after(moves):
            assert fen == board.fen()
            compared += 1
            castled += any(san[0] == "O" for san in moves)
    assert compared > 45
    assert castled > 5


def after(board, san):
    board = board.copy(stack=False)
    with suppress(ValueError):
        board.push_san(san)
        return board.fen()


@st.composite
def damaged_books(draw):
    text = draw(st.sampled_from([EPD, PGN, f'[FEN "{DOUBLE.format("HFca")}"]\n1. Nf3 (1. e4) *']))
    data = text.encode() if draw(st.booleans()) else PACKINGS[draw(st.sampled_from(list(PACKINGS)))](text.encode())
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        added = draw(st.sampled_from([bytes([byte]) for byte in b'\0\xff\n /-+~"[]{}()0189KkPe'] + [b""]))
        data = data[:at] + added + data[at + draw(st.integers(0, 1)) :]
    return data


def test_castling_through_an_attacked_square_is_not_replayed():
    assert fen_after(["e4", "b6", "g3", "Ba6", "Bg2", "e6", "Nf3", "d6", "O-O"]) is None


@pytest.mark.slow
@settings(max_examples=300)
@given(damaged_books(), st.sampled_from(["chess", "chess", "crazyhouse", "3check"]))
def test_a_damaged_book_is_refused_or_holds_only_playable_positions(read, data, variant):
    with suppress(ThetatuneError):
        book = read(data, variant)
        for fen in book:
            board = BOARDS[variant](fen, chess960=book.chess960)
            assert board.is_valid()
            assert not board.is_game_over()
