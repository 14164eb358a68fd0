import json
import os
import signal
import subprocess
import sys

import psutil
import pytest
from typer.testing import CliRunner

from tests.fake_engine import fake_engine
from tests.playing import FOOLS_MATE, START, lines_of, living
from tests.system import THETATUNE, require, thetatune, wait_until
from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import Adjudication
from thetatune_cli.flags.games import parse_adjudication
from thetatune_cli.main import build_app
from thetatune_worker.games.match import shuffled_openings

pytestmark = pytest.mark.slow


@pytest.fixture
def book(tmp_path):
    (tmp_path / "book.epd").write_text(f"{START}\n")
    return tmp_path / "book.epd"


@pytest.fixture
def start():
    """Starts a match as a shell starts a job, in a process group of its own."""
    started = []

    def start_match(*arguments):
        command = [*THETATUNE, "match", "--depth", "1", "--json", *map(str, arguments)]
        pipe = subprocess.PIPE
        started.append(subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, process_group=0))
        return started[-1]

    yield start_match
    for process in started:
        process.kill()
        process.communicate()


def match(*arguments):
    """Run a match in this process, which is quicker than starting another."""
    return CliRunner().invoke(build_app("match"), ["match", *map(str, arguments)], catch_exceptions=False)


def test_a_match_prints_its_record_from_the_first_sides_view_and_saves_games_and_log(tmp_path):
    done = thetatune(
        *("match", "--engine", require("toga2"), "--depth", 2, "--pairs", 4, "--seed", 1, "--option", "Hash=4"),
        *("--option", "Material=100", "--second", "material=0", "--json"),
        *("--pgn", tmp_path / "games.pgn", "--uci-log", tmp_path / "uci.log"),
    )
    record = json.loads(done.stdout)
    assert (done.returncode, record["pairs"], record["faults"], sum(record["pentanomial"])) == (0, 4, 0, 4)
    assert record["wins"] + record["draws"] + record["losses"] == 8
    assert record["elo"] > 200
    assert "4/4 pairs" in done.stderr
    assert (tmp_path / "games.pgn").read_text().count("[Termination ") == 8
    material = [line for line in lines_of(tmp_path / "uci.log") if "< setoption name Material" in line]
    assert {("(second)" in line, line.split()[-1]) for line in material} == {(False, "100"), (True, "0")}


def test_an_sprt_ends_the_match_and_one_sides_faults_are_a_result(tmp_path):
    working, broken = fake_engine(tmp_path), fake_engine(tmp_path, name="Broken", fault="0000")
    done = match("--engine", working, "--second-engine", broken, "--depth", 1, "--sprt", "0,100")
    assert done.exit_code == 0
    assert "H1 accepted" in done.stdout
    assert "0 drawn, 0 lost" in done.stdout
    assert "mostly lost to illegal moves: Broken answered" in done.stderr


def test_repeated_pairs_count_once_and_end_an_sprt_undecided(tmp_path, book):
    working, broken = fake_engine(tmp_path), fake_engine(tmp_path, fault="0000")
    done = match(
        *("--engine", working, "--second-engine", broken, "--depth", 1, "--sprt", "0,100", "--book", book),
        *("--concurrency", 1, "--json"),
    )
    record = json.loads(done.stdout)
    assert (record["pairs"], record["repeats"], record["wins"], record["sprt"]["decision"]) == (22, 21, 44, None)
    assert done.stderr.index("a repeated pair counts only once") < done.stderr.index("Every pair now repeats")
    assert " Elo" not in done.stderr


def test_games_with_a_clock_are_no_repeats_and_a_book_can_be_cut(tmp_path):
    (book := tmp_path / "book.pgn").write_text('[Result "*"]\n\n1. e4 e5 2. Nf3 Nc6 *\n')
    engine = fake_engine(tmp_path, fault="0000", log=tmp_path / "log")
    done = match(
        "--engine", engine, "--movetime", 9000, "--pairs", 2, "--book", book, "--plies", 1, "--concurrency", 1, "--json"
    )
    assert (json.loads(done.stdout)["pairs"], json.loads(done.stdout)["repeats"]) == (2, 0)
    assert "position fen rnbqkbnr/pppppppp/8/8/4P3/8/PPPP1PPP/RNBQKBNR b KQkq - 0 1" in lines_of(tmp_path / "log")
    assert "go movetime 9000" in lines_of(tmp_path / "log")


