"""Checks that every place that shows a run repeats its one outcome."""

import re

from tests.commands import invoke, succeed
from tests.visiting import Visitor

EXIT_STATUSES = {"passed": 0, "failed": 3, "undecided": 4}


def assert_outcome(api, run, outcome, because):
    """`because` is a part of the reason. A test has a block for the commit message, and a tune has none."""
    view, server = api.run(run), ("--server", api.url, "--token", api.token)
    reason, others = view["outcome_reason"], "|".join(EXIT_STATUSES.keys() - {outcome})
    assert because in reason
    listed = next(each for each in api.ok("GET", "/runs", kind="all")["runs"] if each["id"] == run["id"])
    for shown in (view, listed, api.show(run, "summary")):
        assert (shown["outcome"], shown["outcome_reason"], shown["next_run"]) == (outcome, reason, None)
    go_ahead = {"keep_tuned", "test_passed"} & {item["kind"] for item in view["advice"]}
    assert bool(go_ahead) == (outcome == "passed")

    with Visitor(api.url) as visitor:
        row, page = visitor.open("/").one(id=f"run-{run['id']}"), visitor.open(f"/runs/{run['id']}")
    for part in (row, page.one(id="run-header")):
        assert part.one("span", **{"class": f"status {outcome}"}).text == outcome.capitalize()
    assert page.one(id="outcome").text == outcome.capitalize()
    assert reason in page.one(id="answers").text

    followed = invoke("run", "follow", run["id"], *server)
    assert followed.code == EXIT_STATUSES[outcome]
    assert f"{outcome}. {reason}" in followed.out
    line = next(line for line in succeed("run", "list", *server).splitlines() if line.split()[0] == str(run["id"]))
    assert outcome in line.split()

    blocks = page.all(id="commit-message")
    assert len(blocks) == (view["kind"] == "test")
    for block in (block.raw_text for block in blocks):
        assert re.search(f"^LLR .*, {outcome}$", block, re.MULTILINE)
        assert (reason in block) == (outcome == "undecided")
        assert block.rpartition("\n")[0] in followed.out  # all but the link
    for text in (row.text, page.one("main").text, followed.out, line):
        assert not re.search(others, text, re.IGNORECASE)
