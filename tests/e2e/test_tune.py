"""Whole tunes of real engines."""

import json
import os
import subprocess
import sys
from pathlib import Path

import chess
import chess.pgn
import pytest

from tests.commands import as_json, invoke, succeed
from tests.system import ROOT, free_port, require
from thetatune.formats.params import read_params_file
from thetatune_cli.commands import demo

TOGA = ROOT / "examples" / "toga"


@pytest.fixture
def local_flags(tmp_path):
    return ["--data", tmp_path / "data", "--port", 0]


def test_the_demo_starts_far_below_what_its_engine_can_do():
    poor = [f"--second={p.name}={p.start:g}" for p in read_params_file(demo.POOR_WEIGHTS).parameters]
    flags = ["--pairs", 6, "--depth", 1, "--concurrency", 1, "--seed", 1]
    assert as_json("match", "--engine", demo.ENGINE, *poor, *flags)["elo"] > 300


def test_toga_is_made_stronger(local_flags, tmp_path):
    # The example with larger steps, so that a tenth of its pairs will do.
    (params := tmp_path / "params.txt").write_text((TOGA / "params.txt").read_text().replace("20, 0.002", "40, 0.02"))
    flags = ["--engine", require("toga2"), "--params", params, "--depth", 2, "--option", "Hash=4", "--seed", 1]
    flags += ["--max-pairs-out", 1, "--concurrency", 1]  # the same games on every machine
    run = as_json("tune", *flags, "--pairs", 60, "--verify", 20, *local_flags)
    assert (run["status"], run["pairs_done"], run["faults"]) == ("finished", 60, 0)
    assert run["verification"]["elo_low"] > 0
    assert run["params"][0]["value"] > 50
    assert as_json("run", "replay", run["id"], *local_flags[:2])["agrees"]


def test_the_toga_example_runs_with_a_server_curl_and_two_workers(tmp_path):
    require("toga2"), require("curl")
    env = {"PAIRS": "10", "VERIFY": "2", "PORT": str(free_port()), "DATA": str(tmp_path)}
    env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run([TOGA / "fleet.sh", "--json"], env=os.environ | env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    run = json.loads(done.stdout)
    assert (run["status"], run["pairs_done"], run["verification"]["pairs"], run["faults"]) == ("finished", 10, 2, 0)


def games_of(path):
    with path.open() as file:
        return list(iter(lambda: chess.pgn.read_game(file), None))


def test_a_chess960_book_is_played_as_chess960_without_faults(local_flags, tmp_path):
    (params := tmp_path / "params.txt").write_text("Slow Mover, int, 100, 50, 200, 10, 0.002")
    boards = [chess.Board.from_chess960_pos(number) for number in range(0, 960, 160)]
    (book := tmp_path / "frc.epd").write_text("\n".join(board.shredder_fen() for board in boards))
    flags = ["--engine", require("stockfish"), "--params", params, "--nodes", 300, "--book", book]
    run = as_json(
        "tune", *flags, "--pairs", 6, "--verify", 0, "--concurrency", 1, "--pgn", tmp_path / "g.pgn", *local_flags
    )
    assert (run["status"], run["faults"], run["verification"]) == ("finished", 0, None)
    games = games_of(tmp_path / "g.pgn")
    assert {game.board().board_fen() for game in games} == {board.board_fen() for board in boards}
    assert any(node.san().startswith("O-O") for game in games for node in game.mainline())


def test_a_variant_is_tuned_without_faults(local_flags, tmp_path):
    (params := tmp_path / "params.txt").write_text("Slow Mover, int, 100, 50, 200, 10, 0.002")
    flags = ["--engine", require("fairy-stockfish"), "--params", params, "--depth", 2, "--variant", "crazyhouse"]
    run = as_json(
        "tune", *flags, "--pairs", 2, "--verify", 1, "--concurrency", 1, "--pgn", tmp_path / "g.pgn", *local_flags
    )
    assert (run["status"], run["faults"], run["verification"]["faults"]) == ("finished", 0, 0)
    assert any(move.drop for game in games_of(tmp_path / "g.pgn") for move in game.mainline_moves())


def test_a_tune_ends_with_a_table_and_says_how_to_reopen_the_dashboard(local_flags):
    outcome = invoke("demo", "--pairs", 2, "--verify", 1, "--concurrency", 1, *local_flags)
    assert outcome.code == 0 and "10% of the games will be check games" in outcome.err
    assert as_json("run", "show", 1, *local_flags[:2])["settings"]["check_share"] == 0.1
    assert outcome.out.strip() == succeed("run", "show", 1, *local_flags[:2]).strip()
    assert all(text in outcome.out for text in ("Start", "Tuned", "Knight Value", "Elo"))
    assert all(
        text in outcome.err for text in ("Tuning: 2/2", "Verifying: 1/1", f"serve --data {local_flags[1]}", "/runs/1")
    )
