import json

import pytest
from pydantic import ValidationError

from tests.serving import PARAMS
from thetatune.protocol.leases import Report
from thetatune.protocol.planning import PlanRequest


def param(**changes):
    return {"params": [PARAMS[0] | changes]}


BAD_LAUNCHES = [
    (param(start=float("nan")), "params[0].start"),
    (param(max=float("inf")), "params[0].max"),
    (param(max=10**400), "params[0].max"),
    (param(min=500), "min 500 above max"),
    (param(start=401), "start 401"),
    (param(start="100"), "params[0].start"),
    (param(c_end=-1), "params[0].c_end"),
    (param(a=1), "a or r_end"),
    (param(type="bool"), "params[0].type"),
    (param(name="Two\nlines"), "params[0].name"),
    (param(name="\ud800"), "params[0].name"),
    ({"params": [PARAMS[0], PARAMS[0] | {"name": "margin"}]}, '"margin" is repeated'),
    ({"params": []}, "params"),
    ({"params": 7}, "params"),
    ({"params": "Fine,1,0,2,1,0.002\nBad\ud800,9,0,2,1,0.002"}, "line 2"),
    ({"name": "a\x00b"}, "name"),
    ({"name": " "}, "name"),
    ({"pairs": 0}, "pairs"),
    ({"pairs": True}, "pairs"),
    ({"pairs": 2**64}, "pairs"),
    ({"seed": -1}, "seed"),
    ({"verfy": 10}, "verfy: there is no such field"),
    ({"engine": "toga2"}, "engine: give a JSON object"),
    ({"book": "openings"}, "book: upload the file"),
    ({"engine": {"name": "e", "binaries": {"Linux": "0" * 64}}}, "in lower case: linux-x86_64"),
    ({"algorithm": "magic"}, "algorithm"),
    ({"variant": "go"}, "variant"),
    ({"book": "0" * 64}, "book"),
    ({"limit": {}}, "limit"),
    ({"limit": {"depth": 1, "nodes": 1}}, "limit"),
    ({"limit": {"tc": "fast"}}, "limit.tc"),
    ({"engine": {"name": "e", "options": {"Hash": "1\nquit"}}}, "engine.options.Hash: give a number"),
    ({"engine": {"name": "e", "options": {"margin": 1}}}, "also a parameter"),
    ({"engine": {"name": "e", "binaries": {"linux-x86_64": "0" * 64}}}, "engine.binaries.linux-x86_64"),
    ({"engine": {"name": "e", "git": {"url": "--upload-pack=x", "commit": "a" * 40}}}, "engine.git.url"),
    ({"engine": {"name": "e", "git": {"url": "/e", "commit": "a" * 40, "folder": "../.."}}}, "engine.git.folder"),
    ({"engine": {"name": "e", "git": {"url": "/e", "commit": "a" * 40, "variables": {"A": "$(x)"}}}}, "variables.A"),
]


def test_a_bad_launch_is_refused_naming_the_field_and_changes_nothing(api):
    for changes, named in BAD_LAUNCHES:
        reply = api.post("/runs", content=json.dumps(api.launch_body(**changes)))
        assert (reply.status_code, named in reply.json()["detail"]) == (422, True), (changes, reply.text)
    assert api.ok("GET", "/runs")["total"] == 0


def test_one_bad_entry_refuses_the_whole_report(api):
    run, lease, other = api.launch(), api.lease(pairs=2), api.lease()
    good, second = ({"id": pair["id"], "games": [1, 1]} for pair in lease["pairs"])
    scores = [[1, 0.3], [2, 0], [1], [1, 1, 1], [True, 1], ["1", 1], [None, 1], [float("nan"), 1]]
    bad = [({"games": games}, "results[1].games") for games in scores]
    for changes, named in [*bad, ({"id": other["pairs"][0]["id"]}, "results[1].id")]:
        reply = api.post(f"/leases/{lease['id']}/results", content=json.dumps({"results": [good, second | changes]}))
        assert (reply.status_code, named in reply.json()["detail"]) == (422, True), (changes, reply.text)
    assert api.run(run)["pairs_done"] == 0
    assert api.report(lease)["counted"] == 2


