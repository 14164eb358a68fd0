"""The first faults of each kind are kept, with the commands that repeat them."""

import pytest


def report_faults(api, lease, reason="crash", **changes):
    def result(pair):
        record = {"side": "minus", "plus": pair["plus"], "minus": pair["minus"], "moves": ["e2e4"], "go": "go depth 1"}
        fault = {"game": 0, "reason": reason, "detail": "It died.", "record": record | changes}
        return {"id": pair["id"], "games": [1, 0.5], "faults": [fault]}

    return api.post(f"/leases/{lease['id']}/results", json={"results": list(map(result, lease["pairs"]))})


def test_a_fault_comes_back_as_commands_for_the_side_at_fault(api):
    run = api.launch(engine={"name": "engine", "options": {"Ponder": False, "Threads": 1}})
    lease = api.lease(8)
    report_faults(api, lease)
    report_faults(api, api.lease(1), "hang")
    faults, pair = api.show(run, "faults"), lease["pairs"][0]
    assert [fault["reason"] for fault in faults] == ["crash"] * 5 + ["hang"]
    assert list(faults[0]["plus"].values()) == pair["plus"]
    assert faults[0]["commands"] == [
        "uci",
        "setoption name Threads value 1",
        "setoption name Ponder value false",
        f"setoption name Margin value {pair['minus'][0]}",
        f"setoption name Scale value {pair['minus'][1]}",
        "ucinewgame",
        "isready",
        f"position fen {pair['opening']} moves e2e4",
        "go depth 1",
    ]


def test_a_tests_fault_has_the_options_of_the_engine_at_fault(api):
    run, lease = api.launch_test(), api.lease()
    report_faults(api, lease)
    (fault,) = api.show(run, "faults")
    assert "setoption name Hash value 2" in fault["commands"] and fault["opening"] == lease["pairs"][0]["opening"]


@pytest.mark.parametrize("changes", [{"go": "go depth 1\nquit"}, {"moves": ["e2e4\nquit"]}, {"go": "setoption name A"}])
def test_a_record_cannot_carry_a_command_of_the_workers(api, changes):
    api.launch()
    assert report_faults(api, api.lease(), **changes).status_code == 422


@pytest.mark.parametrize("changes", [{"minus": [9999, 0.5]}, {"plus": []}])
def test_values_that_the_run_never_handed_out_are_not_kept(api, changes):
    run = api.launch()
    assert report_faults(api, api.lease(), **changes).json()["counted"] == 1
    assert api.show(run, "faults") == []
