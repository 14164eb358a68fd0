"""A test's next stage is launched once, when its outcome is passed."""

import pytest
from sqlalchemy import text

from tests.commands import invoke, succeed
from tests.server.runs.test_library import BUILDER, add, build
from tests.visiting import Visitor
from thetatune.notices import ended_notice
from thetatune.protocol.views import RunSummary
from thetatune_server.run_actions import launch
from thetatune_server.storage.connections import open_engine, writing

SPRT = {"elo0": 0, "elo1": 50}
LONG = {"preset": "ltc", "limit": {"tc": "60+0.6"}, "options": {"Hash": 64}, "sprt": {"elo0": 0, "elo1": 60}}
OPENING = "rnbqkbnr/pppppppp/8/8/4P3/8/PPPP1PPP/RNBQKBNR b KQkq - 0 1"


def wins(pair):
    return 1, pair["k"] % 3 / 2


def loses(pair):
    return 0, pair["k"] % 3 / 2


def staged(api, *then, **changes):
    return api.launch_test(**{"sprt": SPRT, "pairs": 500, "then": then or [LONG]} | changes)


def ask(api, run, pairs=50, worker="box"):
    offer = {"name": worker, "engines": ["engine"], "features": ["new_fields", "tests"], **BUILDER}
    return api.ok("POST", "/leases", {"worker": offer, "pairs": pairs, "run_id": run["id"]})


def finish(api, run, games=wins):
    """Play this stage alone. Returns its view, and its last lease."""
    while lease := ask(api, run):
        api.report(last := lease, games)
    return api.run(run), last


def count_runs(api):
    return api.ok("GET", "/runs", kind="all")["total"]


def flag_every_worker(database_url):
    engine = open_engine(database_url)
    with writing(engine) as db:
        db.execute(text("UPDATE contributions SET flag = 'It stands out.'"))
    engine.dispose()


def test_each_stage_has_its_own_settings_and_the_same_engines(api):
    book = api.upload_book([OPENING])
    fixed = {"reset": ["sprt", "book"], "pairs": 7, "base": {"options": {}}, "margin_ms": 5}
    first = staged(api.account("tuner", "tuner"), LONG | {"book": book}, fixed)
    assert [stage["changes"] for stage in first["then"]] == [
        f"60+0.6, Hash=64, SPRT [0, 60], the book {api.ok('GET', f'/books/{book}')['name']}",
        "7 pairs, the book built-in (chess), the base with options none, margin ms 5, no SPRT",
    ]
    api.ok("PATCH", f"/runs/{first['id']}", {"priority": 3})
    assert api.run(first)["next_run"] is None
    first, _ = finish(api, first)
    assert (first["outcome"], count_runs(api)) == ("passed", 2)

    second, lease = finish(api, {"id": first["next_run"]})
    assert (second["previous_run"], second["owner"], second["priority"]) == (first["id"], "tuner", 3)
    assert (lease["limit"], lease["pairs"][0]["opening"]) == ({"tc": "60+0.6"}, OPENING)
    assert lease["engine"]["options"] == lease["base"]["options"] == {"Hash": 64}
    assert second["verification"]["sprt"]["test"]["elo1"] == 60

    third, lease = finish(api, {"id": second["next_run"]})
    assert (third["pairs_done"], third["outcome"], third["next_run"]) == (7, None, None)
    assert (lease["engine"]["options"], lease["base"]["options"], lease["margin_ms"]) == ({"Hash": 64}, {}, 5)
    assert third["settings"]["book"] == first["settings"]["book"]
    assert [stage["id"] for stage in api.run(second)["stages"]] == [first["id"], second["id"], third["id"]]
    assert api.act(first, "fork", {})["then"] == []


@pytest.mark.parametrize(("games", "pairs", "outcome"), [(loses, 500, "failed"), (wins, 3, "undecided")])
def test_only_a_pass_launches_the_next_stage(api, games, pairs, outcome):
    run, _ = finish(api, staged(api, pairs=pairs), games)
    assert (run["outcome"], run["next_run"], count_runs(api)) == (outcome, None, 1)


def test_a_stage_is_not_launched_again_by_a_repeated_report_a_purge_or_its_deletion(api):
    run, lease = finish(api, staged(api))
    api.report(lease, wins)
    api.act({"id": run["next_run"]}, "stop")
    api.ok("DELETE", f"/runs/{run['next_run']}")
    api.act(run, "purges", {"worker": "box"})
    again, _ = finish(api, run)
    assert (again["outcome"], again["next_run"], count_runs(api)) == ("passed", run["next_run"], 1)


def test_a_server_that_breaks_off_while_launching_stores_neither_the_pass_nor_the_stage(api, monkeypatch):
    run, start = staged(api), launch.start

    def break_off(*arguments):
        start(*arguments)
        raise RuntimeError("killed")

    with monkeypatch.context() as patch:
        patch.setattr(launch, "start", break_off)
        while lease := ask(api, run):
            results = [{"id": pair["id"], "games": wins(pair)} for pair in lease["pairs"]]
            path = f"/leases/{lease['id']}/results"
            if api.post(path, json={"results": results}, headers={"Connection": "close"}).status_code == 500:
                break
    assert (api.run(run)["status"], count_runs(api)) == ("active", 1)
    api.report(lease, wins)
    assert (api.run(run)["outcome"], count_runs(api)) == ("passed", 2)


