"""The server sets the pace of its workers' requests, and takes one request for all that a worker has to say."""

from collections import Counter

import pytest

from tests.serving import FIRST_RELEASE, result_of, worker_offer


def ask(api, worker="box", **fields):
    return api.post("/leases", json={"worker": worker_offer(worker), **fields})


def gather(api, workers, **offer):
    return [api.lease(worker=f"box{number}", **offer) for number in range(workers)]


def sync(api, *reports, worker="box", **fields):
    return api.ok("POST", "/sync", {"worker": worker_offer(worker), "reports": reports, **fields})


def played(lease, pairs=None, **fields):
    return {"lease": lease["id"], "results": [result_of(pair, (1, 0.5)) for pair in lease["pairs"][:pairs]], **fields}


def test_the_pace_grows_with_the_fleet_and_leases_grow_with_it(serve):
    api = serve(max_request_rate=0.1)
    api.launch(pairs=100)
    leases = gather(api, 11)
    assert [lease["pace_seconds"] for lease in leases] == [10, 10, *range(20, 101, 10)]
    assert (leases[0]["seconds"], leases[-1]["seconds"]) == (120, 300)
    assert api.report(leases[0])["pace_seconds"] >= 110


def test_a_small_fleet_has_the_usual_leases_and_hardly_waits(serve):
    api = serve()
    api.launch()
    lease = gather(api, 5)[-1]
    assert lease["seconds"] == 120
    assert 0 < lease["pace_seconds"] <= 0.2


def test_idle_workers_are_told_the_pace_and_asking_too_often_does_not_lengthen_it(serve):
    api = serve(max_request_rate=0.5)
    gather(api, 5)
    assert [ask(api, "box0").headers["Retry-After"] for _ in range(3)] == ["10"] * 3


def test_released_workers_count_against_the_budget_in_every_process(serve, wait):
    first, second = serve(max_request_rate=1), serve(max_request_rate=1)
    first.launch()
    (lease, *_) = gather(first, 4, **FIRST_RELEASE)
    for _ in range(26):
        first.ok("POST", f"/leases/{lease['id']}/heartbeat")
    wait(6)
    first.ok("POST", f"/leases/{lease['id']}/heartbeat")
    assert second.lease()["pace_seconds"] == pytest.approx(4 / (1 - 0.47), rel=0.1)


def test_the_pace_shortens_when_workers_leave_but_no_lease_does(serve, wait):
    api = serve(max_request_rate=0.1)
    api.launch(pairs=100)
    lease = gather(api, 11)[-1]
    for _ in range(10):
        wait(50)
        reply = sync(api, played(lease, 0), worker="box10", wants_lease=False)
    assert reply["pace_seconds"] == 10
    wait(59)
    api.lease()
    wait(59)
    api.lease()
    wait(59)
    assert lease["pairs"][0]["k"] not in [pair["k"] for pair in api.lease(20)["pairs"]]


def test_a_blocked_account_s_workers_stop_counting(serve, wait):
    api = serve(max_request_rate=1)
    gather(api.account("many", scope="worker"), 5)
    api.ok("POST", "/workers/block", {"account": "many"})
    wait(2)
    assert ask(api).headers["Retry-After"] == "1"


def test_pairs_are_not_overdue_while_their_worker_waits_for_its_turn(serve, wait):
    api = serve(max_request_rate=0.1)
    api.launch(pairs=2)
    api.report(api.lease(worker="quick"))
    api.lease(worker="waiting")
    wait(40)
    assert api.lease(worker="quick") is None
    wait(40)
    assert api.lease(worker="quick")


@pytest.mark.parametrize("outage", [2, 3600])
def test_a_restarted_server_keeps_the_pace_and_the_fleet_s_leases(serve, wait, outage):
    before = serve(max_request_rate=0.1)
    before.launch(pairs=100)
    leases = gather(before, 10)
    wait(6)
    ask(before, "box0")
    wait(outage)
    for after in (serve(max_request_rate=0.1), serve(max_request_rate=0.1)):
        lease = after.lease(worker="box0")
        assert lease["pace_seconds"] == 100
        assert lease["pairs"][0]["k"] > 10
    assert sync(after, played(leases[5], 0), wants_lease=False)["receipts"][0]["held"] == 1


def test_a_fleet_that_does_not_come_back_after_an_outage_is_forgotten(serve, wait):
    api = serve(max_request_rate=0.1)
    api.launch(pairs=100)
    gather(api, 10)
    for seconds in (6, 3600, 55, 55, 55):
        wait(seconds)
        lease = api.lease()
    assert (lease["pace_seconds"], lease["pairs"][0]["k"]) == (10, 0)


