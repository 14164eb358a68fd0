import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.commands import as_json, invoke, refusal, succeed
from tests.fake_referee import fake_referee, requests
from tests.serving import quick_server
from tests.system import THETATUNE
from thetatune_cli.client.worker_profile import WorkerProfile

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "lines_of_action"
PYTHON = shlex.quote(sys.executable)
DATA = ("--data", "data")  # or a command would ask whatever server is on the default port
TUNE = ("tune", "--port", 0, "--concurrency", 1, *DATA)


@pytest.fixture(autouse=True)
def _in_a_folder_with_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("params.txt").write_text("Margin, int, 100, 0, 400, 20, 0.02\n")


def test_the_manuals_referee_tunes_to_a_verified_gain():
    page = (ROOT / "docs" / "referee.md").read_text(encoding="utf-8")
    source = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert len(source.splitlines()) == 20
    Path("dice.py").write_text(source)
    Path("params.txt").write_text(re.search(r'echo "(.*)" > params.txt', page)[1])
    report = succeed(*TUNE, "--referee", f"{PYTHON} dice.py", "--params", "params.txt", "--pairs", 500, "--seed", 1)
    assert "The tuned values beat the start. Keep the tuned values." in report
    assert not re.findall("None|[Ll]imit", report + succeed("run", "show", 1, *DATA))
    assert "None" not in succeed("run", "list", *DATA)
    assert "stand" in succeed("run", "export", 1, *DATA)
    assert "no limit" in refusal("run", "verify", 1, "--longer", "--pairs", 10, *DATA)


def test_a_tune_that_its_referee_failed_is_resumed_with_its_book(tmp_path):
    log = tmp_path / "requests"
    Path("deals.txt").write_text("A♠ K♥\n", encoding="utf-8")
    launch = ("--params", "params.txt", "--pairs", 4, "--book", "deals.txt")
    failed = invoke(*TUNE, "--referee", fake_referee(log, "no idea"), *launch)
    assert failed.code == 1
    assert "Run 1 failed: The referee failed 5 times in a row" in failed.err
    assert "`no idea`" in succeed("run", "faults", 1, *DATA)

    run = as_json(*TUNE, "--referee", fake_referee(log), "--resume", 1)
    assert (run["status"], run["pairs_done"]) == ("finished", 4)
    assert {request["opening"] for request in requests(log)} == {"A♠ K♥"}


def test_a_worker_remembers_its_referee_and_plays_a_created_run(tmp_path):
    with quick_server(f"sqlite:///{tmp_path}/runs.db") as api:
        server = ("--server", api.url, "--token", api.token)
        create = ("run", "create", "--referee", "cards", "--params", "params.txt", "--pairs", 3, *server)
        assert "takes the place of an engine" in refusal(*create, "--engine", "cards")
        run = as_json(*create)
        referee = f"cards={fake_referee(tmp_path / 'requests')}"
        played = subprocess.run(
            [*THETATUNE, "worker", *server, "--referee", referee, "--exit-when-idle", "0"], timeout=100
        )
        assert (played.returncode, api.run(run)["status"]) == (0, "finished")
    assert list(WorkerProfile.load().settings().referees) == ["cards"]


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (("tune", "--referee", "no-such-program"), "there is no such referee"),
        (("tune", "--referee", PYTHON, "--engine", PYTHON), "Give one or the other"),
        (("tune", "--referee", PYTHON, "--pgn", "games.pgn"), "only scores"),
    ],
)
def test_mistakes_are_named(arguments, why):
    assert why in refusal(*arguments, "--params", "params.txt", "--pairs", 1)


def test_the_example_plays_by_the_rules_of_lines_of_action():
    rules = SimpleNamespace(**runpy.run_path(str(EXAMPLE / "rules.py")))

    def paths(own, other, plies):
        return sum(paths(theirs, ours, plies - 1) for ours, theirs in rules.moves(own, other)) if plies else 1

    assert [paths(rules.BLACK, rules.WHITE, plies) for plies in (1, 2, 3)] == [36, 1244, 44952]
    a1_b2, h1_a2, g8_h8 = 1 | 1 << 9, 1 << 7 | 1 << 8, 3 << 62
    assert [rules.result(a1_b2, g8_h8), rules.result(h1_a2, g8_h8), rules.result(h1_a2, 1 | 1 << 63)] == [1, 0, None]


def test_the_example_tunes_to_a_verified_gain():
    referee = f"{PYTHON} -B {shlex.quote(str(EXAMPLE / 'referee.py'))}"
    flags = ("--params", EXAMPLE / "params.txt", "--pairs", 100, "--verify", 30, "--seed", 1)
    assert as_json(*TUNE, "--referee", referee, *flags)["verification"]["elo_low"] > 0
