"""Engines that follow UCI loosely, or not at all."""

import io

import chess.pgn
import pytest

from tests.playing import FOOLS_MATE, START, fake, lines_of, living, setup_of
from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import Adjudication, Limit
from thetatune_worker.engine import driver, pipes

pytestmark = pytest.mark.slow

CLEAN = ((0, 1), (None, None))
SHUFFLE = ["g1f3", "g8f6", "f3g1", "f6g8"] * 2


@pytest.fixture(scope="module")
def good_engine(tmp_path_factory):
    return fake(tmp_path_factory.mktemp("sound"))


@pytest.fixture(params=["polled", "threaded"])
def either_pipes(request, monkeypatch):
    if request.param == "threaded":
        monkeypatch.setattr(pipes, "select", object())


def outcome(result):
    return result.scores, result.forfeits


@pytest.mark.parametrize(
    "script",
    [
        {"banner": ["\xff\xfe\x00 hello", "", "bestmove a1a1"], "info": ["info string \xe9\x80"], "newline": "\r\n"},
        {"newline": "\r\0"},
        {"flood": 2_000_000, "long_line": 3_000_000},
        {"info": ["info depth", "info score cp", "info nodes pv", "info", "info string bestmove a1a1"] * 2000},
        {"score": None, "suffix": " ponder e2e4"},
        {"after_move": ["bestmove h2h3", "info depth 9 score cp 9999"]},
    ],
    ids=["bytes", "CR and NUL", "floods", "empty fields", "no info", "two answers"],
)
def test_loose_output_does_not_disturb_a_game(play, tmp_path, either_pipes, script):
    result = play(setup_of(fake(tmp_path, **script)))
    assert (*outcome(result), result.plies) == (*CLEAN, 8)


def test_an_answer_that_arrives_letter_by_letter_is_read_whole(play, tmp_path):
    assert outcome(play(setup_of(fake(tmp_path, stutter=0.001)))) == CLEAN


def test_scores_adjudicate_a_game(play, tmp_path):
    result = play(setup_of(fake(tmp_path, moves=SHUFFLE, score=700, long_line=200_000)))
    assert (result.scores, result.plies) == ((1, 0), 12)


def test_bound_and_multipv_scores_do_not_adjudicate(play, tmp_path):
    info = ["info depth 2 score cp 0 lowerbound", "info depth 2 score cp 0 upperbound", "info multipv 2 score cp 0"]
    hasty = Adjudication(draw_from_move=0, draw_moves=1)
    assert outcome(play(setup_of(fake(tmp_path, score=300, info=info), adjudication=hasty))) == CLEAN


@pytest.mark.parametrize("move", ["0000", "a1a1", "(none)", "e2e5", " "])
def test_an_illegal_move_loses(play, tmp_path, good_engine, move):
    result = play(setup_of(good_engine, fake(tmp_path, fault=move)))
    assert result.scores == (1, 1)
    assert [forfeit.reason for forfeit in result.forfeits] == ["illegal_move"] * 2
    assert f"Fake 1.0 (minus) answered `{f'bestmove {move}'.strip()}` at move 1" in result.forfeits[0].detail


@pytest.mark.parametrize("stutter", [{}, {"stutter": 0.0005}], ids=["together", "apart"])
def test_an_answer_that_is_repeated_after_the_next_go_is_passed_over(play, tmp_path, good_engine, stutter):
    assert outcome(play(setup_of(fake(tmp_path, repeats=True, **stutter), good_engine))) == CLEAN


def test_an_engine_that_only_repeats_its_move_loses(play, tmp_path, good_engine):
    result = play(setup_of(fake(tmp_path, fault="f2f3", fault_at=2, fault_once=True), good_engine))
    assert "answered `bestmove f2f3` at move 2" in result.forfeits[0].detail


def test_a_late_answer_is_not_taken_for_the_next_positions(play, tmp_path, good_engine):
    late = fake(tmp_path, fault="late", fault_seconds=1.2, fault_once=True)
    result = play(setup_of(late, good_engine, Limit(tc="1"), margin_ms=0))
    assert (result.scores, result.forfeits[0].reason, result.forfeits[1]) == ((0, 1), "time", None)


@pytest.mark.parametrize("fault_at", [2, "ucinewgame"])
def test_a_crash_loses_and_the_engine_restarts_with_its_options(play, tmp_path, good_engine, either_pipes, fault_at):
    engine = fake(tmp_path, fault="crash", fault_at=fault_at, fault_once=True, log=tmp_path / "log")
    result = play(setup_of(good_engine, engine, options={"Hash": 4}, names=["Alpha"]), plus=[60], minus=[40])
    assert (result.scores, result.forfeits[0].reason, result.forfeits[1]) == ((1, 1), "crash", None)
    assert result.forfeits[0].detail.splitlines() == [
        "Fake 1.0 (minus) exited with status 3.",
        "The end of its stderr:",
        "fake engine: about to crash",
    ]
    log = lines_of(tmp_path / "log")
    assert log.count("setoption name Hash value 4") == log.count("setoption name Alpha value 40") == 2


def test_a_crash_is_seen_though_the_engines_child_holds_its_pipes(play, tmp_path, good_engine):
    engine = fake(tmp_path, fault="crash", fault_once=True)
    helper = f"sleep 60 & echo $! >> {tmp_path / 'pids'}\nexec"
    engine.command.path.write_text(engine.command.path.read_text().replace("exec", helper))
    assert play(setup_of(engine, good_engine)).forfeits[0].reason == "crash"
    assert len(living(tmp_path / "pids")) == 1  # the restarted engine's


