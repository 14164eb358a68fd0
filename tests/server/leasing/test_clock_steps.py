import pytest

from thetatune_server.leasing import expiry


@pytest.fixture(params=["it is running", "it is restarted"])
def step_back(request, wait, monkeypatch):
    """Steps the server's clock back an hour."""

    def step():
        wait(-3600)
        if request.param == "it is restarted":
            monkeypatch.setattr(expiry, "last_step", expiry._StepDetector().last_step)

    return step


def test_a_dead_workers_lease_still_expires_on_time(api, wait, step_back):
    run, _ = api.launch(pairs=2), api.lease(pairs=2, worker="dead")
    step_back()
    assert api.lease() is None
    wait(121)
    api.play_out()
    assert api.run(run)["status"] == "finished"


def test_live_workers_keep_their_pairs(api, wait, step_back):
    api.launch(pairs=4)
    first, second = api.lease(worker="first"), api.lease(worker="second")
    wait(60)
    step_back()
    assert api.report(first)["counted"] == 1
    third = api.lease(pairs=2, worker="first")
    for _ in range(3):
        wait(50)
        held = [api.ok("POST", f"/leases/{lease['id']}/heartbeat")["held"] for lease in (second, third)]
        assert (api.lease(worker="idle"), held) == (None, [1, 2])


def test_a_worker_that_only_sends_heartbeats_is_still_overtaken(api, wait, step_back):
    api.launch(pairs=2)
    stuck = api.lease(worker="stuck")
    api.report(api.lease())
    step_back()
    api.ok("POST", f"/leases/{stuck['id']}/heartbeat")
    wait(11)
    assert api.lease()["pairs"][0]["k"] == 0


def test_the_pace_is_measured_afresh(api, wait, step_back):
    run = api.launch(pairs=100)
    api.report(api.lease())
    step_back()
    lease = api.lease(pairs=10)
    wait(60)
    api.report(lease)
    assert api.run(run)["games_per_minute"] == pytest.approx(20, rel=0.7)
