from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from tests.system import wait_until
from thetatune_server.leasing import lease_actions

GIT = {"name": "built", "git": {"url": "https://git.example/team/engine.git", "commit": "a" * 40}}


def shares(api, leases, **offer):
    counts = Counter()
    for _ in range(leases):
        lease = api.lease(**offer)
        api.report(lease)
        counts[lease["run_id"]] += 1
    return counts


def test_a_higher_priority_goes_first_until_it_has_no_pair_to_give(api):
    low, high = api.launch(), api.launch(pairs=2, priority=1)
    assert [api.lease()["run_id"] for _ in range(3)] == [high["id"], high["id"], low["id"]]


@pytest.mark.slow
def test_equal_priorities_share_by_weight_and_a_new_run_gets_no_head_start(api):
    old = api.launch(pairs=1000)
    api.report(api.lease(pairs=30))
    shares(api, 2)
    new = api.launch(pairs=1000, weight=3)
    counts = shares(api, 40)
    assert [counts[old["id"]], counts[new["id"]]] == pytest.approx([10, 30], abs=3)


def test_shares_are_of_time_and_not_of_pairs(api, wait):
    slow, quick = api.launch(pairs=1000), api.launch(pairs=1000)
    seconds = Counter()
    for step in range(54):
        lease = api.lease()
        wait(took := 100 if lease["run_id"] == slow["id"] else 10)
        api.report(lease)
        seconds[lease["run_id"]] += took if step >= 10 else 0  # the first leases are charged by a guess
    assert seconds[slow["id"]] == pytest.approx(seconds[quick["id"]], abs=100)


@pytest.mark.parametrize(
    ("engine", "refused", "accepted"),
    [
        ({"name": "engine", "options": {"threads": 4}}, {"cores": 3}, {"cores": 4}),
        ({"name": "engine", "options": {"Hash": 512}}, {"memory_mb": 1000}, {"memory_mb": 1024}),
        (GIT, {"engines": ["built"]}, {"repositories": ["https://git.example/team/engine"]}),
        (GIT, {"repositories": ["https://git.example/te"]}, {"repositories": ["https://git.example/team/"]}),
    ],
)
def test_a_worker_is_offered_only_what_it_can_and_may_play(api, engine, refused, accepted):
    api.launch(engine=engine)
    assert api.lease(**refused) is None
    assert api.lease(**accepted) is not None


def test_a_binary_is_offered_only_for_its_platform_and_with_consent(api):
    sha256 = api.post("/files", content=b"binary").json()["sha256"]
    api.launch(engine={"name": "engine", "binaries": {"linux-x86_64": sha256}})
    assert api.lease(platform="linux-x86_64") is None
    assert api.lease(platform="macos-arm64", downloads=True) is None
    assert api.lease(platform="linux-x86_64", downloads=True) is not None


def test_the_last_pairs_do_not_wait_for_a_slow_worker(api, wait):
    run, slow = api.launch(), api.lease(pairs=6, worker="slow")
    api.play_out(worker="quick")
    wait(11)
    api.report(slow, pairs=slow["pairs"][:1])
    assert [pair["k"] for pair in api.lease(pairs=2, worker="quick")["pairs"]] == [4, 5]
    assert api.report(slow)["counted"] == 5
    assert api.run(run)["status"] == "finished"
    api.assert_replays(run)


@pytest.mark.parametrize("names", [1, 50])
def test_a_worker_that_leases_and_never_reports_cannot_hold_a_run_up(api, wait, names):
    run, hog, honest = api.launch(pairs=200), api.account("hog"), api.account("honest")
    hoard = []
    for _ in range(4):
        for name in range(names):
            while lease := hog.lease(pairs=1000, worker=f"hog{name}"):
                hoard.append(lease)
        honest.play_out()
        wait(11)
        for lease in hoard:
            hog.ok("POST", f"/leases/{lease['id']}/heartbeat")
        honest.play_out()
    assert api.run(run)["status"] == "finished"


