"""Requirements, tablebases, time odds and kept games on the command line."""

from pathlib import Path

import pytest

from tests.commands import as_json, refusal, succeed
from tests.fake_engine import fake_engine
from tests.playing import FOOLS_MATE, START
from tests.server.runs.test_kept_games import play

PROJECT = """
engine = "engine"
require-cpu = ["avx2", "bmi2"]
test.sprt = [0, 50]
presets.stc = { tc = "8+0.08" }
presets.ltc = { tc = "40+0.4", tablebases = 5, keep-games = true, require-cpu = [] }
presets.handicap = { tc = "16+0.16", test.base-tc = "4+0.04" }
"""


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("THETATUNE_NO_CONFIG", raising=False)
    Path("thetatune.toml").write_text(PROJECT)


def rules_of(settings):
    return [settings.get(name) for name in ("base_tc", "require_cpu", "tablebases", "keep_games")]


def test_stages_and_forks_carry_the_settings_and_presets_change_them(api):
    flags = ["--preset", "stc", "--base-tc", "4+0.04", "--engine-option", "A=1"]
    run = as_json("run", "test", *flags, "--then", "ltc", "--require-system", "linux", "--require-system", "macos")
    assert rules_of(run["settings"]) == ["4+0.04", ["avx2", "bmi2"], None, None]
    assert rules_of(run["then"][0]["settings"]) == ["20+0.2", None, 5, True]
    assert run["then"][0]["settings"]["require_system"] == ["linux", "macos"]
    assert as_json("run", "test", *flags, "--then", "handicap")["then"][0]["settings"]["base_tc"] == "4+0.04"
    longer = as_json("run", "fork", run["id"], "--longer", "--keep-games", "--tablebases", 3)
    assert rules_of(longer["settings"]) == ["24+0.24", ["avx2", "bmi2"], 3, True]
    assert "the base plays at 24+0.24" in succeed("run", "show", longer["id"])
    lifted = ["--base-tc", "none", "--require-cpu", "none", "--tablebases", 0, "--no-keep-games"]
    assert rules_of(as_json("run", "fork", longer["id"], *lifted)["settings"]) == [None] * 4


def test_run_games_saves_a_whole_file_or_none(api):
    run, plain = api.launch(keep_games=True, priority=1), api.launch()
    play(api, 2)
    size = as_json("run", "games", run["id"], "-o", "games.pgn")["size"]
    assert "keeps no games" in refusal("run", "games", plain["id"], "-o", "games.pgn")
    assert "absent" in refusal("run", "games", run["id"], "-o", "absent/games.pgn")
    text = Path("games.pgn").read_text()
    assert (text, len(text), text.count("[Event ")) == (succeed("run", "games", run["id"]), size, 4)


@pytest.mark.slow
def test_a_match_gives_the_second_engine_its_own_clock(tmp_path):
    Path("book.epd").write_text(START)
    match = ["match", "--engine", fake_engine(tmp_path, moves=FOOLS_MATE), "--pairs", 1, "--book", "book.epd"]
    assert "need a clock" in refusal(*match, "--depth", 1, "--base-tc", 30)
    assert "--tablebase-path DIR" in refusal(*match, "--preset", "ltc")
    succeed(*match, "--tc", 60, "--base-tc", "tc=30", "--pgn", "games.pgn")
    first_game = Path("games.pgn").read_text().partition("\n\n")[0]
    assert all(tag in first_game for tag in ('[White "Fake 1.0 (first)"]', '[BlackTimeControl "30"]'))
