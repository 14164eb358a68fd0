"""All that a release could do still works when only one end has been upgraded."""

from tests.compat.releases import only
from tests.serving import PARAMS

ALPHA = PARAMS[0] | {"name": "Alpha", "start": 50, "max": 100}


def test_a_worker_plays_a_tune_and_its_verification(pairing, tmp_path):
    client, api = pairing.client, pairing.api
    run = api.launch(engine={"name": "engine", "options": {"Hash": 4}}, params=[ALPHA], pairs=4, verify=2)
    client.work(api, tmp_path)
    shown = api.run(run)
    assert (shown["status"], shown["faults"], shown["verification"]["pairs"]) == ("finished", 0, 2)
    api.assert_replays(run)


def test_a_worker_reports_a_run_that_its_engine_cannot_play(pairing, tmp_path):
    run = pairing.api.launch(params=[ALPHA | {"name": "Missing"}])
    pairing.client.work(pairing.api, tmp_path)
    shown = pairing.api.run(run)
    assert shown["status"] == "failed"
    assert "Missing" in shown["error"]


def test_the_command_line_launches_shows_and_changes_a_run(pairing, tmp_path):
    client, api = pairing.client, pairing.api
    (tmp_path / "params.txt").write_text("Margin, int, 100, 0, 400, 20, 0.002\n")
    flags = ("--engine", "engine", "--params", tmp_path / "params.txt", "--pairs", 6, "--tc", "10+0.1")
    run = client.json(api, "run", "create", *flags, "--option", "Hash=4", "--resign", "4,500")
    lease = api.lease(pairs=6)
    results = [
        {"id": pair["id"], "games": [0, 1], "faults": [{"game": 0, "reason": "time"}]} for pair in lease["pairs"]
    ]
    api.ok("POST", f"/leases/{lease['id']}/results", {"results": results})

    client.succeed(api, "run", "verify", run["id"], "--sprt", "0,5", "--pairs", 2, "--nodes", 100)
    api.play_out()
    assert "finished, 6 of 6 pairs" in client.succeed(api, "run", "show", run["id"]).stdout
    assert "box" in client.succeed(api, "run", "workers", run["id"]).stdout
    assert "Launched" in client.succeed(api, "run", "log", run["id"]).stdout
    assert "Margin" in client.succeed(api, "run", "export", run["id"]).stdout

    fork = client.json(api, "run", "fork", run["id"], "--option", "Hash=8")
    assert client.json(api, "run", "stop", fork["id"])["status"] == "stopped"
    assert {run["id"], fork["id"]} <= {listed["id"] for listed in client.json(api, "run", "list")["runs"]}


@only("0.2.0")
def test_a_worker_plays_a_test_and_a_tune_with_checks(pairing, tmp_path):
    api = pairing.api
    test = api.launch_test(limit={"movetime": 1000}, pairs=2)
    tune = api.launch(params=[ALPHA], pairs=4, verify=0, check_share=0.5)
    pairing.client.work(api, tmp_path)
    test, tune = api.run(test), api.run(tune)
    assert (test["status"], test["faults"], test["verification"]["pairs"]) == ("finished", 0, 2)
    assert (tune["status"], tune["faults"], tune["pairs_done"]) == ("finished", 0, 4)
    assert tune["check"]["pairs"] > 0
    api.assert_replays(tune)


@only("0.2.0")
def test_the_command_line_launches_a_test_and_exits_with_its_outcome(pairing):
    client, api = pairing.client, pairing.api
    flags = ("--engine", "engine", "--base-option", "Hash=2", "--tc", "10+0.1", "--sprt", "0,50")
    for score, status in ((1, 0), (0, 3)):
        test = client.json(api, "run", "test", *flags)
        api.play_out(lambda pair, score=score: (score, pair["k"] % 3 / 2), pairs=20)
        followed = client.run(api, "run", "follow", test["id"])
        assert (followed.returncode, "LLR" in followed.stdout) == (status, True), followed.stderr
    assert client.json(api, "run", "list", "--kind", "test")["runs"][0]["id"] == test["id"]