@pytest.mark.parametrize(
    ("fault", "limit"),
    [("hang", Limit(depth=3)), ("hang", Limit(nodes=1000)), ("hang", Limit(tc="1")), ("spin", Limit(depth=3))],
    ids=str,
)
def test_a_hang_loses_under_any_limit(play, tmp_path, good_engine, fault, limit):
    engine = fake(tmp_path, fault=fault, fault_at=2, fault_once=True, pids=tmp_path / "pids")
    result = play(setup_of(engine, good_engine, limit, hang_seconds=0.8))
    assert (result.scores, result.forfeits[0].reason, result.forfeits[1]) == ((0, 1), "hang", None)
    assert f"about to {fault}" in result.forfeits[0].detail
    assert len(living(tmp_path / "pids")) == 1


def test_a_silent_search_that_is_only_slow_is_no_hang(play, tmp_path, good_engine):
    engine = fake(tmp_path, fault="think", fault_seconds=1.8, fault_once=True)
    assert outcome(play(setup_of(engine, good_engine, hang_seconds=1))) == CLEAN


@pytest.mark.parametrize(("limit", "command"), [(Limit(depth=3), "go depth"), (Limit(nodes=1000), "go nodes")])
def test_an_engine_that_ignores_its_limit_is_caught_without_waiting(play, tmp_path, good_engine, limit, command):
    result = play(setup_of(fake(tmp_path, fault="runaway", fault_once=True), good_engine, limit, hang_seconds=1000))
    assert f"ignores `{command}`" in result.forfeits[0].detail


def test_a_slow_start_is_waited_for_and_not_charged(play, tmp_path):
    assert driver.DEFAULT_START_SECONDS >= 30
    result = play(setup_of(fake(tmp_path, start_delay=1.1), limit=Limit(tc="1"), hang_seconds=1))
    assert outcome(result) == CLEAN


def test_an_engine_that_cannot_start_scores_nothing(play, tmp_path, good_engine):
    with pytest.raises(ThetatuneError, match=r"exited with status 3 while starting \(stderr: fake engine"):
        play(setup_of(good_engine, fake(tmp_path, fault="crash", fault_at="setoption")))


def test_engines_stay_alive_and_get_each_pairs_values_before_the_new_game(play, tmp_path, good_engine):
    setup = setup_of(fake(tmp_path, log=tmp_path / "log"), good_engine, names=["alpha", "RATE"])
    (tmp_path / "log").unlink()
    play(setup, plus=[1, 1e-5], minus=[2, 0.5])
    play(setup, plus=[3, 2.0], minus=[4, 0.5])
    log = [line.removeprefix("setoption name ") for line in lines_of(tmp_path / "log")]
    assert log[:12] == [
        *("uci", "Threads value 1", "Ponder value false", "OwnBook value false", "isready"),
        *("Alpha value 1", "Rate value 0.00001", "ucinewgame", "isready"),
        *(f"position fen {START}", "isready", "go depth 1"),
    ]
    second = log.index("Alpha value 3")
    assert log[second + 1 : second + 4] == ["Rate value 2", "ucinewgame", "isready"]
    assert (log.count("uci"), log.count("ucinewgame")) == (1, 4)


def test_another_runs_values_do_not_linger(play, tmp_path, good_engine):
    engine = fake(tmp_path, fault="0000", fault_if=("Alpha", 13))
    assert all(play(setup_of(engine, good_engine, names=["Alpha"]), plus=[13], minus=[1]).forfeits)
    assert outcome(play(setup_of(engine, good_engine, names=["Beta"]), plus=[1], minus=[1])) == CLEAN


def test_an_engine_that_answers_each_of_many_options_does_not_deadlock(play, tmp_path, either_pipes):
    names = [f"Weight[{index}]" for index in range(6000)]
    engine = fake(
        tmp_path, echo=True, options=[f"option name {name} type spin default 0 min 0 max 9" for name in names]
    )
    assert outcome(play(setup_of(engine, names=names), plus=[1] * 6000, minus=[2] * 6000)) == CLEAN


@pytest.mark.parametrize(
    "opening",
    [
        "nonsense",
        "8/8/8/8/8/8/8/8 w - - 0 1",
        "k7/8/8/8/8/8/8/1R6 w - - 0 1",
        "1r6/8/8/8/8/8/8/K7 w - - 0 1",
        f"{START}\nquit",
    ],
)
def test_an_opening_that_is_no_position_never_reaches_an_engine(play, good_engine, opening):
    with pytest.raises(ThetatuneError, match="is no position of chess"):
        play(setup_of(good_engine), opening)


def comment_of(node):
    return " ".join(node.comments) if hasattr(node, "comments") else node.comment  # python-chess 2, or 1


def test_pgn_has_the_scores_and_the_reason_for_each_ending(play, tmp_path):
    odd = fake(tmp_path, name='A "b" \\', score=-25, fault="}", fault_at=2, fault_once=True)
    pgn = io.StringIO(play(setup_of(odd, fake(tmp_path, info=["info depth 7 score mate -2"]), pgn=True)).pgn)
    first, second = chess.pgn.read_game(pgn), chess.pgn.read_game(pgn)
    assert first.errors == second.errors == []
    assert first.headers["White"] == second.headers["Black"]
    assert r'[White "A \"b\" \\ (plus)"]' in pgn.getvalue()  # in the text, since only python-chess 2 unescapes a tag
    assert (first.headers["Result"], first.headers["Termination"]) == ("0-1", "rules infraction")
    assert [comment_of(node).split()[0] for node in first.mainline()] == ["-0.25/1", "-M4/7"]
    assert "White makes an illegal move" in comment_of(first.end())
    assert [move.uci() for move in second.mainline_moves()] == FOOLS_MATE
    assert comment_of(second.end()).endswith("s, Black mates")