def test_an_unreadable_or_oversized_body_is_refused(api):
    for body, status in [
        (b"{", 422),
        (b"", 422),
        (b"\xff\xfe\xfd", 422),
        (b"[]", 422),
        (b"[" * 100_000, 422),
        (b"[]" * 500_001, 413),
        (b" " * (1 << 20) + b"{}", 413),
        (iter([b" " * 600_000] * 2), 413),
    ]:
        reply = api.post("/leases", content=body)
        assert (reply.status_code, reply.json()["detail"][:5]) == (status, "body:"), reply.text


@pytest.mark.parametrize("number", [999, 2**63, -1, "x"])
def test_an_unknown_id_is_refused(api, number):
    assert api.get(f"/runs/{number}").status_code in (404, 422)
    assert api.post(f"/leases/{number}/results", json={"results": []}).status_code in (404, 422)


def test_a_short_password_is_refused_in_plain_words(api):
    reply = api.post("/accounts", json={"name": "ann", "password": "short"})
    assert reply.json()["detail"] == "password: give at least 8 characters"


def test_an_upload_in_a_form_is_refused_rather_than_stored_with_its_boundaries(api):
    for path in ("/files", "/books"):
        assert "--data-binary" in api.post(path, files={"file": b"an engine"}).json()["detail"]


def test_a_body_of_nothing_but_defaults_may_be_left_out_and_monitors_may_send_head(api):
    api.launch()
    assert [api.post(path).status_code for path in ("/runs/1/fork", "/invitations")] == [201, 201]
    assert [api.head(api.url + path).status_code for path in ("/healthz", "/readyz", "/runs/x")] == [200, 200, 404]


def test_json_is_taken_from_plain_curl_and_from_powershell(api):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert (
            api.post("/runs", content=json.dumps(api.launch_body()).encode(encoding), headers=form).status_code == 201
        )


@pytest.mark.parametrize("algorithm", ["spsa", "rspsa", "adaptive"])
def test_extreme_but_legal_parameters_tune_and_show(api, algorithm):
    big, tiny = 1e15, 5e-324
    run = api.launch(
        params=[
            {"name": "big", "type": "int", "start": 0, "min": -big, "max": big, "c_end": big, "r_end": big},
            {"name": "tiny", "type": "float", "start": 0, "min": 0, "max": tiny, "c_end": tiny},
            {"name": "point", "start": 3, "min": 3, "max": 3},
        ],
        gamma=2,
        algorithm=algorithm,
    )
    api.play_out()
    assert all(
        isinstance(value, float) for p in api.run(run)["params"] for value in (p["value"], p["chance"], p["r_k"])
    )
    api.assert_replays(run)


def test_a_parameter_file_is_checked_with_all_its_problems_by_line(api):
    reply = api.post("/params/check", json={"text": "A,9,0,2,1,0.002\nB,1,0,2,1,0.002\nC,1,3,2,1,0.002"})
    assert [problem["line"] for problem in reply.json()["problems"]] == [1, 3]
    assert api.ok("POST", "/params/check", {"text": "B,1,0,2,1,0.002"})["params"][0]["c_end"] == 1


@pytest.mark.parametrize(
    ("model", "given"),
    [
        (PlanRequest, dict.fromkeys(map(str, range(5000)))),
        (PlanRequest, {"pairs": 1, "params": [{}] * 5000}),
        (Report, {"results": [{}] * 5000}),
    ],
)
def test_a_long_body_is_refused_without_listing_each_of_its_errors(model, given):
    """Listing an error costs a hundred times the bytes that it takes to send the bad entry."""
    with pytest.raises(ValidationError) as refusal:
        model.model_validate(given)
    assert refusal.value.error_count() < 10
