"""A share of a tune's games can measure θ against the start."""

from tests.serving import FIRST_RELEASE


def test_the_share_is_played_all_through_the_tune_and_is_not_among_its_pairs(api):
    run, checked_at = api.launch(pairs=900, check_share=0.1), []
    assert api.lease(**FIRST_RELEASE) is None  # its workers would refuse the setting
    while lease := api.lease(30):
        if lease["verification"]:
            shown = api.run(run)
            checked_at.append(shown["pairs_done"])
            assert lease["pairs"][0]["minus"] == [100, 0.5]
            assert lease["pairs"][0]["plus"][1] == shown["params"][1]["value"]
        api.report(lease)
    shown = api.run(run)
    assert (shown["status"], shown["pairs_done"], shown["verification"]) == ("finished", 900, None)
    assert (shown["results"]["pairs"], shown["check"]["pairs"]) == (900, 100)
    assert min(checked_at) < 100 and max(checked_at) > 800
    assert [(p["from_pairs"], p["to_pairs"], p["pairs"]) for p in api.show(run, "checks")] == [
        (0, 450, 50),
        (450, 900, 50),
    ]
    api.assert_replays(run)


def test_an_extension_extends_the_check_and_the_verification_still_follows(api):
    run = api.launch(pairs=40, check_share=0.2, verify=6)
    api.play_out(pairs=5)
    api.act(run, "extend", {"pairs": 40})
    api.play_out(pairs=5)
    shown = api.run(run)
    assert (shown["status"], shown["check"]["pairs"]) == ("finished", 20)
    assert [match["pairs"] for match in shown["verifications"]] == [6, 6]


def test_a_check_that_is_still_out_does_not_hold_up_the_end(api):
    run = api.launch(pairs=10, check_share=0.5)
    assert api.lease(2, worker="gone")["verification"]
    api.play_out()
    assert api.run(run)["status"] == "finished"


def test_it_is_off_by_default(api):
    run = api.launch()
    assert not any(lease["verification"] for lease in api.play_out())
    assert api.run(run)["check"] is None and "check_share" not in run["settings"] and api.show(run, "checks") == []
