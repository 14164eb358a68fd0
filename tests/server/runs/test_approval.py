"""With --require-approval, nothing of a tuner's is leased until a maintainer has approved it."""

import pytest

from tests.screens import FILE, launch_screen, play
from tests.serving import FIRST_RELEASE
from tests.system import wait_until
from tests.visiting import Visitor
from tests.webhook import Webhook
from thetatune_server.notifications import notifier

SPRT = {"elo0": 0, "elo1": 50}


@pytest.fixture
def admin(serve):
    return serve(require_approval=True)


@pytest.fixture
def tuner(admin):
    return admin.account("tuner", "tuner")


@pytest.fixture
def maintainer(admin):
    return admin.account("maintainer", "tuner", maintainer=True)


def waits(run):
    assert not run["awaits_approval"] or run["status"] == "paused"
    return run["awaits_approval"]


def status_of(client, run, action, body=None):
    return client.post(f"/runs/{run['id']}/{action}", json=body).status_code


def test_nothing_that_its_owner_does_starts_a_waiting_run(admin, tuner, maintainer):
    tune, test = tuner.launch(check_share=0.2), tuner.launch_test()
    for run in (tune, test):
        assert waits(run)
        assert [status_of(client, run, "resume") for client in (tuner, maintainer, admin)] == [409] * 3
        assert status_of(tuner, run, "approve") == 403
        tuner.act(run, "pause")
        tuner.act(run, "extend", {"pairs": 5})
        assert waits(tuner.ok("PATCH", f"/runs/{run['id']}", {"priority": 5}))
        assert waits(tuner.act(run, "fork", {}))
    assert status_of(tuner, tune, "verifications", {"pairs": 5}) == 409
    assert tuner.lease() is admin.lease() is admin.lease(**FIRST_RELEASE) is None

    approved = maintainer.act(test, "approve")
    assert (approved["status"], approved["approved_by"], approved["review"]) == ("active", "maintainer", [])
    assert admin.act(test, "approve")["approved_by"] == "maintainer"
    assert not waits(tuner.act(test, "extend", {"pairs": 5}))
    assert {lease["run_id"] for lease in admin.play_out()} == {test["id"]}


def test_stopping_a_run_and_verifying_it_is_no_way_round(admin, tuner):
    run = tuner.launch()
    assert tuner.act(run, "stop")["status"] == "stopped"
    assert status_of(admin, run, "approve") == 409
    shown = tuner.act(run, "verifications", {"pairs": 5})
    assert waits(shown)
    assert admin.lease() is None
    cancelled = tuner.ok("DELETE", f"/runs/{run['id']}/verifications/{shown['verification']['id']}")
    assert (cancelled["status"], waits(cancelled)) == ("stopped", False)
    assert waits(tuner.act(run, "verifications", {"pairs": 5}))
    assert admin.act(run, "approve")["status"] == "verifying"


def test_a_verification_needs_approval_only_at_a_new_limit(admin, tuner):
    run = admin.act(tuner.launch(verify=2), "approve")
    admin.play_out()
    assert not waits(tuner.act(run, "verifications", {"pairs": 2}))
    longer = {"pairs": 2, "limit": {"depth": 9}}
    shown = tuner.act(run, "verifications", longer)
    assert (waits(shown), admin.lease()) == (True, None)
    assert shown["review"][0]["text"] == "a verification: 2 pairs at depth 9"
    tuner.ok("DELETE", f"/runs/{run['id']}/verifications/{shown['verification']['id']}")
    assert waits(tuner.act(run, "verifications", longer))  # the first was never approved
    admin.act(run, "approve")
    admin.play_out()
    assert not waits(tuner.act(run, "verifications", longer))


def test_a_fork_needs_approval_only_if_workers_would_run_something_new(admin, tuner):
    run = admin.act(tuner.launch(), "approve")
    for same in ({}, {"name": "again", "pairs": 99, "algorithm": "rspsa"}, {"drop": ["Scale"]}):
        assert not waits(tuner.act(run, "fork", same))
    for changed in (
        {"engine": {"name": "other"}},
        {"engine": {"name": "engine", "options": {"LogFile": "notes.txt"}}},
        {"limit": {"depth": 2}},
        {"margin_ms": 7},
        {"book": admin.upload_book(["4k3/8/8/8/8/8/4P3/4K3 w - - 0 1"])},
        {"add": "Threads, int, 1, 1, 512, 1, 0.002"},
        {"bounds": {"Margin": [0, 4000]}},
    ):
        assert waits(tuner.act(run, "fork", changed)), changed

    with Visitor(admin.url) as visitor:
        form = visitor.log_in("tuner").open(f"/runs/{run['id']}/fork")
        assert not waits(admin.ok("GET", visitor.submit(form).path))
        assert waits(admin.ok("GET", visitor.submit(form, {"engine.name": "other"}).path))


def test_a_screen_waits_and_its_approval_covers_only_the_values_that_the_approver_saw(admin, tuner):
    run = launch_screen(tuner, verify=2)
    assert (waits(run), admin.lease()) == (True, None)
    assert {item["label"]: item["text"] for item in run["review"]}["Free text"].count("Style=") == 2
    admin.act(run, "approve")
    assert play(admin)[-1]["verification"]
    assert admin.run(run)["outcome"] == "passed"
    for same in ({}, {"drop": ["Razor"]}, {"lean": True}):
        assert not waits(tuner.act(run, "fork", same)), same

    with Visitor(admin.url) as visitor:
        form = visitor.log_in("tuner").open(f"/runs/{run['id']}/fork")
        assert not waits(admin.ok("GET", visitor.submit(form).path))
        for changes in (FILE.replace("Very Wild", "notes.txt"), FILE.replace("240", "9"), f"{FILE}Other, 240, 300"):
            assert waits(admin.ok("GET", visitor.submit(form, {"changes": changes}).path)), changes


