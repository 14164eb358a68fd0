"""What a worker sends so that a server can tell repeats, and an author can repeat a fault."""

import subprocess

import pytest

from tests.fake_engine import fake_engine
from tests.playing import FOOLS_MATE, START
from tests.serving import PARAMS, quick_server
from tests.system import wait_until
from thetatune_worker.engine.command import EngineCommand

pytestmark = pytest.mark.slow

ALPHA = PARAMS[0] | {"name": "Alpha", "start": 50, "max": 100}


@pytest.fixture
def play_run(tmp_path, run_worker):
    """Plays a run to its end with a scripted engine, and returns the run, its faults and the engine's path."""

    def play(script, **launch):
        engine = fake_engine(tmp_path, **script)
        with quick_server(f"sqlite:///{tmp_path}/runs.db") as api:
            run = api.launch(params=[ALPHA], pairs=1, book=api.upload_book([START]), **launch)
            with run_worker(api, token=api.token, engines={"engine": EngineCommand(engine)}):
                wait_until(lambda: api.run(run)["status"] == "finished")
            return api.run(run), api.show(run, "faults"), engine

    return play


def test_a_verification_that_outlasts_its_book_counts_the_one_pair_once(play_run):
    run, _, _ = play_run({"moves": FOOLS_MATE}, verify=5, limit={"depth": 1})
    assert (run["verification"]["pairs"], run["verification"]["repeats"]) == (5, 4)


def test_the_commands_that_the_server_gives_make_the_engine_crash_again(play_run):
    _, faults, engine = play_run({"fault": "crash"}, verify=0, limit={"movetime": 30_000})
    commands = faults[0]["commands"]
    assert "go movetime 30000" in commands
    again = subprocess.run([engine], input="\n".join(commands) + "\n", capture_output=True, text=True, check=False)
    assert (again.returncode, again.stderr) == (3, "fake engine: about to crash\n")
