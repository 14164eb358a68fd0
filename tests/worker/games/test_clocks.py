import pytest

from tests.playing import fake, lines_of, setup_of
from thetatune.protocol.game_settings import Limit
from thetatune_worker.engine.search import SearchResult
from thetatune_worker.games.clock import Clock, SearchLimit

NODESTIME = ["option name nodestime type spin default 0 min 0 max 10000"]


def commands(limit, *seconds):
    clock, other = Clock(limit), Clock(limit)
    found = []
    for spent in seconds:
        clock.charge(SearchResult(b"", None, spent, 0))
        found.append(clock.search(clock, other).go.decode())
    return found


def test_a_move_costs_its_time_and_earns_the_increment():
    assert commands(SearchLimit(seconds=10, increment=0.1), 2) == ["go wtime 8200 btime 10100 winc 100 binc 100"]


@pytest.mark.slow
def test_the_first_move_has_its_increment_already(play, tmp_path):
    result = play(setup_of(fake(tmp_path, delay=0.15, log=tmp_path / "log"), limit=Limit(tc="0.01+4")))
    assert result.forfeits == (None, None)
    assert "go wtime 4010 btime 4010 winc 4000 binc 4000" in lines_of(tmp_path / "log")


def test_only_whole_milliseconds_are_charged():
    assert commands(SearchLimit(seconds=1), 0.0009, 0.0019) == ["go wtime 1000 btime 1000", "go wtime 999 btime 1000"]


def test_a_fixed_time_is_the_same_for_every_move_and_is_scaled(play, tmp_path):
    engine = fake(tmp_path, log=tmp_path / "log")
    result = play(setup_of(engine, limit=Limit(movetime=2000), time_scale=1.5, pgn=True))
    assert [line for line in lines_of(tmp_path / "log") if line.startswith("go")] == ["go movetime 3000"] * 8
    assert '[TimeControl "3/move"]' in result.pgn


@pytest.mark.slow
def test_a_move_past_its_fixed_time_and_the_margin_loses(play, tmp_path):
    slow, quick = fake(tmp_path, delay=0.15), fake(tmp_path)
    assert play(setup_of(slow, quick, Limit(movetime=20), margin_ms=100)).forfeits[0].reason == "time"
    assert play(setup_of(slow, quick, Limit(movetime=20), margin_ms=30_000)).forfeits == (None, None)


def test_a_period_starts_again_after_its_moves():
    assert commands(SearchLimit(seconds=60, moves=2), 10, 10) == [
        "go wtime 50000 btime 60000 movestogo 1",
        "go wtime 100000 btime 60000 movestogo 2",
    ]


def test_a_clock_that_ran_into_the_margin_never_shows_zero():
    assert commands(SearchLimit(seconds=1, margin=0.5), 1.2) == ["go wtime 1 btime 1000"]


@pytest.mark.slow
def test_a_move_past_the_clock_loses_on_time_unless_the_margin_covers_it(play, tmp_path):
    slow, quick = fake(tmp_path, delay=0.15), fake(tmp_path)
    limit = Limit(tc="0.05")
    result = play(setup_of(slow, quick, limit, margin_ms=0))
    assert (result.scores[0], result.forfeits[0].reason) == (0, "time")
    assert play(setup_of(slow, quick, limit, margin_ms=30_000)).forfeits == (None, None)


@pytest.mark.slow
def test_set_up_is_not_charged(play, tmp_path):
    engine = fake(tmp_path, setup_delay=0.6, moves=["g2g7"])
    result = play(setup_of(engine, limit=Limit(tc="0.55"), margin_ms=0), "7k/8/5K2/8/8/8/6Q1/8 w - - 0 1")
    assert (result.scores, result.forfeits) == ((1, 0), (None, None))


@pytest.mark.slow
def test_a_time_control_is_scaled_to_the_machine(play, tmp_path):
    play(setup_of(fake(tmp_path, log=tmp_path / "log"), limit=Limit(tc="40/10+1"), time_scale=1.5))
    assert "go wtime 16500 btime 16500 winc 1500 binc 1500 movestogo 40" in lines_of(tmp_path / "log")


@pytest.mark.parametrize("time_scale", [1, 3])
def test_with_nodestime_the_clock_runs_on_nodes_on_every_machine(play, tmp_path, time_scale):
    engine = fake(tmp_path, options=NODESTIME, delay=0.05, log=tmp_path / "log")
    setup = setup_of(engine, limit=Limit(tc="0.03"), options={"nodestime": 10}, margin_ms=0, time_scale=time_scale)
    assert play(setup).forfeits == (None, None)
    assert "go wtime 20 btime 20" in lines_of(tmp_path / "log")  # each has reported 100 nodes
