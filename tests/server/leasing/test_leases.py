from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote

import chess
import pytest

from tests.serving import PARAMS
from thetatune.protocol.leases import Lease


def ks(lease):
    return [pair["k"] for pair in lease["pairs"]]


def test_a_lease_has_the_fields_that_a_client_needs(api):
    run = api.launch(engine={"name": "engine", "options": {"Hash": 4}}, limit={"tc": "10+0.1"})
    lease = api.lease(pairs=3)
    Lease.model_validate(lease)
    assert (lease["run_id"], lease["limit"], lease["names"]) == (run["id"], {"tc": "10+0.1"}, ["Margin", "Scale"])
    assert lease["engine"]["options"] == {"Hash": 4}
    assert ks(lease) == [0, 1, 2]
    for pair in lease["pairs"]:
        assert chess.Board(pair["opening"]).is_valid()
        assert [type(value) for value in pair["plus"] + pair["minus"]] == [int, float] * 2


def test_results_move_theta_by_the_formula_in_the_order_given(api):
    pairs, c_end, r_end = 40, 0.3, 0.5
    run = api.launch(pairs=pairs, params=[PARAMS[1] | {"c_end": c_end, "r_end": r_end}])
    lease = api.lease(pairs=12)
    backwards = lease["pairs"][::-1]
    api.report(lease, lambda pair: [1, 1] if pair["k"] % 3 else [0, 0.5], backwards)
    theta = 0.5
    for pair in backwards:
        k, delta = pair["k"], 1 if pair["plus"] > pair["minus"] else -1
        c_k = c_end * (pairs / (k + 1)) ** 0.101
        a_k = r_end * c_end**2 * ((4 + pairs) / (4 + k + 1)) ** 0.602
        theta = min(max(theta + a_k * (2 if k % 3 else -1) / (c_k * delta), 0), 1)
    assert api.theta(run) == pytest.approx([theta], abs=1e-12)


def test_a_repeated_report_moves_theta_once(api):
    run, lease = api.launch(), api.lease()
    assert api.report(lease, pairs=lease["pairs"] * 2)["counted"] == 1
    moved = api.theta(run)
    assert api.report(lease, games=[0, 0])["counted"] == 0
    assert moved != [100, 0.5]
    assert api.theta(run) == moved
    api.play_out()
    assert api.run(run)["pairs_done"] == 20
    api.assert_replays(run)


@pytest.mark.parametrize("first_to_report", [0, 1])
def test_an_expired_lease_is_handed_out_again_and_the_first_result_counts(api, wait, first_to_report):
    run, old = api.launch(pairs=4), api.lease(pairs=4)
    assert api.lease(worker="other") is None
    wait(121)
    leases = [old, api.lease(pairs=4, worker="other")]
    assert ks(leases[1]) == ks(old)
    assert api.report(leases[first_to_report], games=[1, 1])["counted"] == 4
    assert api.report(leases[1 - first_to_report], games=[0, 0])["counted"] == 0
    shown = api.run(run)
    assert (shown["status"], shown["pairs_done"], shown["results"]["wins"]) == ("finished", 4, 8)
    api.assert_replays(run)


def test_a_late_result_counts_if_nobody_has_played_its_pair(api, wait):
    run, old = api.launch(pairs=4), api.lease(pairs=4)
    wait(121)
    new = api.lease(pairs=1, worker="other")
    assert api.report(old, pairs=old["pairs"][:3])["counted"] == 3
    assert api.ok("POST", f"/leases/{new['id']}/heartbeat")["held"] == 0
    assert [ks(lease) for lease in api.play_out()] == [[3]]
    api.assert_replays(run)


@pytest.mark.parametrize("renewal", ["heartbeat", "report"])
def test_a_heartbeat_or_a_report_renews_a_lease(api, wait, renewal):
    api.launch(pairs=3)
    lease = api.lease(pairs=3)
    wait(100)
    if renewal == "report":
        api.report(lease, pairs=lease["pairs"][:1])
    else:
        api.ok("POST", f"/leases/{lease['id']}/heartbeat")
    wait(100)
    assert api.lease(worker="other") is None
    wait(30)
    assert api.lease(worker="other") is not None


