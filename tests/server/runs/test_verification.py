import math


def test_a_finished_tune_plays_its_result_against_its_start(api):
    run = api.launch(pairs=20, verify=6)
    api.report(api.lease(pairs=20), lambda pair: [1, 1] if pair["plus"][0] > pair["minus"][0] else [0, 0])
    margin, scale = theta = api.theta(run)
    assert api.run(run)["status"] == "verifying"
    lease = api.lease(pairs=20)
    assert [(p["plus"], p["minus"]) for p in lease["pairs"]] == [([math.floor(margin + 0.5), scale], [100, 0.5])] * 6
    api.report(lease, games=[1, 0.5])
    shown = api.run(run)
    assert (shown["status"], shown["pairs_done"], api.theta(run)) == ("finished", 20, theta)
    assert (shown["verification"]["pentanomial"], shown["verification"]["wins"]) == ([0, 0, 0, 6, 0], 6)
    api.assert_replays(run)


def test_a_verification_in_mid_run_shares_the_workers_and_leaves_the_tune_alone(api):
    undisturbed = api.launch(pairs=30)
    api.play_out(pairs=5)
    run = api.launch(pairs=30)
    api.report(api.lease(pairs=5))
    scale = api.theta(run)[1]
    assert api.act(run, "verifications", {"pairs": 10, "limit": {"tc": "60+0.6"}})["status"] == "active"
    leases = api.play_out(pairs=5)
    assert [lease["verification"] for lease in leases] == [True, False, True, False, False, False, False]
    assert {(lease["limit"].get("tc"), lease["pairs"][0]["plus"][1]) for lease in leases[0:3:2]} == {("60+0.6", scale)}
    assert api.theta(run) == api.theta(undisturbed)
    assert (api.run(run)["verification"]["at_pairs"], api.run(run)["verification"]["pairs"]) == (5, 10)


def test_an_sprt_ends_when_it_decides_and_its_ratio_can_be_drawn(api):
    run = api.launch(pairs=1, sprt={"elo0": 0, "elo1": 20, "model": "logistic"})
    api.report(api.lease())
    straggler = api.lease(worker="slow")
    api.play_out(lambda pair: [[1, 1], [1, 0.5], [0.5, 0.5], [0, 0.5]][pair["k"] % 4], pairs=8)
    shown = api.run(run)
    verification = shown["verification"]
    assert (shown["status"], verification["sprt"]["decision"]) == ("finished", "H1")
    assert api.report(straggler)["counted"] == 0
    trace = api.show(run, f"verifications/{verification['id']}/trace")
    assert trace[-1]["sprt"] == verification["sprt"]
    assert trace[0]["sprt"]["decision"] is None


def test_expired_verification_pairs_count_once(api, wait):
    run = api.launch(pairs=1, verify=4)
    api.report(api.lease())
    old = api.lease(pairs=4)
    wait(121)
    new = api.lease(pairs=2, worker="other")
    assert [api.report(lease)["counted"] for lease in (new, old, old)] == [2, 2, 0]
    assert api.run(run)["verification"]["pairs"] == 4


def test_a_stopped_run_can_be_verified_and_stays_stopped(api):
    run = api.launch()
    api.report(api.lease(pairs=3))
    api.act(run, "stop")
    assert api.act(run, "verifications", {"pairs": 2})["status"] == "verifying"
    api.play_out()
    shown = api.run(run)
    assert (shown["status"], shown["pairs_done"], shown["verification"]["pairs"]) == ("stopped", 3, 2)


def test_a_run_that_is_stopped_while_verifying_keeps_the_record_so_far(api):
    run = api.launch(pairs=1, verify=10)
    api.report(api.lease())
    api.report(api.lease(pairs=3))
    shown = api.act(run, "stop")
    assert (shown["status"], shown["verification"]["pairs"], api.lease()) == ("stopped", 3, None)


def test_a_cancelled_verification_hands_out_no_more(api):
    run = api.launch(pairs=1, verify=10)
    api.report(api.lease())
    lease = api.lease(pairs=2)
    shown = api.ok("DELETE", f"/runs/{run['id']}/verifications/{api.run(run)['verification']['id']}")
    assert (shown["status"], shown["verification"]["status"]) == ("finished", "cancelled")
    assert (api.report(lease)["counted"], api.lease()) == (0, None)


def test_an_extended_run_is_verified_again(api):
    run = api.launch(pairs=2, verify=2)
    api.play_out()
    assert api.act(run, "extend", {"pairs": 2})["verification"]["stale"]
    api.play_out()
    assert [(v["at_pairs"], v["stale"]) for v in api.run(run)["verifications"]] == [(2, True), (4, False)]


def test_a_worker_that_rigs_a_verification_is_flagged_and_a_purge_has_it_played_again(api):
    run, cheat = api.launch(pairs=1, verify=400), api.account("cheat")
    api.report(api.lease())
    while lease := api.lease(pairs=40):
        api.report(lease, lambda pair: [[1, 0.5], [0.5, 0.5], [0.5, 0], [0, 1]][pair["k"] % 4])
        if rigged := cheat.lease(pairs=15):
            cheat.report(rigged, games=[1, 1])
    flags = {worker["account"]: worker["flag"] for worker in api.show(run, "workers")}
    assert flags["operator"] is None and "scored 100% on it" in flags["cheat"]
    assert 0 < api.run(run)["verification"]["pentanomial"][4] <= 45
    api.act(run, "purges", {"account": "cheat"})
    api.play_out(games=[0.5, 0.5])
    assert api.run(run)["verification"]["pentanomial"] == [0, 0, 400, 0, 0]


def test_the_log_claims_no_elo_from_a_few_pairs(api):
    run = api.launch(pairs=1, verify=2)
    api.play_out(games=[1, 1])
    assert api.show(run, "events")[-1]["text"] == "Verification finished after 2 pairs."
