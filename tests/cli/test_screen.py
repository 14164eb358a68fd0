from pathlib import Path

import pytest

from tests.commands import as_json, invoke, refusal, succeed
from tests.fake_engine import fake_engine
from tests.playing import FOOLS_MATE, lines_of
from tests.screens import FILE, play


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_screen_reads_the_tests_table_and_then_its_own_and_its_winners_reach_the_source(api):
    Path("ideas.txt").write_text(FILE)
    Path("thetatune.toml").write_text(
        'engine = "engine"\n[test]\ntc = "8+0.08"\npairs = 7\nmargin = 5\nbase-engine = "old"\n'
        '[screen]\nchanges = "ideas.txt"\nsprt = [0, 90]\n[presets.long.test]\ntc = "40+0.4"\n'
    )
    run = as_json("run", "screen", "--preset", "long")
    assert (run["limit"], run["pairs"], run["settings"]["margin_ms"]) == ({"tc": "40+0.4"}, 500_000, 5)
    play(api)
    followed = invoke("run", "follow", run["id"])
    assert followed.code == 0 and "2 passed, 1 failed" in followed.out and "Solid → Very Wild" in followed.out
    assert succeed("run", "export", run["id"], "--format", "values") == "Razor, 300\nUseIIR, true\n"
    assert len(as_json("run", "list", "--kind", "screen")["runs"]) == 1

    Path("search.h").write_text("int Razor = 240;\nbool UseIIR = false;\n")
    succeed("run", "apply", run["id"], "search.h")
    assert Path("search.h").read_text() == "int Razor = 300;\nbool UseIIR = true;\n"

    fork = as_json("run", "fork", run["id"], "--lean", "--longer")
    play(api, worth={})
    assert invoke("run", "follow", fork["id"]).code == 3
    assert "no winners" in refusal("run", "apply", fork["id"], "search.h")


def local(engine, changes, *flags):
    Path("ideas.txt").write_text(changes)
    return "screen", "--engine", engine, "--changes", "ideas.txt", "--depth", 1, "--data", "data", "--port", 0, *flags


@pytest.mark.parametrize(
    ("row", "word"),
    [("Alpah, 1, 2", 'Did you mean "Alpha"'), ("Alpha, 1, 200", "0 to 100"), ("Style, Solid, Mad", "Solid, Very Wild")],
)
def test_options_are_checked_before_the_first_game(tmp_path, row, word):
    assert word in refusal(*local(fake_engine(tmp_path), row, "--pairs", 2))


def test_a_projects_own_changes_name_a_file_only_once_it_is_trusted(tmp_path):
    Path("ideas.txt").write_text('Log File, "", /somewhere/else')
    Path("thetatune.toml").write_text('changes = "ideas.txt"')
    assert "may name a file" in refusal("screen", "--engine", fake_engine(tmp_path), "--depth", 1, "--pairs", 2)


@pytest.mark.slow
def test_screen_drops_a_change_that_loses_every_game_by_a_fault_and_can_be_resumed(tmp_path):
    script = {"fault": "a1a1", "fault_if": ("Style", "Very Wild"), "moves": FOOLS_MATE, "log": tmp_path / "log"}
    engine = fake_engine(tmp_path, **script)
    changes = "Style, solid, very wild\nPonder, 0, 1\nRate, 0.5, 0.25"
    run = as_json(*local(engine, changes, "--pairs", 60))
    assert (run["status"], [change["dropped"] for change in run["changes"]]) == ("finished", [True, False, False])
    sent = {f"setoption name {text}" for text in ("Style value Very Wild", "Ponder value true", "Rate value 0.25")}
    assert sent <= set(lines_of(tmp_path / "log"))
    by_id = "screen", "--resume", run["id"], "--engine", engine, "--data", "data", "--port", 0
    for pairs, command in ((62, by_id), (64, local(engine, changes, "--pairs", 64))):
        succeed("run", "extend", run["id"], "--pairs", 2, "--data", "data")
        resumed = as_json(*command)
        assert (resumed["id"], resumed["pairs_done"]) == (run["id"], pairs)


@pytest.mark.slow
def test_an_engine_that_fails_whatever_its_options_fails_the_screen(tmp_path):
    outcome = invoke(*local(fake_engine(tmp_path, fault="a1a1"), "Alpha, 1, 2", "--pairs", 5000))
    assert outcome.code == 1 and "games were faults" in outcome.err


@pytest.mark.parametrize("command", ["tune", "screen"])
@pytest.mark.parametrize(("flags", "words"), [(["--new"], "contradicts --new"), (["--depth", 2], "own settings")])
def test_resume_refuses_flags_that_it_would_ignore(command, flags, words):
    assert words in refusal(command, "--engine", "absent", "--resume", 1, *flags)