def test_released_pairs_are_handed_out_next(api):
    api.launch()
    lease = api.lease(pairs=3)
    api.report(lease, pairs=lease["pairs"][1:2])
    api.ok("POST", f"/leases/{lease['id']}/release")
    assert ks(api.lease(pairs=3)) == [0, 2, 3]


@pytest.mark.parametrize(
    ("launch", "most"),
    [({"pairs": 100}, 64), ({"pairs": 4000}, 200), ({"pairs": 10**6}, 1500), ({"pairs": 100, "max_pairs_out": 7}, 7)],
)
def test_only_so_many_pairs_are_out_at_once(api, launch, most):
    api.launch(**launch)
    first, second = api.lease(pairs=5), api.lease(pairs=5000)
    assert len(second["pairs"]) == most - 5
    assert api.lease() is None
    api.report(first, pairs=first["pairs"][:2])
    assert len(api.lease(pairs=5)["pairs"]) == 2


@pytest.mark.slow
def test_fifty_thousand_parameters_tune_in_replies_of_bounded_size(api):
    run = api.launch(params=[PARAMS[0] | {"name": f"p{i}"} for i in range(50_000)], pairs=8)
    assert [len(lease["pairs"]) for lease in api.play_out()] == [4, 4]
    assert api.show(run, "replay")["agrees"]


def test_a_worker_is_told_why_it_is_idle(api):
    api.launch(engine={"name": "Tōga"})
    reply = api.post("/leases", json={"worker": {"name": "box", "engines": ["other"]}})
    assert reply.status_code == 204
    assert 'needs the engine "Tōga"' in unquote(reply.headers["Thetatune-Idle"])
    assert int(reply.headers["Retry-After"]) >= 1


def test_an_outdated_worker_is_told_so(api):
    reply = api.post("/leases", json={"worker": {"name": "box", "protocol": 0}})
    assert reply.status_code == 426
    assert "Upgrade" in reply.json()["detail"]


@pytest.mark.slow
def test_workers_at_two_servers_count_each_pair_once(api, serve):
    servers = [api, serve()]
    run = servers[0].launch(pairs=150, verify=20)

    def work(number):
        api = servers[number % 2]
        while api.show(run, "summary")["status"] != "finished":
            if lease := api.lease(pairs=1 + number, worker=f"box{number}"):
                api.report(lease, lambda pair: [pair["k"] % 3 / 2, 0.5])
                servers[1 - number % 2].report(lease)

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(work, range(6)))
    shown = servers[1].run(run)
    assert (shown["pairs_done"], shown["results"]["pairs"], shown["verification"]["pairs"]) == (150, 150, 20)
    servers[0].assert_replays(run)


def test_faults_are_counted_by_reason_and_logged(api):
    run, lease = api.launch(), api.lease()
    faults = [{"game": 0, "reason": "crash", "detail": "Segmentation\x00fault"}, {"game": 1, "reason": "time"}]
    result = {"id": lease["pairs"][0]["id"], "games": [0, 1], "faults": faults}
    api.ok("POST", f"/leases/{lease['id']}/results", {"results": [result]})
    shown = api.run(run)
    assert shown["faults"] == 2
    assert shown["results"]["faults_by_reason"] == {"crash": 1, "hang": 0, "illegal_move": 0, "time": 1}
    assert any("crash. Segmentation fault" in event["text"] for event in api.show(run, "events"))


def test_a_change_of_binary_is_shown(api):
    run = api.launch()
    for letter in "aab":
        api.report(api.lease(), engine={"name": f"Engine {letter}", "sha256": letter * 64})
    assert [(seen["name"], seen["first_pair"]) for seen in api.run(run)["engines"]] == [
        ("Engine a", 0),
        ("Engine b", 2),
    ]
    assert api.show(run, "events")[-1]["kind"] == "engine changed"
