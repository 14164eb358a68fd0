"""Byoyomi, and how each protocol words a clock."""

import pytest

from thetatune.engine_protocols import PROTOCOLS
from thetatune.spellings import parse_limit
from thetatune_worker.engine.search import SearchResult
from thetatune_worker.games.clock import Clock, SearchLimit


@pytest.mark.parametrize(("text", "tc"), [("60b1", "60b1"), ("60 byoyomi 1", "60b1"), ("byoyomi=0.5", "0b0.5")])
def test_a_byoyomi_is_read(text, tc):
    assert parse_limit(text).tc == tc


def test_a_longer_limit_has_a_longer_byoyomi():
    assert parse_limit("10b0.5").longer().tc == "60b3"


def test_a_byoyomi_is_never_saved_up():
    clock = Clock(SearchLimit(seconds=1, byoyomi=2), PROTOCOLS["usi"])
    assert clock.search(clock, clock).seconds == pytest.approx(3, abs=0.01)
    for spent in (2.5, 0.1):
        clock.charge(SearchResult(b"", None, spent, 0))
        assert clock.search(clock, clock).seconds == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("protocol", "engine", "go"),
    [
        ("uci", "", "go wtime 10100 btime 8200 winc 100 binc 100"),
        ("usi", "", "go btime 10000 wtime 8100 binc 100 winc 100"),
        ("usi", "Fairy-Stockfish 11.1", "go btime 8100 wtime 8100 binc 100 winc 100"),
        ("ucci", "", "go time 8200 increment 100 opptime 10100 oppincrement 100"),
    ],
)
def test_the_second_player_is_shown_its_own_clock(protocol, engine, go):
    limit = SearchLimit(seconds=10, increment=0.1)
    first, second = (Clock(limit, PROTOCOLS[protocol].for_engine(engine)) for _ in range(2))
    second.charge(SearchResult(b"", None, 2, 0))
    assert second.search(first, second).go.decode() == go


def test_a_usi_mate_is_counted_in_moves():
    said = b"info score mate 5 pv\ninfo score mate -4\ninfo score mate -\n"
    assert PROTOCOLS["usi"].as_uci(said) == b"info score mate 3 pv\ninfo score mate -2\ninfo score mate -1\n"
