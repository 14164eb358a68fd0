import csv
import gzip
import hashlib
import io
import itertools

import chess
import pytest

from tests.serving import PARAMS
from thetatune.formats.params import read_params
from thetatune.optimisers import OPTIMISERS
from thetatune_server.runs.history import stride


def status_of(api, run, action, body=None):
    return api.post(f"/runs/{run['id']}/{action}", json=body).status_code


def towards_higher_margin(pair):
    return [1, 0.5] if pair["plus"][0] > pair["minus"][0] else [0, 0.5]


def test_a_launch_takes_the_text_of_a_parameter_file(api):
    run = api.launch(params="King Safety,100,0,400,20,0.002\n")
    assert [(p["name"], p["type"], p["value"]) for p in run["params"]] == [("King Safety", "int", 100)]
    assert (run["status"], run["pairs_done"], run["faults"], run["verification"]) == ("active", 0, 0, None)


def test_a_runs_own_params_and_settings_launch_it_again(api):
    run = api.launch(alpha=0.7, gamma=0.2, A=3)
    first = api.lease(pairs=2)
    api.act(run, "stop")
    api.ok("POST", "/runs", run["settings"] | {"params": run["params"]})
    again = api.lease(pairs=2)
    assert [pair | {"id": 0} for pair in again["pairs"]] == [pair | {"id": 0} for pair in first["pairs"]]


def test_a_paused_run_hands_out_nothing_but_counts_what_was_out(api):
    run, lease = api.launch(), api.lease()
    assert api.act(run, "pause")["status"] == "paused"
    assert api.lease() is None
    assert api.report(lease)["counted"] == 1
    assert api.act(run, "resume")["status"] == "active"
    assert api.lease()["pairs"][0]["k"] == 1


def test_resuming_with_release_hands_out_a_dead_workers_pairs_at_once(api):
    run = api.launch()
    api.lease(pairs=20)
    api.act(run, "resume", release=True)
    assert len(api.lease(pairs=20)["pairs"]) == 20


def test_a_stopped_run_acknowledges_results_and_keeps_its_values(api):
    run, lease = api.launch(), api.lease()
    assert api.act(run, "stop")["status"] == "stopped"
    assert api.report(lease)["counted"] == 0
    assert api.theta(run) == [100, 0.5]
    assert [status_of(api, run, "resume"), status_of(api, run, "extend", {"pairs": 1})] == [409, 409]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", OPTIMISERS)
def test_an_extended_run_goes_on_without_a_jump_and_still_replays(api, algorithm):
    run = api.launch(pairs=100, algorithm=algorithm)
    api.play_out(towards_higher_margin, pairs=7)
    before = api.run(run)
    after = api.act(run, "extend", {"pairs": 900})
    assert (before["status"], after["status"], after["pairs"]) == ("finished", "active", 1000)
    for old, new in zip(before["params"], after["params"], strict=True):
        assert (new["c_k"], new["r_k"]) == pytest.approx((old["c_k"], old["r_k"]), rel=0.02)
    api.play_out(towards_higher_margin)
    assert api.run(run)["pairs_done"] == 1000
    api.assert_replays(run)


def test_a_fork_starts_from_the_current_values_with_changed_parameters(api):
    run = api.launch(params=[*PARAMS, PARAMS[0] | {"name": "Kept"}])
    api.play_out(towards_higher_margin)
    changes = {"drop": ["scale"], "bounds": {"Margin": [0, 90]}, "add": "New,1,0,9,1,0.002", "pairs": 7}
    fork = api.act(run, "fork", changes)
    starts = [(p["name"], p["start"], p["max"]) for p in fork["params"]]
    assert starts == [("Margin", 90, 90), ("Kept", api.theta(run)[2], 400), ("New", 1, 9)]
    assert (fork["forked_from"], fork["pairs"], fork["status"]) == (run["id"], 7, "active")
    assert status_of(api, run, "fork", {"drop": ["Missing"]}) == 422


def test_every_action_is_logged_with_who_did_it(api):
    tuner = api.account("tuner", "tuner")
    run = tuner.launch()
    tuner.act(run, "pause")
    api.act(run, "resume")
    tuner.act(run, "extend", {"pairs": 5})
    tuner.ok("PATCH", f"/runs/{run['id']}", {"priority": 2})
    assert [status_of(tuner, run, "archive"), tuner.delete(f"/runs/{run['id']}").status_code] == [409, 409]
    tuner.act(run, "stop")
    tuner.act(run, "archive")
    assert [api.ok("GET", "/runs", archived=archived)["total"] for archived in (False, True)] == [0, 1]
    api.ok("DELETE", f"/runs/{run['id']}")
    assert api.get(f"/runs/{run['id']}").status_code == 404
    logged = [f"{event['actor']} {event['kind']}" for event in api.show(run, "events")]
    assert logged == [
        *("tuner launched", "tuner paused", "operator resumed", "tuner extended", "tuner changed"),
        *("tuner stopped", "tuner archived", "operator deleted"),
    ]


