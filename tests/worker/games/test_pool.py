import queue
import signal
import subprocess
import sys

import psutil
import pytest

from tests.playing import START, fake, lines_of, living, setup_of
from tests.system import wait_until
from thetatune_worker.games.diagnosis import EarlyFaultCheck
from thetatune_worker.games.pool import FailedPair, GamePool, Pair

pytestmark = pytest.mark.slow


@pytest.fixture
def events():
    return queue.SimpleQueue()


@pytest.fixture
def pool(events):
    with GamePool(2, events.put) as pool:
        yield pool


def take(events, count):
    return sorted((events.get(timeout=100) for _ in range(count)), key=lambda event: event.pair.number)


def searching(log, count=1):
    wait_until(lambda: lines_of(log).count("go depth 1") >= count)


def test_each_pair_is_played_once_with_its_own_values_on_engines_that_stay_alive(pool, events, tmp_path):
    engine = fake(tmp_path, fault="0000", fault_if=("Alpha", 13), pids=tmp_path / "pids")
    for lease in range(2):
        setup = setup_of(engine, names=["Alpha"])
        values = [(1, 2), (13, 2), (1, 13)] * 2
        pool.submit(Pair(setup, START, [plus], [minus], k, tag=lease) for k, (plus, minus) in enumerate(values))
        played = take(events, 6)
        assert [event.scores for event in played] == [(0, 1), (0, 0), (1, 1)] * 2
        assert [fault.game for fault in played[1].faults] == [0, 1]
    assert len(lines_of(tmp_path / "pids")) <= 5  # the probe, and two for each process
    pool.close()
    assert not living(tmp_path / "pids")


def test_a_long_pair_holds_up_no_other_and_can_be_dropped(pool, events, tmp_path):
    stuck = setup_of(fake(tmp_path, fault="hang", log=tmp_path / "log", pids=tmp_path / "pids"))
    quick = setup_of(fake(tmp_path))
    pool.submit([Pair(stuck, START), *(Pair(quick, START, number=k) for k in range(4))])
    assert [event.pair.setup for event in take(events, 4)] == [quick] * 4
    searching(tmp_path / "log")
    pool.resize(1)
    pool.submit([Pair(stuck, START, number=7), Pair(quick, START, number=8)])
    assert [pair.number for pair in pool.drop(lambda pair: pair.setup is stuck, playing=True)] == [7, 1]
    assert take(events, 1)[0].pair.number == 8
    wait_until(lambda: not living(tmp_path / "pids"))
    assert events.empty()


def test_closing_cuts_games_short_and_scores_nothing(pool, events, tmp_path):
    setup = setup_of(fake(tmp_path, fault="hang", log=tmp_path / "log", pids=tmp_path / "pids"))
    pool.submit(Pair(setup, START) for _ in range(5))
    searching(tmp_path / "log", 2)
    assert (pool.playing, pool.waiting) == (2, 3)
    pool.close()
    assert not living(tmp_path / "pids")
    assert events.empty()


@pytest.mark.parametrize(
    ("victims", "number"), [("process", signal.SIGKILL), ("engine", signal.SIGTERM), ("both", signal.SIGTERM)]
)
def test_a_pair_that_is_ended_from_outside_is_played_again(pool, events, tmp_path, victims, number):
    engine = fake(tmp_path, fault="hang", fault_once=True, log=tmp_path / "log", pids=tmp_path / "pids")
    pool.submit([Pair(setup_of(engine), START)])
    wait_until(engine.command.path.with_suffix(".spent").exists)
    engines = living(tmp_path / "pids")
    process = psutil.Process(engines[0]).ppid()
    for pid in {"process": [process], "engine": engines, "both": [*engines, process]}[victims]:
        subprocess.run(["kill", f"-{number}", str(pid)], check=False)
    (played,) = take(events, 1)
    assert (played.scores, played.faults) == ((0, 1), ())
    assert not set(engines) & set(living(tmp_path / "pids"))


def test_a_pair_that_cannot_be_played_fails_and_the_pool_goes_on(pool, events, tmp_path):
    unstartable = setup_of(fake(tmp_path, fault="crash", fault_at="isready"))
    doomed, good_engine = setup_of(fake(tmp_path, fault="sigterm")), setup_of(fake(tmp_path))
    pool.submit([Pair(unstartable, START), Pair(doomed, START, number=2), Pair(good_engine, START, [1], [], 3)])
    pool.submit([Pair(good_engine, START, number=4)])
    first, second, third, fourth = take(events, 4)
    assert isinstance(first, FailedPair)
    assert "while starting" in first.message
    assert "killed 3 times" in second.message
    assert "one value for each parameter" in third.message
    assert fourth.scores == (0, 1)


def test_the_diagnosis_comes_once_at_the_sixth_fault_of_the_first_ten_games(pool, events, tmp_path):
    setup = setup_of(fake(tmp_path, fault="(none)", fault_if=("Alpha", 13)), names=["Alpha"])
    pool.submit([Pair(setup, START, [1], [1], 1), Pair(setup, START, [13], [1], 2)])
    good, bad = take(events, 2)

    def diagnoses(*pairs):
        first = EarlyFaultCheck()
        return [first.add(played) for played in pairs]

    *before, diagnosis, after = diagnoses(good, bad, good, bad, bad, bad)
    assert (before, after) == ([None] * 4, None)
    assert diagnosis.startswith("6 of the first 10 games were faults, mostly lost to illegal moves")
    assert "`bestmove (none)`" in diagnosis
    assert not any(diagnoses(good, good, good, bad, bad, bad, bad))


def test_a_game_process_does_not_load_the_heavy_libraries():
    code = "import sys, thetatune_worker.games.process; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "chess" in loaded
    assert not {"numpy", "pydantic", "httpx"} & set(loaded)
