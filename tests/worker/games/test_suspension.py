import signal
import time

import psutil
import pytest

from tests.fake_engine import fake_engine
from tests.playing import FOOLS_MATE, START, fake, lines_of, setup_of
from tests.system import wait_until
from thetatune.protocol.game_settings import Limit
from thetatune_worker.system.suspension import SuspensionWatch

pytestmark = pytest.mark.slow


def suspend(pid, seconds):
    """Stop a process and all below it. Game processes and engines have process groups of their own."""
    processes = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    try:
        time.sleep(seconds)
    finally:
        for process in processes:
            process.send_signal(signal.SIGCONT)


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP")
def test_a_pair_in_play_on_a_suspended_machine_is_played_again(scripted_server, spawn_worker, tmp_path):
    log = tmp_path / "log"
    engine = fake_engine(tmp_path, moves=FOOLS_MATE, log=log, fault="hang", fault_once=True)
    server = scripted_server(pairs=1, limit={"movetime": 1500})
    server.values["opening"] = START
    worker = spawn_worker("--server", server.url, "--token", "secret", "--engine", f"fake={engine}")
    wait_until(lambda: "go movetime 1500" in lines_of(log))
    suspend(worker.pid, 2)
    wait_until(lambda: server.results)
    assert (server.results[0]["games"], server.results[0]["faults"]) == ([0, 1], [])
    wait_until(lambda: "was suspended, so pair 1 of run 1 was played again" in worker.log.read_text())


def test_a_slow_engine_is_no_suspension(play, tmp_path):
    slow = fake(tmp_path, fault="late", fault_seconds=1.3, fault_once=True)
    result = play(setup_of(slow, fake(tmp_path), Limit(movetime=1100), margin_ms=0))
    assert (result.forfeits[0].reason, result.suspensions) == ("time", 0)


def test_a_sleep_that_only_the_wall_clock_counts_is_noticed_once(monkeypatch):
    with SuspensionWatch() as watch:
        monkeypatch.setattr(time, "time", lambda now=time.time: now() + 3600)
        assert [watch.was_suspended(), watch.was_suspended()] == [True, False]


@pytest.mark.parametrize(("limit", "suspensions"), [(Limit(depth=1), 0), (Limit(tc="100"), 3)])
def test_a_machine_that_stalls_in_every_game_still_finishes_a_pair(play, tmp_path, monkeypatch, limit, suspensions):
    monkeypatch.setattr(SuspensionWatch, "was_suspended", lambda _: True)
    assert play(setup_of(fake(tmp_path), limit=limit)).suspensions == suspensions
