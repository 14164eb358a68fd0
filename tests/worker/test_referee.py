import pytest

from tests.fake_referee import fake_referee, requests
from tests.serving import quick_server
from tests.system import wait_until
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.games.messages import PairError, PairRequest, RefereeConfig
from thetatune_worker.games.referee import RefereePlayer
from thetatune_worker.settings import Consent

pytestmark = pytest.mark.slow

REFEREE = {"name": "cards", "referee": True}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "requests"


@pytest.fixture
def api(tmp_path):
    with quick_server(f"sqlite:///{tmp_path}/runs.db") as api:
        yield api


def play_twice(command, hang_seconds=20):
    player, config = RefereePlayer(), RefereeConfig(EngineCommand.parse(command), "", {}, ["Margin"], hang_seconds)
    try:
        return [player.play(config, PairRequest(None, "", [2], [1], 13, 831)) for _ in range(2)]
    finally:
        player.stop()


def named(log, *misbehaviour):
    return {"referees": {"cards": EngineCommand.parse(fake_referee(log, *misbehaviour))}, "concurrency": 1}


def ended(api, run):
    return wait_until(lambda: (shown := api.run(run))["status"] in ("finished", "failed") and shown, 30)


@pytest.mark.parametrize(
    "answer",
    [
        "thinking…",
        "[1, 0]",
        '{"games": [1]}',
        '{"games": [1, 0, 1]}',
        '{"games": "10"}',
        '{"games": [0.7, 1]}',
        '{"games": [true, false]}',
        '{"games": ["1", null]}',
        '{"games": [NaN, 1]}',
    ],
)
def test_a_malformed_answer_scores_nothing_and_is_quoted(log, answer):
    failure, result = play_twice(fake_referee(log, answer, 1))
    assert isinstance(failure, PairError)
    assert f"k 12 and seed 831, the referee answered `{answer}`" in failure.message
    assert "the deck is empty" in failure.message
    assert result.scores == (1, 1)


def test_a_second_answer_is_not_taken_for_the_next_pairs(log):
    outcomes = play_twice(fake_referee(log, '{"games": [0, 0]}\n{"games": [0.5, 0.5]}', 1))
    assert any("[0.5, 0.5]" in outcome.message for outcome in outcomes if isinstance(outcome, PairError))


@pytest.mark.parametrize(("how", "seconds"), [("hang", 0.5), ("spin", 0.1)])
def test_a_referee_that_never_answers_has_hung_whether_idle_or_busy(log, how, seconds):
    assert "gave no answer" in play_twice(fake_referee(log, how, 1), seconds)[0].message


def test_a_flood_on_stderr_blocks_nothing(log):
    assert [result.scores for result in play_twice(fake_referee(log, "flood"))] == [(1, 1), (1, 1)]


def test_a_failed_pair_is_logged_and_played_again_with_its_seed(api, run_worker, log, monkeypatch):
    monkeypatch.setenv("THETATUNE_TOKEN", "a secret")
    run = api.launch(engine=REFEREE | {"options": {"Seats": 4}}, limit=None, pairs=6)
    with run_worker(api, token=api.token, **named(log, "crash", 2)):
        shown = ended(api, run)

    assert (shown["status"], shown["results"]["pairs"], shown["faults"]) == ("finished", 6, 0)
    assert [engine["name"] for engine in shown["engines"]] == ["fake_referee"]
    assert "Failure 2" in str(shown["advice"])
    assert sum("the deck is empty" in event["text"] for event in api.show(run, "events")) == 2
    first, second, third, *rest = requests(log)
    assert first == second == third
    assert len(rest) == 5
    assert (first["k"], first["opening"], first["options"], first["environment"]) == (0, None, {"Seats": 4}, [])
    assert [type(value) for value in first["plus"].values()] == [int, float]


def test_a_referee_that_keeps_failing_stops_the_run_unless_it_is_a_volunteers(api, run_worker, log):
    run = api.launch(engine=REFEREE, limit=None)
    with run_worker(api, token=api.account("v").token, **named(log, "no idea")):
        wait_until(lambda: "worker left" in str(api.show(run, "events")), 30)
    assert api.run(run)["status"] == "active"
    with run_worker(api, token=api.token, **named(log, "no idea")):
        shown = ended(api, run)
    assert (shown["status"], shown["pairs_done"]) == ("failed", 0)
    assert "failed 5 times in a row" in shown["error"]
    assert "`no idea`" in shown["error"]


def test_an_option_of_free_text_needs_its_opt_in(api, run_worker, log):
    run = api.launch(engine=REFEREE | {"options": {"Deck": "short"}}, limit=None, pairs=1)
    with run_worker(api, token=api.token, **named(log)):
        wait_until(lambda: "--allow-free-text" in str(api.show(run, "events")), 30)
    assert not log.exists()
    with run_worker(api, token=api.token, consent=Consent(free_text=True), **named(log)):
        assert ended(api, run)["status"] == "finished"
    assert requests(log)[0]["options"] == {"Deck": "short"}
