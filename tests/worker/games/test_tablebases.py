import os
from pathlib import Path
from types import SimpleNamespace

import chess
import pytest

from tests.playing import fake, lines_of, setup_of
from tests.system import require
from tests.tablebases import PROBE_LIMIT, SYZYGY_PATH, real_tables, stand_in_tables
from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import NO_ADJUDICATION, GameSettings, Limit
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe
from thetatune_worker.games import tablebase_adjudication
from thetatune_worker.games.match_setup import MatchSetup, Side
from thetatune_worker.games.tablebase_adjudication import TablebaseAdjudicator, TablebaseRule
from thetatune_worker.games.tablebases import Tablebases, TablesUnavailable


def setup_with(tables, engine, options=None, **games):
    side, settings = (
        Side(engine, options or {}),
        GameSettings(limit=Limit(depth=3), adjudication=NO_ADJUDICATION, **games),
    )
    return MatchSetup(side, side, settings, pgn=True, tablebases=Tablebases.find(str(tables)))


def test_only_complete_sets_of_whole_tables_count(tmp_path):
    folder = stand_in_tables(tmp_path / "tables", 5)

    def counts(path=folder):
        return (found := Tablebases.find(str(path))).pieces, found.wdl_pieces

    assert counts() == (5, 5)
    (elsewhere := tmp_path / "more").mkdir()
    (folder / "KRPvKR.rtbz").rename(elsewhere / "KRPvKR.rtbz")
    assert (counts(), counts(f"{folder}{os.pathsep}{elsewhere}")) == ((4, 5), (5, 5))
    assert "KRPvKR.rtbz is missing" in Tablebases.find(str(folder)).describe()
    with (folder / "KQvKR.rtbw").open("ab") as table:
        table.write(b"and half a block")
    assert counts() == (3, 3)
    with pytest.raises(TablesUnavailable, match=r"KQvKR\.rtbw is damaged"):
        Tablebases.for_games(str(folder), GameSettings(tablebase_adjudication=4))
    for path, problem in ((elsewhere, r"vK\.rtbw is missing"), (tmp_path / "absent", "can't be read")):
        with pytest.raises(ThetatuneError, match=problem):
            counts(path)
    with pytest.raises(ThetatuneError, match="--tablebase-path DIR"):
        Tablebases.for_games(None, GameSettings(tablebases=3))


@pytest.mark.slow
def test_an_engine_gets_no_more_tables_than_the_run_allows(tmp_path):
    folder = stand_in_tables(tmp_path / "my tables", 4)

    def options(*declared, pieces=3, **given):
        engine = fake(tmp_path, options=declared)
        return setup_with(folder, engine, given, tablebases=pieces).game_config.plus.engine.options.decode()

    assert f"SyzygyProbeLimit value 3\nsetoption name SyzygyPath value {folder}\n" in options(SYZYGY_PATH, PROBE_LIMIT)
    assert f"SyzygyPath value {folder}\n" in options(SYZYGY_PATH, pieces=4)
    smaller = Path(options(SYZYGY_PATH).partition("SyzygyPath value ")[2].strip())
    assert sorted(file.resolve() for file in smaller.iterdir()) == sorted(folder.glob("K?vK.*"))
    with pytest.raises(ThetatuneError, match="has no SyzygyPath"):
        options()
    with pytest.raises(ThetatuneError, match="each worker sets SyzygyPath"):
        options(SYZYGY_PATH, SyzygyPath="/elsewhere")


@pytest.mark.parametrize(
    ("fen", "moves", "wdl", "score"),
    [
        ("4k3/8/8/8/8/8/8/R3K3 w - - 0 1", "", 2, 1),
        ("4k3/8/8/8/8/8/8/R3K3 b - - 0 1", "", 2, 0),
        ("4k3/8/8/8/8/8/n7/R3K3 w - - 70 90", "a1a2", -2, 1),
        ("4k3/8/8/8/8/8/P7/4K3 w - - 70 90", "a2a3", 0, 0.5),
        ("4k3/8/8/8/8/8/8/R3K3 w - - 0 1", "", 1, 0.5),  # a win that takes more than fifty moves
        ("4k3/8/8/8/8/8/8/R3K3 w - - 0 1", "", -1, 0.5),
        ("4k3/8/8/8/8/8/8/R3K3 w - - 1 1", "", 2, None),
        ("4k3/8/8/8/8/8/8/R3K3 w Q - 0 1", "", 2, None),
        ("4k3/8/8/8/8/8/8/R3K3 w Q - 0 1", "e1c1", 2, None),
        ("4k3/p7/8/8/8/8/8/R3K3 w - - 0 1", "", 2, None),
    ],
)
def test_the_tables_decide_only_where_their_result_holds(monkeypatch, fen, moves, wdl, score):
    monkeypatch.setattr(tablebase_adjudication, "open_tables", lambda _: SimpleNamespace(probe_wdl=lambda _: wdl))
    ending = TablebaseAdjudicator(TablebaseRule((), 3), fen, False).judge(moves.encode().split())
    assert (ending and ending.white_score) == score


def test_a_game_ends_at_the_capture_that_brings_it_into_the_tables(tmp_path, monkeypatch, play):
    tables, engine = stand_in_tables(tmp_path / "tables", 3), fake(tmp_path, moves=["e1e2", "e8e7", "a1a2"])
    setup, opening = setup_with(tables, engine, tablebase_adjudication=3), "4k3/8/8/8/8/8/n7/R3K3 w - - 0 1"
    with pytest.raises(ThetatuneError, match="tablebases can't be read"):
        play(setup, opening)
    monkeypatch.setattr(tablebase_adjudication, "open_tables", lambda _: SimpleNamespace(probe_wdl=lambda _: -2))
    result = play(setup, opening)
    assert (result.scores, result.plies) == ((1, 0), 6)
    assert result.pgn.count("White wins by tablebase adjudication") == 2


def test_real_tables_tell_a_won_pawn_ending_from_a_drawn_one():
    rule = TablebaseRule((real_tables(),), 3)
    for turn, score in ((chess.WHITE, 0.5), (chess.BLACK, 1)):  # who has the opposition
        fen = f"8/4k3/8/4K3/4P3/8/8/8 {'bw'[turn]} - - 0 1"
        assert TablebaseAdjudicator(rule, fen, False).judge([]).white_score == score


@pytest.mark.slow
def test_stockfish_finds_the_tables_and_wins_with_them(tmp_path, play):
    side, log = Side(probe(EngineCommand.parse(require("stockfish")))), tmp_path / "log"
    games = GameSettings(limit=Limit(depth=1), adjudication=NO_ADJUDICATION, tablebases=3)
    setup = MatchSetup(side, side, games, uci_log=log, tablebases=Tablebases.find(str(real_tables())))
    assert play(setup, "8/8/8/4k3/8/8/8/R3K3 w - - 0 1").scores == (1, 0)
    assert any("Found 5" in line for line in lines_of(log))


def test_a_variant_has_no_tables(tmp_path):
    with pytest.raises(ThetatuneError, match="not for atomic"):
        setup_of(fake(tmp_path), variant="atomic", tablebase_adjudication=3)
