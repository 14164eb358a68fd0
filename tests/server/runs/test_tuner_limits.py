"""The operator can limit the priority that tuners ask for, and how many runs each has active."""


def test_a_tuner_cannot_pass_the_highest_priority(serve):
    admin = serve(max_priority=5)
    tuner = admin.account("tina", role="tuner")
    refused = tuner.post("/runs", json=tuner.launch_body(priority=6))
    assert refused.status_code == 403 and "5 at most" in refused.json()["detail"]
    run = tuner.launch(priority=5)
    assert tuner.patch(f"/runs/{run['id']}", json={"priority": 1000}).status_code == 403
    assert admin.ok("PATCH", f"/runs/{run['id']}", {"priority": 1000})["priority"] == 1000
    assert tuner.ok("PATCH", f"/runs/{run['id']}", {"name": "renamed", "priority": 1000})["name"] == "renamed"
    assert tuner.act(run, "fork")["priority"] == 5


def test_a_tuner_cannot_pass_the_highest_weight(serve):
    admin = serve(max_weight=0.5)
    tuner = admin.account("tina", role="tuner")
    refused = tuner.post("/runs", json=tuner.launch_body(weight=1000))
    assert refused.status_code == 403 and "0.5 at most" in refused.json()["detail"]
    run = tuner.launch()
    assert run["weight"] == 0.5
    assert tuner.patch(f"/runs/{run['id']}", json={"weight": 0.6}).status_code == 403
    assert admin.ok("PATCH", f"/runs/{run['id']}", {"weight": 9})["weight"] == 9
    assert tuner.act(run, "fork")["weight"] == 0.5


def test_a_tuner_has_only_so_many_active_runs_however_they_start(serve):
    admin = serve(max_active_runs=1)
    tuner = admin.account("tina", role="tuner")
    finished = tuner.launch(pairs=1)
    admin.play_out()
    paused = tuner.launch()
    tuner.act(paused, "pause")
    active = tuner.launch_test()
    for path, body in [
        ("/runs", tuner.launch_body()),
        (f"/runs/{finished['id']}/fork", {}),
        (f"/runs/{finished['id']}/extend", {"pairs": 1}),
        (f"/runs/{finished['id']}/verifications", {"pairs": 1}),
        (f"/runs/{paused['id']}/resume", None),
    ]:
        refused = tuner.post(path, json=body)
        assert refused.status_code == 409 and "active runs" in refused.json()["detail"]
    admin.launch()
    tuner.act(active, "stop")
    assert tuner.act(paused, "resume")["status"] == "active"