def test_runs_are_searched_as_text_filtered_and_paged(api):
    runs = [api.launch(name=name) for name in ("100% eval", "Eval'; --", "search")]
    api.act(runs[2], "stop")

    def names(**query):
        return [run["name"] for run in api.ok("GET", "/runs", **query)["runs"]]

    assert names() == ["Eval'; --", "100% eval", "search"]
    assert names(search="%") == ["100% eval"]
    assert names(search="EVAL", offset=1, limit=1) == ["100% eval"]
    assert names(status="stopped") == ["search"]


def test_history_holds_theta_as_it_was_at_each_point(api):
    run = api.launch(pairs=2500)
    api.report(api.lease(pairs=100), towards_higher_margin)
    after_100 = api.theta(run)
    api.play_out(towards_higher_margin, pairs=125)
    history = api.show(run, "history", bands=True)
    assert history["pairs"] == list(range(0, 2501, 4))
    assert [history["values"][i] for i in (0, 25, -1)] == [[100, 0.5], after_100, api.theta(run)]
    assert history["c_k"][-1] == pytest.approx([20, 0.05], rel=1e-3)
    assert api.show(run, "history", parameter="scale", since=2500)["values"] == [api.theta(run)[1:]]


@pytest.mark.parametrize(("parameters", "least"), [(1, 500), (1000, 500), (50_000, 50), (100_000, 50)])
def test_history_keeps_enough_points_and_not_many_more(parameters, least):
    for pairs in (least, 1023, 1024, 1025, 30_000, 10**6, 10**9):
        assert least <= pairs // stride(pairs, parameters) <= 2.1 * least


def test_a_parameter_that_matters_is_told_from_one_that_does_not(api):
    run = api.launch(pairs=400)
    api.play_out(towards_higher_margin)
    assert [(p["moved"], p["verdict"]) for p in api.run(run)["params"]] == [(True, "moving"), (False, "no_evidence")]


def test_exports_are_served_in_mid_run_with_their_warnings(api):
    run = api.launch(params=[PARAMS[0] | {"name": "=cmd"}, PARAMS[1]])
    api.report(api.lease(pairs=5), towards_higher_margin)

    def export(form):
        return api.get(f"/runs/{run['id']}/export", params={"format": form})

    assert read_params(export("openbench").text).parameters[1].start == pytest.approx(api.theta(run)[1], rel=1e-4)
    assert "Scale" in export("fishtest").headers["Thetatune-Warning"]
    rows = list(csv.reader(io.StringIO(export("csv").text)))
    assert len(rows) == 7
    assert not any(cell.startswith("=") for cell in rows[0])
    assert export("xml").status_code == 422


def positions_after_two_moves(count):
    board, fens = chess.Board(), []
    for first, second in itertools.product(list(board.legal_moves), "abcdefgh"):
        board.reset()
        board.push(first)
        board.push_san(f"{second}6")
        fens.append(board.fen())
    return fens[:count]


def test_openings_do_not_repeat_until_the_book_is_used_up(api):
    fens = positions_after_two_moves(150)
    data = gzip.compress("\n".join(fens).encode())
    books = [api.post("/books", content=data, params={"name": name}).json() for name in ("mine", "again")]
    assert books[0] == books[1] == api.ok("GET", f"/books/{hashlib.sha256(data).hexdigest()}")
    api.launch(pairs=120, verify=30, book=books[0]["sha256"])
    assert sorted(pair["opening"] for lease in api.play_out() for pair in lease["pairs"]) == sorted(fens)


def test_the_built_in_book_has_two_thousand_distinct_openings(api):
    api.launch(pairs=2000, max_pairs_out=2000)
    assert len({pair["opening"] for pair in api.lease(pairs=2000)["pairs"]}) == 2000


def test_a_chess960_book_turns_chess960_on(api):
    book = api.post("/books", content="bbqnnrkr/pppppppp/8/8/8/8/PPPPPPPP/BBQNNRKR w KQkq - 0 1").json()
    api.launch(book=book["sha256"])
    assert api.lease()["chess960"] is True


def test_a_bad_book_is_refused_with_its_line(api):
    reply = api.post("/books", content=f"{chess.STARTING_FEN}\n8/8/8/8/8/8/8/8 w - - 0 1\n", params={"name": "my.epd"})
    assert reply.status_code == 422
    assert "my.epd, line 2" in reply.json()["detail"]
    assert api.ok("GET", "/books") == []


def test_a_worker_can_fetch_its_runs_files_and_no_others(api):
    binary = bytes(range(256)) * 9000
    own, other = (api.post("/files", content=data).json()["sha256"] for data in (binary, b"another run's"))
    api.launch(engine={"name": "uploaded", "binaries": {"linux-x86_64": own}})
    lease = api.lease(downloads=True, platform="linux-x86_64")
    assert api.get(f"/leases/{lease['id']}/files/{own}").content == binary
    assert api.get(f"/leases/{lease['id']}/files/{other}").status_code == 404


@pytest.mark.slow
def test_the_engines_option_is_enough_to_name_a_variant(api):
    api.launch(engine={"name": "engine", "options": {"UCI_Variant": "crazyhouse"}})
    lease = api.lease()
    assert lease["variant"] == "crazyhouse" and "[" in lease["pairs"][0]["opening"]