def test_a_run_that_a_maintainer_has_stopped_loses_its_approval(admin, tuner, maintainer):
    run = maintainer.act(tuner.launch(), "approve")
    assert maintainer.act(run, "stop")["approved_by"] is None
    assert waits(tuner.act(run, "fork", {}))
    assert waits(tuner.act(run, "verifications", {"pairs": 5}))
    assert admin.lease() is None


def test_approval_covers_the_stages_that_the_approver_saw(admin, tuner):
    run = tuner.launch_test(sprt=SPRT, pairs=500, then=[{"options": {"LogFile": "notes.txt"}}])
    assert {item["label"]: item["text"] for item in run["review"]}["Free text"] == "LogFile=notes.txt"
    admin.act(run, "approve")
    admin.play_out(lambda pair: (1, pair["k"] % 3 / 2))
    stages = admin.run(run)["stages"]
    assert [(stage["outcome"], stage["approved_by"]) for stage in stages] == [("passed", "operator")] * 2

    with Visitor(admin.url) as visitor:
        form = visitor.log_in("tuner").open(f"/runs/{run['id']}/fork")
        assert waits(admin.ok("GET", visitor.submit(form, {"then[0].options": "LogFile=other.txt"}).path))


@pytest.mark.slow
def test_the_approver_sees_a_variant_file_as_free_text(tuner):
    pytest.importorskip("pyffish")
    rules = {"variant": "mine", "variant_file": "[mine:chess]\nmaxRank = 1\nstartFen = KNR2rnk"}
    shown = {item["label"]: item["text"] for item in tuner.launch_test(**rules)["review"]}
    assert shown["Free text"] == "the variant file [mine:chess]; maxRank = 1; startFen = KNR2rnk"


def test_a_maintainer_controls_anyones_run_until_the_flag_is_removed(admin, tuner, maintainer):
    own, other = maintainer.launch(), admin.act(tuner.launch(), "approve")
    assert own["status"] == "active"
    assert [maintainer.act(other, action)["status"] for action in ("pause", "resume")] == ["paused", "active"]
    assert maintainer.ok("PATCH", f"/runs/{other['id']}", {"priority": 2, "weight": 3})["priority"] == 2
    assert maintainer.patch(f"/runs/{other['id']}", json={"name": "mine"}).status_code == 403
    assert status_of(maintainer, other, "extend", {"pairs": 1}) == status_of(tuner, own, "pause") == 403

    admin.ok("PATCH", "/accounts/maintainer", {"maintainer": False})
    assert waits(new := maintainer.launch())
    assert waits(maintainer.act(own, "verifications", {"pairs": 1, "limit": {"depth": 9}}))
    assert status_of(maintainer, new, "approve") == status_of(maintainer, other, "stop") == 403


def test_only_a_tuners_full_token_has_a_maintainers_rights(admin, tuner):
    worker = admin.account("maintainer", "tuner", "worker", maintainer=True)
    assert status_of(worker, tuner.launch(), "approve") == 403
    assert not admin.ok("PATCH", "/accounts/maintainer", {"role": "volunteer"})["maintainer"]
    assert admin.patch("/accounts/maintainer", json={"maintainer": True}).status_code == 422


def test_waiting_runs_count_as_active_and_wait_even_on_a_server_without_the_flag(api, serve):
    tuner = serve(require_approval=True, max_active_runs=1).account("tuner", "tuner")
    run = tuner.launch()
    assert tuner.post("/runs", json=tuner.launch_body()).status_code == 409
    assert (api.lease(), status_of(api, run, "resume")) == (None, 409)


@pytest.mark.slow
def test_a_waiting_run_is_announced_listed_first_and_approved_on_its_page(serve, tuner, maintainer, monkeypatch):
    git = {"url": "https://github.com/mate/mine", "commit": "a" * 40, "variables": {"ARCH": "avx2"}}
    base = {"name": "mine", "git": {"url": "https://github.com/team/mine", "commit": "b" * 40}}
    monkeypatch.setattr(notifier, "POLL_SECONDS", 0.03)
    with Webhook() as hook:
        serve(notify_urls=[hook.url])
        run = tuner.launch_test(engine={"name": "mine", "git": git, "options": {"Note": "<b>hi</b>"}}, base=base)
        wait_until(lambda: hook.messages)
    assert [message["title"] for message in hook.messages] == [f"Test {run['id']} waits for approval"]
    maintainer.launch()
    assert tuner.ok("GET", "/runs", kind="all")["runs"][0]["id"] == run["id"]

    path = f"/runs/{run['id']}"
    with Visitor(tuner.url) as owner, Visitor(tuner.url) as approver:
        owner.log_in("tuner")
        approver.log_in("maintainer")
        assert "Needs approval" in owner.open("/").one(id=f"run-{run['id']}").text
        assert not {"Approve", "Resume"} & {button.text for button in owner.open(path).all("button")}
        review = (page := approver.open(path)).one(id="review")
        for shown in (f"mate/mine/compare/{'b' * 40}...", f"team/mine at {'b' * 40}", "ARCH=avx2", "<b>hi</b>"):
            assert shown in review.text
        page = approver.submit(page, action=f"{path}/approve")
        assert not page.all(id="review")
        assert "approved by maintainer" in page.one(id="run-header").text
        approver.submit(approver.open(f"{path}/edit"), {"priority": 4})
        approver.submit(approver.open(f"{path}/stop"))
    assert (tuner.run(run)["status"], tuner.run(run)["priority"]) == ("stopped", 4)
