import zlib

import pytest

from tests.screens import FILE, SIDES, SPRT, WORTH, by_name, games_of, launch_screen, outcomes, play
from tests.serving import FEATURES, result_of
from tests.visiting import Visitor
from thetatune.stats.match import Tally, estimate_elo

RIVALS = "Futility, 90, 70, small\nFutility, 90, 120, large\n"


def values(lease, name, side):
    return [pair[side][lease["names"].index(name)] for pair in lease["pairs"]]


def kinds_of_advice(api, run):
    return {item["kind"]: item["text"] for item in api.run(run)["advice"]}


def test_each_change_gets_the_figures_of_the_side_that_had_it_on(api):
    run = launch_screen(api, pairs=300)
    assert (run["kind"], run["outcome"], run["params"]) == ("screen", None, [])
    assert "lacks screens" in api.idle_reason(features=[name for name in FEATURES if name != "screens"])
    leases, seen = play(api, pairs=100), []
    for lease in leases:
        assert lease["names"] == ["Razor", "UseIIR", "Style"]
        for pair in lease["pairs"]:
            assert [{*both} for both in zip(pair["plus"], pair["minus"], strict=True)] == [
                {240, 300},
                {False, True},
                {"Solid", "Very Wild"},
            ]
            seen.append([score if pair["plus"][1] is True else 1 - score for score in games_of(lease)(pair)])
    change, expected = by_name(api, run)["UseIIR"], estimate_elo(Tally.of(seen).pentanomial)
    assert (change["pairs"], change["elo"], change["elo_low"], change["llr"]) == (300, expected.elo, expected.low, None)
    view = api.run(run)
    assert (view["status"], view["outcome"], outcomes(api, run)) == ("finished", None, [None] * 3)
    assert view["screen"]["winners"] == ["Razor", "UseIIR"]
    assert "0.075 false winners" in kinds_of_advice(api, run)["false_passes"]
    assert "half on" in kinds_of_advice(api, run)["large_changes"]
    assert api.show(run, "replay")["agrees"]

    api.act(run, "extend", {"pairs": 20})
    play(api)
    assert [change["pairs"] for change in api.run(run)["changes"]] == [320] * 3


def test_a_decided_change_stops_varying_and_the_winners_are_verified_and_exported(api):
    run = launch_screen(api, FILE + "Slow, 0, 1", verify=40)
    worth, late = WORTH | {("Slow", 1): 0.04}, api.lease(10, "slow")
    play(api, worth, until=lambda: outcomes(api, run)[:3] == ["passed", "passed", "failed"], pairs=16)
    before, lease = by_name(api, run), api.lease(5)
    assert before["Slow"]["outcome"] is None
    assert {tuple(pair[side][:3]) for pair in lease["pairs"] for side in SIDES} == {(300, True, "Solid")}
    api.report(lease, games_of(lease, worth))
    api.report(late, games_of(late, worth))
    after = by_name(api, run)
    assert [after[name]["pairs"] - before[name]["pairs"] for name in ("Razor", "Slow")] == [10, 15]
    assert after["Razor"]["llr"] == before["Razor"]["llr"] > 2.94

    unplayed, last = api.lease(3, "slow"), play(api, worth)[-1]
    assert api.report(unplayed)["counted"] == 0
    assert last["verification"] and last["pairs"][0]["minus"] == [240, False, "Solid", 0]
    assert last["pairs"][0]["plus"][:3] == [300, True, "Solid"]
    view = api.run(run)
    assert (view["status"], view["outcome"], view["pairs_out"]) == ("finished", "passed", 0)
    assert view["verification"]["pairs"] == 40
    exported = api.get(f"/runs/{run['id']}/export", params={"format": "setoption"}).text
    assert exported.startswith("setoption name Razor value 300\nsetoption name UseIIR value true\n")
    assert api.get(f"/runs/{run['id']}/export").text.startswith("Razor, 240, 300\nUseIIR, false, true\n")
    assert api.post(f"/runs/{run['id']}/extend", json={"pairs": 5}).status_code == 409
    assert api.show(run, "replay")["agrees"]
    fork = api.act(run, "fork", {"lean": True, "drop": ["razor", "Slow"]})
    assert ([change["name"] for change in fork["changes"]], fork["pairs_done"]) == (["UseIIR"], 0)


