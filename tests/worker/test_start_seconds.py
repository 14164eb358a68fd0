"""`--start-seconds` reaches the engine's start in every command that starts one."""

import pytest

from tests.commands import refusal
from tests.fake_engine import fake_engine

TOO_SLOW = "didn't say uciok within 0.2 s"


@pytest.mark.parametrize("command", ["match --depth 1 --pairs 1 --engine", "tune --engine", "params from-engine"])
def test_an_engine_has_the_time_that_the_flag_gives(tmp_path, command):
    assert TOO_SLOW in refusal(*command.split(), fake_engine(tmp_path, start_delay=20), "--start-seconds", 0.2)


@pytest.mark.slow
def test_a_workers_engine_has_the_time_that_the_flag_gives(tmp_path, scripted_server, spawn_worker):
    engine, server = fake_engine(tmp_path, start_delay=20), scripted_server()
    flags = ["--no-save", "--server", server.url, "--token", "secret", "--engine", f"fake={engine}"]
    worker = spawn_worker(*flags, "--start-seconds", 0.2)
    assert worker.wait(15) == 1
    assert TOO_SLOW in worker.log.read_text()