def test_a_missing_option_fails_the_run_when_its_owner_reports_it(api):
    tuner = api.account("tuner", "tuner")
    run, lease = tuner.launch(), tuner.lease()
    assert [p["max"] for p in tuner.ok("GET", f"/leases/{lease['id']}/parameters")] == [400, 1]
    tuner.ok("POST", f"/leases/{lease['id']}/problem", {"message": 'There is no option "Margin".'})
    assert (api.run(run)["status"], api.run(run)["error"]) == ("failed", 'There is no option "Margin".')
    assert api.lease() is None
    assert tuner.act(run, "resume")["error"] is None
    assert tuner.lease()["pairs"][0]["k"] == 0


@pytest.mark.parametrize(("role", "scope"), [("volunteer", "full"), ("tuner", "full"), ("admin", "worker")])
def test_from_anyone_else_it_is_shown_and_only_that_worker_leaves(api, role, scope):
    run, other = api.launch(), api.account("other", role, scope)
    other.ok("POST", f"/leases/{other.lease(instance='first')['id']}/problem", {"message": "No option."})
    assert api.run(run)["status"] == "active"
    assert api.show(run, "workers")[0]["left"] == "No option."
    assert other.lease(instance="first") is None
    assert other.lease(instance="restarted")["pairs"][0]["k"] == 0


@pytest.mark.parametrize(("selection", "other_plays"), [({"worker": "box"}, True), ({"account": "someone"}, False)])
def test_a_worker_is_blocked_by_its_name_or_its_account(api, selection, other_plays):
    api.launch()
    volunteer = api.account("someone")
    volunteer.report(volunteer.lease())
    api.ok("POST", "/workers/block", selection)
    assert [(w["name"], w["pairs"], w["blocked"]) for w in api.ok("GET", "/workers")] == [("box", 1, True)]
    assert volunteer.lease() is None
    assert bool(volunteer.lease(worker="other")) == other_plays
    assert len(api.ok("GET", "/workers")) == 1 + other_plays
    api.ok("POST", "/workers/unblock", selection)
    assert volunteer.lease() is not None


def test_the_admin_tokens_workers_are_never_blocked(api):
    api.launch()
    api.lease()
    api.ok("POST", "/workers/block", {"account": "operator"})
    assert api.lease() is not None


def test_a_worker_with_many_faults_waits_until_someone_has_looked(api):
    run, volunteer = api.launch(pairs=2000), api.account("someone")
    for _ in range(10):
        api.report(api.lease(pairs=50), lambda pair: [pair["k"] % 3 / 2, 0.5])
        if not (lease := volunteer.lease(pairs=20)):
            break
        faults = [{"game": 0, "reason": "time"}]
        results = [{"id": p["id"], "games": [p["k"] % 2, 0.5], "faults": faults} for p in lease["pairs"]]
        volunteer.ok("POST", f"/leases/{lease['id']}/results", {"results": results})
    assert "fault" in api.show(run, "workers")[0]["flag"]
    assert volunteer.lease() is None
    api.act(run, "readmit", {"account": "someone"})
    volunteer.report(volunteer.lease())
    assert volunteer.lease() is not None


def test_a_run_shows_its_pace_and_the_time_left(api, wait):
    run = api.launch(pairs=100)
    for _ in range(4):
        lease = api.lease(pairs=10)
        wait(60)
        api.report(lease)
    api.lease(pairs=3)
    shown = api.show(run, "summary")
    assert (shown["games_per_minute"], shown["seconds_left"]) == pytest.approx((20, 360), rel=0.25)
    assert (shown["workers"], shown["pairs_out"]) == (1, 3)


@pytest.mark.parametrize("habit", ["lets it expire", "changes its name", "gives it back"])
def test_a_worker_that_takes_the_last_pair_again_and_again_cannot_hold_a_run_up(api, wait, habit):
    run, hog, honest = api.launch(), api.account("hog"), api.account("honest")
    hoard, played = hog.lease(), honest.lease(pairs=16)
    wait(100)  # games so long that a lease expires before it is overdue
    honest.report(played)
    honest.play_out()
    for step in range(6):
        wait(121)
        if habit == "gives it back":
            hog.ok("POST", f"/leases/{hoard['id']}/release")
        hoard = hog.lease(worker=f"hog{step}" if habit == "changes its name" else "box") or hoard
        honest.play_out()
    assert api.run(run)["status"] == "finished"