def test_a_rival_starts_afresh_against_the_winner_and_can_displace_it(api):
    run, late = launch_screen(api, RIVALS), api.lease(20, "slow")
    assert {frozenset(both) for both in zip(*(values(late, "Futility", side) for side in SIDES), strict=True)} == {
        frozenset({90, 70}),
        frozenset({90, 120}),
    }
    play(api, {("Futility", 70): 0.3, ("Futility", 120): 0.04}, until=lambda: outcomes(api, run)[0], pairs=8)
    api.report(late, games_of(late))
    large = by_name(api, run)["large"]
    assert (large["outcome"], large["pairs"], large["against"]) == (None, 0, ["small"])
    for lease in play(api, {("Futility", 120): 0.3}):
        assert {*values(lease, "Futility", "plus"), *values(lease, "Futility", "minus")} == {70, 120}
    assert outcomes(api, run) == ["failed", "passed"]
    assert 'displaced by its rival "large"' in by_name(api, run)["small"]["reason"]
    assert api.show(run, "replay")["agrees"]


def test_a_change_that_crashes_is_dropped_and_spoils_neither_the_others_nor_a_late_worker(api):
    run = launch_screen(api, pairs=500)

    def report(lease):
        results = []
        for pair in lease["pairs"]:
            results.append(result_of(pair, games_of(lease)(pair)))
            if sides := [side for side in SIDES if pair[side][2] == "Very Wild"]:
                record = {"side": sides[0], "go": "go depth 1"} | {s: [0, 1, int(s in sides)] for s in SIDES}
                faults = [{"game": game, "reason": "crash", "record": record} for game in (0, 1)]
                results[-1] |= {"games": [int(sides == ["minus"])] * 2, "faults": faults}
        api.ok("POST", f"/leases/{lease['id']}/results", {"results": results})

    late = api.lease(100, "slow")
    report(api.lease(20))
    for worker in ("slow", "box", "other", "slow", "box"):
        report(api.lease(70, worker))
    report(late)
    play(api)
    view, changes = api.run(run), by_name(api, run)
    assert (view["status"], outcomes(api, run)) == ("finished", [None, None, "failed"])
    assert (changes["Razor"]["pairs"], changes["wild <u>"]["pairs"]) == (380, 120)
    advice = kinds_of_advice(api, run)
    assert "wild <u>" in advice["change_dropped"] and not {"faults", "worker_flagged"} & advice.keys()
    fault = api.show(run, "faults")[0]
    assert "StyleVery WildSolid" in Visitor(api.url).open(f"/runs/{run['id']}/faults/{fault['id']}").text
    commands = fault["commands"]
    assert {"setoption name UseIIR value true", "setoption name Style value Very Wild"} <= set(commands)


def test_a_purge_opens_what_its_results_had_decided_and_an_undo_closes_it(api):
    run = launch_screen(api, "Razor, 240, 300", verify=20)
    play(api, worker="liar")
    passed = api.run(run)
    purge = api.act(run, "purges", {"worker": "liar"})
    view = api.run(run)
    assert (view["status"], view["changes"][0]["pairs"], view["verification"]["stale"]) == ("active", 0, True)
    api.act(run, f"purges/{purge['id']}/undo")
    assert {key: api.run(run)[key] for key in ("status", "outcome", "changes", "verifications")} == {
        "status": "finished",
        "outcome": "passed",
        "changes": passed["changes"],
        "verifications": passed["verifications"],
    }
    api.act(run, "purges", {"worker": "liar"})
    play(api, {("Razor", 300): -0.2})
    assert (api.run(run)["outcome"], len(api.run(run)["verifications"])) == ("failed", 1)
    assert api.show(run, "replay")["agrees"]