def test_a_pass_that_a_flag_holds_up_launches_the_stage_on_readmission(api, database_url):
    run = staged(api)
    api.report(ask(api, run, 1), wins)
    flag_every_worker(database_url)
    run, _ = finish(api, run)  # the admin token's workers play on, even if flagged
    assert (run["outcome"], run["next_run"]) == ("undecided", None)
    assert api.act(run, "readmit", {"worker": "box"})["next_run"] == run["id"] + 1


def refuse_next_stage(api, database_url):
    """A flag holds up the pass of a test of a network, and that network is deleted meanwhile."""
    network = add(api, "new.nnue")
    run = staged(api, engine=build(networks=["new.nnue"]), base=build(networks=[]))
    api.report(ask(api, run, 1), wins)
    flag_every_worker(database_url)
    finish(api, run)
    api.ok("DELETE", f"/networks/{network['id']}")
    return api.act(run, "readmit", {"worker": "box"})


def test_a_refused_stage_changes_nothing_and_is_launched_by_resuming(api, database_url):
    run = refuse_next_stage(api, database_url)
    assert (run["outcome"], run["next_run"], count_runs(api)) == ("passed", None, 1)
    assert api.post("/networks/default", json={"engine": "Mine", "names": ["new.nnue"]}).status_code == 422
    assert "new.nnue, which has been deleted" in api.post(f"/runs/{run['id']}/resume").json()["detail"]

    add(api, "new.nnue")
    assert [(item["kind"], item["action"]) for item in api.run(run)["advice"]] == [("stage_failed", "resume")]
    resumed = api.act(run, "resume")
    assert (resumed["status"], resumed["stuck"], resumed["next_run"]) == ("finished", None, run["id"] + 1)
    assert (api.post(f"/runs/{run['id']}/resume").status_code, count_runs(api)) == (409, 2)


@pytest.mark.slow
def test_a_refused_stage_says_why_and_what_to_do_wherever_the_run_is_shown(api, database_url):
    run, server = refuse_next_stage(api, database_url), ("--server", api.url, "--token", api.token)
    followed = invoke("run", "follow", run["id"], *server)
    shown = [followed.out, followed.err, succeed("run", "list", *server)]
    shown.append(ended_notice(RunSummary.model_validate(api.show(run, "summary")), api.url).body)
    with Visitor(api.url) as visitor:
        shown += [
            visitor.open("/").one(id=f"run-{run['id']}").text,
            visitor.open(f"/runs/{run['id']}").one("main").text,
        ]
    for words in (" ".join(each.split()) for each in shown):
        assert "which has been deleted" in words and f"run resume {run['id']}" in words, words
    assert followed.code == 1 and "nobody is playing" not in followed.out


def test_a_pass_that_a_purge_brings_about_launches_the_stage(api):
    run = staged(api, pairs=84)
    for _ in range(12):
        for worker, pairs, games in (("good", 4, wins), ("bad", 3, loses)):
            api.report(ask(api, run, pairs, worker), games)
    assert (api.run(run)["outcome"], count_runs(api)) == ("undecided", 1)
    api.act(run, "purges", {"worker": "bad"})
    assert (api.run(run)["outcome"], count_runs(api)) == ("passed", 2)


def test_every_stage_is_checked_at_the_launch(serve):
    tuner = serve(max_priority=1).account("tuner", "tuner")
    body = {"name": "patch", "engine": {"name": "a"}, "base": {"name": "b"}, "limit": {"depth": 1}, "sprt": SPRT}
    for then, status, cause in [
        ([{}, {"book": "0" * 64}], 422, "then[1].book: "),
        ([{"priority": 2}], 403, "then[0].priority: on this server"),
        ([{"reset": ["sprt"], "pairs": 5}, {}], 422, "then[1]: the stage before it has no SPRT"),
        ([{"reset": ["sprt", "pairs"]}], 422, "only a test with an SPRT"),
        ([{"reset": ["limit"]}], 422, "then[0].reset: choose from"),
        ([{"engine": {"name": "other"}}], 422, "then[0].engine.name: there is no such field"),
    ]:
        reply = tuner.post("/tests", json=body | {"then": then})
        assert (reply.status_code, cause in reply.json()["detail"]) == (status, True), reply.text
    assert count_runs(tuner) == 0


@pytest.mark.slow
def test_the_pages_link_the_stages_and_the_form_launches_them_again(api):
    long = LONG | {"margin_ms": 5, "options": {"Hash": 64, "Move Overhead": 9, "Note": "a b"}}
    first = staged(api, long, {"limit": {"nodes": 25_000}, "base": {"options": {"Style": "a b"}}})
    admin = Visitor(api.url).log_in()
    assert "ltc: 60+0.6, Hash=64" in admin.open(f"/runs/{first['id']}").one(id="stages").text
    second = finish(api, first)[0]["next_run"]
    for shown, other in ((first["id"], second), (second, first["id"])):
        page = admin.open(f"/runs/{shown}")
        assert page.one(id="stages").one("a").attributes["href"] == f"/runs/{other}"
        assert "Stage 3" in page.one(id="stages").text
        blocks = page.one(id="commit-message").raw_text.split("\n\n")
        assert [block.splitlines()[-1] for block in blocks] == [f"{api.url}/runs/{n}" for n in (first["id"], second)]

    form = admin.open("/launch", again=first["id"])
    again = api.ok("GET", admin.submit(form, {"seed": 1}).path)
    assert again["then"] == first["then"]
    assert "then[0].limit" in admin.submit(form, {"then[0].limit": "soon"}, status=422).refusal