def test_a_verification_does_not_wait_for_a_silent_worker(api, wait):
    run = api.launch(pairs=1, verify=2)
    api.report(api.lease())
    api.lease(pairs=2, worker="silent")
    wait(11)
    api.play_out()
    assert api.run(run)["status"] == "finished"


def test_a_run_learns_how_long_its_games_take_from_results_that_came_after_their_pairs_were_reassigned(api, wait):
    api.launch(pairs=100, max_pairs_out=1)
    api.report(api.lease())  # as when the first games end in a crash
    for _ in range(5):
        lease = api.lease(worker="playing")
        wait(30)
        second = api.lease(worker="idle")
        api.report(lease)
    assert second is None


def test_a_new_weight_holds_at_once(api):
    neglected, _ = api.launch(pairs=1000, weight=0.001), api.launch(pairs=1000)
    shares(api, 2)
    api.ok("PATCH", f"/runs/{neglected['id']}", {"weight": 1})
    assert shares(api, 10)[neglected["id"]] == pytest.approx(5, abs=1)


@pytest.mark.parametrize("new_database", ["postgresql"], indirect=True)  # SQLite has one lock for all runs
def test_a_run_that_another_request_has_locked_is_not_taken_for_full(api, database_url):
    _, second = api.launch(pairs=1, priority=1), api.launch()
    api.lease()
    waiting_for_us = "SELECT 1 FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))"
    with ThreadPoolExecutor(1) as thread:
        with psycopg.connect(database_url) as db:
            db.execute("SELECT 1 FROM runs WHERE id = %s FOR NO KEY UPDATE", [second["id"]])
            asked = thread.submit(api.lease)
            wait_until(lambda: asked.done() or db.execute(waiting_for_us).fetchone())
            assert not asked.done()
        assert asked.result()["run_id"] == second["id"]


def test_a_volunteer_cannot_fill_a_runs_log_with_problems(api, monkeypatch):
    monkeypatch.setattr(lease_actions, "LOGGED_DEPARTURES", 3)
    run, volunteer = api.launch(), api.account("someone")
    lease = volunteer.lease()
    for number in range(5):
        volunteer.ok("POST", f"/leases/{lease['id']}/problem", {"message": f"Problem {number}."})
    assert [event["kind"] for event in api.show(run, "events")].count("worker left") == 3
    assert api.show(run, "workers")[0]["left"] == "Problem 4."


def test_a_run_that_its_last_worker_has_left_promises_no_time_left(api, wait):
    run = api.launch()
    lease = api.lease(pairs=2)
    wait(10)
    api.report(lease)
    assert api.run(run)["seconds_left"]
    wait(31)
    assert (api.run(run)["seconds_left"], api.run(run)["games_per_minute"]) == (None, 0)


def test_a_worker_counts_for_no_more_cores_than_the_games_that_it_plays(api):
    api.lease(cores=16, concurrency=3)
    assert [worker["cores"] for worker in api.ok("GET", "/workers")] == [3]


def test_among_many_full_runs_one_with_free_pairs_is_found_at_once_and_a_stuck_one_soon(api, wait):
    for _ in range(8):
        api.launch(pairs=100, max_pairs_out=2)
    leases = [api.lease(pairs=2) for _ in range(8)]
    assert api.lease() is None
    api.report(leases[-1], pairs=leases[-1]["pairs"][:1])
    assert api.lease(worker="second")["run_id"] == leases[-1]["run_id"]
    wait(60)  # only the last run knows how long a pair takes, and so that its pairs are overdue
    overtaken = next(filter(None, (api.lease(worker="third") for _ in range(200))))
    assert overtaken["run_id"] == leases[-1]["run_id"]