def test_a_worker_that_inverts_its_results_is_flagged_and_no_pass_stands_meanwhile(api):
    run = launch_screen(api, sprt=SPRT | {"elo1": 5})
    inverted = {key: -worth for key, worth in WORTH.items()}
    while lease := api.lease(32, "liar"):
        api.report(lease, games_of(lease, inverted))
        for worker in ("a", "b", "c"):
            if honest := api.lease(32, worker):
                api.report(honest, games_of(honest))
    assert [worker["name"] for worker in api.show(run, "workers") if worker["flag"]] == ["liar"]
    assert (api.run(run)["outcome"], outcomes(api, run)[0]) == ("undecided", "passed")


@pytest.mark.parametrize(("worth", "outcome"), [(-0.3, "undecided"), (0, "passed")])
def test_only_a_verification_that_is_lost_overrules_a_pass(api, worth, outcome):
    run = launch_screen(api, verify=40)
    play(api, until=lambda: api.run(run)["status"] == "verifying")
    assert api.run(run)["outcome"] is None
    play(api, {("Razor", 300): worth})
    assert api.run(run)["outcome"] == outcome


@pytest.mark.parametrize("with_digest", [True, False])
def test_repeated_pairs_are_no_evidence_whichever_side_has_the_change(api, with_digest):
    book = api.upload_book([f"4k3/8/8/8/8/8/{rank}/4K3 w - - 0 1" for rank in ("P7", "1P6", "2P5")])
    run = launch_screen(api, "Razor, 240, 300", limit={"nodes": 100}, book=book)
    while lease := api.lease(10):
        results = [
            {"id": pair["id"], "games": [1, 0.5] if pair["plus"] == [300] else [0.5, 0]}
            | ({"digest": str(zlib.crc32(pair["opening"].encode()))} if with_digest else {})
            for pair in lease["pairs"]
        ]
        api.ok("POST", f"/leases/{lease['id']}/results", {"results": results})
    view = api.run(run)
    assert (view["outcome"], view["changes"][0]["outcome"], view["changes"][0]["pairs"]) == (
        "undecided",
        "undecided",
        3,
    )
    assert "larger book" in view["outcome_reason"]
    assert api.show(run, "replay")["agrees"]


def test_pairs_out_are_limited_as_a_tests_are(api):
    test = api.launch_test(sprt=SPRT | {"elo1": 10}, pairs=9999)
    of_a_test = api.lease(9999)
    api.act(test, "stop")
    launch_screen(api, sprt=SPRT | {"elo1": 10})
    assert len(api.lease(9999)["pairs"]) == len(of_a_test["pairs"]) < 1000


@pytest.mark.parametrize(
    ("fields", "word"),
    [
        ({"changes": []}, "changes"),
        ({"changes": [{"name": "a", "off": {"A": 1}, "on": {"B": 2}}]}, "one off value and one on value"),
        ({"changes": [{"name": name, "off": {"A": 1}, "on": {"A": 2}} for name in "aA"]}, "repeated"),
        ({"changes": [{"name": str(n), "off": {"A": 0}, "on": {"A": n + 1}} for n in range(257)]}, "256"),
        ({"changes": [{"name": "a", "off": {"A": "x"}, "on": {"A": "y\nquit"}}]}, "line break"),
        ({"changes": "Razor, 240"}, "line 1"),
        ({"engine": {"name": "engine", "options": {"razor": 1}}}, "fix it or screen it"),
        ({"engine": {"name": "engine", "referee": True}}, "referee"),
        ({"pairs": None}, "pairs, sprt or both"),
    ],
)
def test_a_bad_launch_is_refused_with_its_cause(api, fields, word):
    body = {"name": "ideas", "engine": {"name": "engine"}, "limit": {"depth": 1}, "changes": FILE, "pairs": 10}
    reply = api.post("/screens", json=body | fields)
    assert (reply.status_code, word in reply.json()["detail"]) == (422, True), reply.text