def test_a_shared_option_goes_to_the_engine_that_has_it_and_can_name_the_variant(tmp_path, book):
    variants = "option name UCI_Variant type combo default chess var chess var kingofthehill"
    old = fake_engine(tmp_path, name="Old", moves=FOOLS_MATE, options=[variants])
    new = fake_engine(
        tmp_path, moves=FOOLS_MATE, options=[variants, "option name New type check"], log=tmp_path / "log"
    )
    done = match(
        *("--engine", new, "--second-engine", old, "--depth", 1, "--pairs", 1, "--book", book),
        *("--option", "new=true", "--option", "UCI_Variant=kingofthehill", "--pgn", tmp_path / "games.pgn"),
    )
    assert 'Old plays without "new"' in done.stderr
    assert "setoption name New value true" in lines_of(tmp_path / "log")
    assert '[Variant "King of the Hill"]' in lines_of(tmp_path / "games.pgn")


def test_a_match_that_neither_side_can_play_stops_and_says_why():
    with pytest.raises(ThetatuneError, match=r"6 of the first 6 games .* Some engines find no move in 1 nodes"):
        match("--engine", require("glaurung"), "--nodes", 1, "--pairs", 1000, "--option", "Hash=4")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--pairs", 1, "--first", "Gamma=1"], '"Gamma" is not an option of Fake 1.0'),
        (["--pairs", 1, "--option", "Gamma=1"], '"Gamma" is not an option of Fake 1.0'),
        (["--pairs", 1, "--option", "Hash"], "NAME=VALUE"),
        (["--pairs", 1, "--variant", "atomic"], "doesn't play atomic"),
        (["--pairs", 1, "--pgn", "/nowhere/games.pgn"], "can't be written"),
        (["--pairs", 1, "--resign", "3"], "MOVES,CP"),
        (["--pairs", 1, "--draw", "1,2,-3"], "--draw: .*1,2,-3.* Write FROM,MOVES,CP"),
        (["--pairs", 1, "--no-adjudication", "--draw", "off"], "contradicts"),
        ([], "Give --pairs"),
    ],
)
def test_a_mistake_is_named_before_any_game(tmp_path, arguments, words):
    with pytest.raises(ThetatuneError, match=words):
        match("--engine", fake_engine(tmp_path), "--depth", 1, *arguments)


def test_a_match_starts_without_loading_what_only_servers_and_their_clients_need():
    code = "import sys, thetatune_cli.commands.match; print({'httpx', 'fastapi', 'sqlalchemy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_adjudication_flags_set_or_turn_off_each_half():
    assert parse_adjudication(False, "5,900", None) == Adjudication(resign_moves=5, resign_score=900)
    assert parse_adjudication(False, None, "off").draw_moves == 0


def test_openings_repeat_only_once_the_book_is_used_up_and_follow_the_seed():
    openings = list(shuffled_openings("abcdefghij", 25, seed=1))
    assert [len(set(openings[at : at + 10])) for at in (0, 10, 20)] == [10, 10, 5]
    assert openings == list(shuffled_openings("abcdefghij", 25, seed=1))
    assert openings != list(shuffled_openings("abcdefghij", 25, seed=2))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_match_prints_the_record_so_far_without_faults(start, tmp_path, book, number):
    engine = fake_engine(tmp_path, moves=FOOLS_MATE, delay=0.01, pids=tmp_path / "pids")
    process = start("--engine", engine, "--pairs", 10**6, "--book", book, "--pgn", tmp_path / "games.pgn")
    wait_until(lambda: lines_of(tmp_path / "games.pgn"))
    os.killpg(process.pid, number)
    output, errors = process.communicate(timeout=60)
    record = json.loads(output)
    assert (process.returncode, record["faults"]) == (130, 0)
    assert record["wins"] == record["losses"] == record["pairs"] > 0
    assert "Traceback" not in errors
    assert not living(tmp_path / "pids")


@pytest.mark.parametrize(("wrapper", "with_game_processes"), [("timeout 100", False), ("", True)])
def test_no_busy_engine_behind_a_wrapper_outlives_sigkill(start, tmp_path, wrapper, with_game_processes):
    engine = fake_engine(tmp_path, fault="spin", log=tmp_path / "log", pids=tmp_path / "pids")
    (script := tmp_path / "wrapper").write_text(f"#!/bin/sh\n{wrapper} {engine}\nexit\n")  # timeout leaves the group
    script.chmod(0o755)
    process = start("--engine", script, "--pairs", 1)
    wait_until(lambda: "go depth 1" in lines_of(tmp_path / "log"))
    victims = [psutil.Process(process.pid), *(psutil.Process(process.pid).children() * with_game_processes)]
    for number in (signal.SIGSTOP, signal.SIGKILL):  # stopped first, so that none has time to clean up
        for victim in victims:
            victim.send_signal(number)
    wait_until(lambda: not living(tmp_path / "pids"), seconds=15)
