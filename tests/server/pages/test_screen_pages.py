import json

from tests.screens import FILE, launch_screen, play
from tests.visiting import Visitor
from thetatune.notices import ended_notice
from thetatune.protocol.views import RunSummary


def test_the_page_the_list_and_the_notice_show_each_outcome(api):
    run, admin = launch_screen(api, verify=30), Visitor(api.url).log_in()
    assert "0 of 3 decided" in admin.open(f"/runs/{run['id']}").one(id="run-header").text
    play(api)
    view, page = api.run(run), admin.open(f"/runs/{run['id']}")
    for place, change in enumerate(view["changes"]):
        row = page.one(id=f"change-{place}")
        assert change["name"] in row.text and change["outcome"].capitalize() in row.text
        assert f"{abs(change['elo']):.1f}" in row.text and f"{abs(change['llr']):.2f}" in row.text
    assert not page.all("u")
    assert page.one(id="outcome").text == "Passed" and view["outcome_reason"] in page.one(id="answers").text
    assert "Passed" in admin.open("/").one(id=f"run-{run['id']}").text
    assert "against all off" in admin.open(f"/live/runs/{run['id']}").one(id="verification").text
    assert "winners" in admin.open(f"/runs/{run['id']}/verify").text
    curves = admin.get(f"/live/runs/{run['id']}/curves").json()
    assert (curves["pairs"][0], curves["pairs"][-1]) == (0, view["pairs_done"])
    assert [line[-1] for line in curves["llr"]] == [round(change["llr"], 2) for change in view["changes"]]
    notice = ended_notice(RunSummary(**view), api.url)
    assert notice.title == f"Screen {run['id']} passed" and "Razor" in notice.body and "Verification" in notice.body


def test_a_long_screens_chart_keeps_evenly_spaced_points(api):
    run = launch_screen(api, sprt={"elo0": 0, "elo1": 1}, pairs=1100)
    play(api, pairs=100)
    assert Visitor(api.url).get(f"/live/runs/{run['id']}/curves").json()["pairs"] == list(range(0, 1101, 100))


def test_the_form_previews_a_pasted_file_and_launches_what_its_curl_command_would(api):
    admin = Visitor(api.url).log_in()
    typed = {"name": "ideas", "engine.name": "engine", "changes": FILE + "Razor, 240"}
    refused = admin.submit(admin.open("/launch", kind="screen"), typed, status=422)
    assert "Line 4" in refused.one(id="checked").text
    run = api.ok("GET", admin.submit(refused, {"changes": FILE + "Razor, 240, 200, narrower"}).path)

    again = admin.open("/launch", again=run["id"])
    assert "4 changes" in again.one(id="checked").text and "SPRTs take about" in again.one(id="duration").text
    command, _, body = again.one(id="curl").raw_text.removesuffix("JSON").partition("<<'JSON'")
    assert "/api/v1/screens" in command
    for copy in (api.ok("POST", "/screens", json.loads(body)), api.ok("GET", admin.submit(again).path)):
        assert copy["settings"] | {"seed": 0} == run["settings"] | {"seed": 0}
