"""PGN files of whole games, and cutting them into openings."""

import gzip
import hashlib

import pytest

from tests.commands import as_json
from tests.serving import quick_server
from tests.system import CASES
from thetatune.errors import ThetatuneError
from thetatune.formats.books import book_sha256, default_book, default_book_hashes, read_book
from thetatune_server.settings import sqlite_url

WHOLE_GAME = CASES / "input" / "whole_game.pgn"
GAME = WHOLE_GAME.read_text()
MATED = GAME.replace("Nxd7 1-0", "Nxd7 16. Qb8+ Nxb8 17. Rd8# 1-0")
AFTER_FOUR_PLIES = "rnbqkbnr/ppp2ppp/3p4/4p3/4P3/5N2/PPPP1PPP/RNBQKB1R w KQkq - 0 3"
SHUFFLE = "Nf3 Nf6 Ng1 Ng8 "


@pytest.fixture
def read(tmp_path):
    def read(text, plies=None):
        (tmp_path / "book").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_book(tmp_path / "book", source="book", plies=plies)

    return read


@pytest.mark.parametrize("text", [GAME, GAME.split("\n\n")[1], GAME.replace("1-0", "1/2-1/2"), f"1. {SHUFFLE * 11} *"])
def test_whole_games_get_a_warning_that_names_the_flag(read, text):
    (warning,) = read(text).warnings
    assert "whole games" in warning and "--plies" in warning


def test_openings_get_none_even_if_they_are_called_draws_or_a_few_are_long(read):
    drawn = f'[Result "1/2-1/2"]\n\n1. {SHUFFLE * 4} 1/2-1/2\n\n'
    assert not read(drawn * 10 + GAME).warnings


def test_a_game_that_ends_in_mate_is_refused_with_the_flag(read):
    with pytest.raises(ThetatuneError, match=r"(?s)already over.*--plies"):
        read(MATED)
    with pytest.raises(ThetatuneError, match=r"(?s)already over.*--plies"):
        read("1. f3 e5 2. g4 Qh4# 0-1")


@pytest.mark.parametrize("text", [GAME, MATED, GAME.replace("Bxd7+", "Zz9"), gzip.compress(GAME.encode("utf-16"))])
def test_plies_cut_each_game_short(read, text):
    book = read(text, plies=4)
    assert (list(book), book.warnings) == ([AFTER_FOUR_PLIES], ())


def test_a_cut_leaves_out_repeats_and_finished_games(read):
    book = read(f"{GAME}\n1. Nf3 d6 2. e4 e5 3. d4 *\n\n1. f3 e5 2. g4 Qh4# 0-1\n\n1. d4 *", plies=4)
    assert len(book) == 2
    assert "repeat an earlier opening (1) or are over by then (1)" in book.warnings[0]


def test_each_length_is_a_book_of_its_own(read, tmp_path):
    hashes = [read_book(WHOLE_GAME, plies=plies).sha256 for plies in (None, 4, 6)]
    assert hashes == [book_sha256(WHOLE_GAME, plies) for plies in (None, 4, 6)]
    assert len(set(hashes)) == 3 and hashes[0] == hashlib.sha256(WHOLE_GAME.read_bytes()).hexdigest()
    assert read(AFTER_FOUR_PLIES, plies=2).sha256 == book_sha256(tmp_path / "book", 2) == read(AFTER_FOUR_PLIES).sha256


def test_the_server_and_the_command_line_cut_alike(tmp_path):
    with quick_server(sqlite_url(tmp_path)) as api:
        whole, cut = (api.post("/books", content=GAME, params=query).json() for query in ({}, {"plies": 4}))
        assert "whole games" in api.get(f"/books/{whole['sha256']}").json()["warnings"][0]
        assert (cut["name"], cut["warnings"]) == ("book (4 plies)", [])
        assert api.post("/books", content=GAME, params={"plies": 0}).status_code == 422
        api.launch(book=cut["sha256"])
        assert api.lease()["pairs"][0]["opening"] == AFTER_FOUR_PLIES
    assert as_json("book", "check", WHOLE_GAME, "--plies", 4)["sha256"] == book_sha256(WHOLE_GAME, 4) == cut["sha256"]


def test_only_standard_chess_has_had_two_built_in_books():
    assert len(default_book_hashes() - {default_book().sha256}) == 1
    assert default_book_hashes(chess960=True) == {default_book(chess960=True).sha256}
