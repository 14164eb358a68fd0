"""A run's faults on its page."""

import pytest

from tests.visiting import Visitor

MARKUP = "<script>alert(1)</script>"


def report_faults(api, lease, reason):
    def result(pair):
        record = {"side": "minus", "plus": pair["plus"], "minus": pair["minus"], "moves": ["e2e4"], "go": "go depth 1"}
        fault = {"game": 0, "reason": reason, "detail": MARKUP, "record": record}
        return {"id": pair["id"], "games": [1, 0.5], "faults": [fault]}

    api.ok("POST", f"/leases/{lease['id']}/results", {"results": list(map(result, lease["pairs"]))})


@pytest.mark.slow
def test_faults_add_up_over_the_tune_and_its_verification_and_can_be_repeated(api):
    run, visitor = api.launch(pairs=4, verify=3), Visitor(api.url)
    assert "hidden" in visitor.open("/runs/1").one(id="faults").attributes
    report_faults(api, api.lease(4), "crash")
    report_faults(api, api.lease(3), "time")
    page = visitor.open("/runs/1")
    rows = [[cell.text for cell in row.children] for row in page.one(id="faults").one("tbody").all("tr")]
    assert rows == [["The tune", *"40004"], ["Verifications", *"00033"], ["All", *"40037"]]
    assert "Faults7" in page.one(id="run-header").text

    fault, links = api.show(run, "faults")[0], page.one(id="faults").all("a")
    details = visitor.open(links[0].attributes["href"])
    assert len(links) == 7 and details.one(id="commands").raw_text.splitlines() == fault["commands"]
    assert f"Margin{fault['minus']['Margin']}{fault['plus']['Margin']}" in details.one("table").text
    assert MARKUP in details.text and "<script>alert" not in details.reply.text
    visitor.open("/runs/1/faults/99", 404)
