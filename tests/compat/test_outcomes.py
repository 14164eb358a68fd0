"""A run's outcome, with the databases and servers of releases that had none."""

import pytest

from tests.commands import invoke, succeed
from tests.serving import Server, quick_server
from tests.surfaces import assert_outcome
from thetatune_server.settings import sqlite_url

SPRT = {"elo0": 0, "elo1": 50}
FEN = "rnbqkbnr/pppppppp/8/8/4P3/8/PPPP1PPP/RNBQKBNR b KQkq - 0 1"


def verified_tune(api, **changes):
    run = api.launch(pairs=2, sprt=SPRT, **changes)
    api.play_out(lambda pair: (1, pair["k"] % 3 / 2))
    return run


def corrections(api, run):
    return [event["text"] for event in api.show(run, "events") if event["kind"] == "verification recounted"]


@pytest.mark.parametrize("later_releases", [[], ["0.2.0"]])
def test_a_pass_that_rested_on_repeats_becomes_undecided_and_says_why(installed, later_releases, tmp_path):
    with Server(tmp_path, command=installed("0.1.0").command) as first:
        book = first.api.upload_book([FEN])
        repeated, sound = verified_tune(first.api, book=book), verified_tune(first.api, book=book, limit={"tc": "9+1"})
        assert first.api.run(repeated)["verification"]["sprt"]["decision"] == "H1"
    never_passed = []
    for number in later_releases:
        with Server(tmp_path, command=installed(number).command) as later:
            never_passed.append(verified_tune(later.api, book=book))
    with quick_server(sqlite_url(tmp_path)) as api:
        assert_outcome(api, repeated, "undecided", "Release 0.1.0 ended it at a bound")
        (correction,) = corrections(api, repeated)
        assert "is undecided" in correction and "repeated" in correction
        assert_outcome(api, sound, "passed", "H1")
        assert not any(corrections(api, run) for run in (sound, *never_passed))


def test_following_a_run_of_a_released_server_exits_by_its_outcome(released_server):
    api, server = released_server, ("--server", released_server.url, "--token", released_server.token)
    passed, stopped = verified_tune(api, limit={"tc": "9+1"}), api.launch(sprt=SPRT)
    api.act(stopped, "stop")
    assert [invoke("run", "follow", run["id"], *server).code for run in (passed, stopped)] == [0, 4]
    assert "passed" in succeed("run", "list", *server)