def test_one_request_reports_renews_releases_and_leases(api, wait):
    run, other = api.launch(), api.launch()
    done, slow, unwanted = api.lease(2), api.lease(2), api.lease(2)
    wait(100)
    reply = sync(api, played(done), played(slow, 0), played(unwanted, 1, release=True), pairs=3, run_id=run["id"])
    assert [(receipt["counted"], receipt["held"]) for receipt in reply["receipts"]] == [(2, 0), (0, 2), (1, 0)]
    assert [pair["k"] for pair in reply["lease"]["pairs"]] == [3, 4, 5]
    wait(100)
    assert api.run(other)["pairs_out"] == 2
    assert sync(api, played(done), wants_lease=False)["receipts"][0]["counted"] == 0
    api.assert_replays(run)


def test_a_report_that_is_refused_holds_back_neither_the_others_nor_the_lease(api):
    run, volunteer = api.launch(), api.account("volunteer")
    foreign, own = api.lease(), volunteer.lease()
    wrong_pair = {"lease": own["id"], "results": [{"id": 1, "games": [1, 1]}]}
    reply = sync(volunteer, {"lease": 999, "results": []}, played(foreign), wrong_pair, played(own))
    assert [receipt and receipt["counted"] for receipt in reply["receipts"]] == [None, None, None, 1]
    assert reply["lease"]
    assert api.run(run)["pairs_done"] == 1


def test_a_worker_learns_of_a_stop_in_its_next_request(api):
    run, lease = api.launch(), api.lease(5)
    api.act(run, "stop")
    reply = sync(api, played(lease, 1))
    assert (reply["receipts"][0]["held"], reply["lease"], reply["idle"]) == (0, None, "No run is active.")


def test_a_first_lease_lasts_for_a_pace(serve, wait):
    api = serve(max_request_rate=0.01)
    api.launch(pairs=10_000, limit={"movetime": 100})  # a pair should take 24 s
    offer = worker_offer(cores=8, concurrency=2)
    lease = api.ok("POST", "/leases", {"worker": offer, "fill_pace": True})
    assert len(lease["pairs"]) == 2 + 10
    wait(59)
    reply = api.ok("POST", "/sync", {"worker": offer, "fill_pace": True, "reports": [played(lease, pair_seconds=6)]})
    assert len(reply["lease"]["pairs"]) == 2 + 40


def test_runs_share_core_time_although_every_result_waits_for_a_pace(api, wait):
    quick, slow = api.launch(pairs=1000), api.launch(pairs=1000)
    seconds, pairs = {quick["id"]: 2, slow["id"]: 8}, Counter()
    lease = api.lease()
    for _ in range(30):
        wait(20)
        lease = sync(api, played(lease, pair_seconds=seconds[lease["run_id"]]))["lease"]
        pairs[lease["run_id"]] += 1
    assert pairs[slow["id"]] == pytest.approx(6, abs=1)


def test_in_a_large_fleet_workers_stay_with_their_runs_while_the_shares_hold(serve):
    api = serve(max_request_rate=0.05)
    gather(api, 5)  # a run may now be five core-seconds ahead
    prepared, _ = api.launch(pairs=1000), api.launch(pairs=1000)
    chosen = [ask(api, "box0", pairs_by_run={prepared["id"]: 1}).json()["run_id"] for _ in range(25)]
    assert chosen[:5] == [prepared["id"]] * 5
    assert chosen[5:].count(prepared["id"]) == pytest.approx(10, abs=1)


def says_workers_are_idle(api, run):
    return [item["text"] for item in api.run(run)["advice"] if item["kind"] == "pairs_out_limit"]


def test_a_run_says_when_its_limit_on_pairs_out_leaves_workers_idle(api):
    limited, spare = api.launch(max_pairs_out=2, priority=1), api.launch(pairs=1)
    leases = gather(api, 3)
    assert not says_workers_are_idle(api, limited)  # the third worker plays the other run
    assert api.lease() is None
    assert "only 2 pairs out" in says_workers_are_idle(api, limited)[0]
    assert not says_workers_are_idle(api, spare)  # it has no more pairs, whatever its limit
    for lease in leases:
        api.report(lease)
    assert not says_workers_are_idle(api, limited)


def test_a_lease_that_the_limit_cuts_short_of_a_pace_is_reported_too(serve):
    api = serve(max_request_rate=0.1)
    run = api.launch(max_pairs_out=2)
    assert len(api.lease(5)["pairs"]) == 2
    assert says_workers_are_idle(api, run)


def test_a_run_that_waits_its_turn_is_not_stuck_while_an_able_worker_waits_for_its_own(serve, wait, monkeypatch):
    monkeypatch.setattr("thetatune_server.queries.advice._LATEST_WORKERS", 2)
    api = serve(max_request_rate=0.001)
    api.launch(priority=1)
    waiting, _ = api.launch(), api.lease(worker="able")
    gather(api, 4, engines=[])
    wait(1000)
    assert api.run(waiting)["stuck"] is None
    assert api.ok("GET", "/workers")[-1]["playing"] == [1]
    page = api.get(f"{api.url}/workers").text
    assert "Idle" in page
    assert "Away" not in page
