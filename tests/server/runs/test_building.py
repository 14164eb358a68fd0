"""What a run shows while its workers build, and after a force-push."""

import time

import pytest

from thetatune.protocol.views import RunSummary
from thetatune_cli.terminal import progress
from thetatune_cli.terminal.run_progress import RunProgress

URL = "https://example.org/engine"
OFFER = {"repositories": [URL]}


def build(letter, ref=None):
    return {"name": "e", "git": {"url": URL, "commit": letter * 40, "ref": ref}}


def advice(api, run):
    return {item["kind"]: item["text"] for item in api.run(run)["advice"]}


def test_a_run_says_that_its_workers_build_and_its_rate_leaves_that_out(api, monkeypatch, capsys):
    run, now = api.launch(engine=build("a"), pairs=1000), time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    assert "building" not in advice(api, run)
    lease = api.lease(1, **OFFER)
    now += 20
    assert "1 worker building" in advice(api, run)["building"]
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0)
    with RunProgress("") as shown:
        shown.show(RunSummary(**api.run(run)))
    assert "0/1,000 pairs, 1 worker building" in capsys.readouterr().err

    api.report(lease)
    assert advice(api, run).keys().isdisjoint({"building", "no_workers"})
    for _ in range(3):
        lease = api.lease(1, **OFFER)
        now += 1
        api.report(lease)
    view = api.run(run)
    assert (view["games_per_minute"], view["seconds_left"]) == pytest.approx((120, 996), rel=0.05)


@pytest.mark.parametrize(("ref", "was_there"), [("main", True), (None, False)])
def test_the_advice_names_a_force_push_whichever_release_the_worker_is(api, ref, was_there):
    run = api.launch_test(engine=build("a", "patch"), base=build("b", ref))
    reason = "that commit is on no branch or tag of the repository. Push it first."
    message = f"The build of {URL} at bbbbbbbb failed: {reason}"
    api.ok("POST", f"/leases/{api.lease(**OFFER)['id']}/problem", {"message": message, "blames_run": False})
    text = advice(api, run)["worker_left"]
    assert ("main was force-pushed" in text) == (f"`run fork {run['id']} --base main`" in text) == was_there
    assert ("Push it first" in text) != was_there
