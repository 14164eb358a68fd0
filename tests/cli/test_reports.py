"""What `run show`, `run list`, `run faults` and a launch print."""

import json

from tests.commands import as_json, invoke, refusal, succeed
from thetatune.protocol.views import Gain, RunView
from thetatune_cli.terminal.parameter_table import Order
from thetatune_cli.terminal.run_report import describe_run, describe_runs

FEN = "rnbqkbnr/pppppppp/8/8/8/7P/PPPPPPP1/RNBQKBNR b KQkq - 0 1"


def row(text, start):
    return next(line for line in text.splitlines() if line.startswith(start)).split()


def test_the_peers_spellings_are_read_and_their_ratio_gets_a_warning(api, project):
    create = ["run", "create", "--engine", "engine", "--params", "params.txt", "--pairs", "30,000", "--json"]
    rules = ["--resign", "movecount=3 score=400", "--draw", "movenumber=40 movecount=8 score=10"]
    outcome = invoke(*create, "--tc", "N=25000", "-A", 0.1, "--option", "Threads=1 Hash=16", *rules)
    settings = json.loads(outcome.out)["settings"]
    assert (settings["limit"], settings["A"]) == ({"nodes": 25000}, 0.1)
    assert settings["engine"]["options"] == {"Threads": 1, "Hash": 16}
    assert list(settings["adjudication"].values()) == [3, 400, 40, 8, 10]
    assert "A = 3,000" in outcome.err
    assert "twosided=true" in outcome.err
    outcome = invoke(*create, "--tc", "MT=100", "--a-ratio", 0.1, "--check-share", 0.05)
    settings = json.loads(outcome.out)["settings"]
    assert (settings["limit"], settings["A"], settings["check_share"]) == ({"movetime": 100}, 3000, 0.05)
    assert "Warning" not in outcome.err
    assert "one or the other" in refusal(*create, "--depth", 1, "--a-ratio", 0.1, "-A", 5)
    assert "--book" in refusal(*create, "--depth", 1, "--plies", 4)
    assert invoke(*create, "--movetime", "soon").code == 2

    (book := project.folder / "book.pgn").write_text("1. e4 e5 2. Nf3 Nc6 3. Bb5 a6 *\n")
    books = [as_json(*create[:-1], "--depth", 1, "--book", book, "--plies", n)["settings"]["book"] for n in (2, 4, 2)]
    assert books[0] == books[2] != books[1]


def test_repeats_are_announced_and_claim_no_elo(api, project):
    (book := project.folder / "one.epd").write_text(FEN)
    flags = ["--engine", "engine", "--params", "params.txt", "--pairs", 2, "--depth", 1, "--book", book]
    assert "The book has 1 opening" in invoke("run", "create", *flags, "--verify", 30).err
    api.play_out(games=(1, 1))
    shown = succeed("run", "show", 1)
    assert "so only 1 count" in shown
    assert "too few pairs" in shown
    assert "Verified" not in shown


def test_a_tune_shows_its_gain_with_the_limit_and_where_it_came_from(api):
    run = api.launch(
        params="Flat, int, 50.4, 0, 99, 5, 0.002\nClock, int, 5, 0, 9, 1, 0.002\nBest, int, 1, 0, 99, 5, 0.002"
    )
    view = RunView.model_validate(api.run(run))
    changes = [
        {"value": 50.39, "gain_share": 0.1, "lean_value": 50.4},
        {"value": 7, "gain_share": 0.0, "lean_value": 5, "unseen": True},
        {"value": 30, "gain_share": 0.9, "lean_value": 30},
    ]
    params = [p.model_copy(update=change) for p, change in zip(view.params, changes, strict=True)]
    view = view.model_copy(update={"params": params, "gain": Gain(elo=12.4, elo_low=3, elo_high=20), "pairs_done": 20})
    shown = describe_run(view)
    assert "+12 [+3, +20] Elo at depth 1, estimated" in shown.splitlines()[1]
    assert shown.index("\nBest") < shown.index("\nFlat") < shown.index("\nClock")
    assert row(shown, "Flat")[1:4] == ["50", "50", "0"]
    assert row(shown, "Best")[5:7] == ["90%", "30"]
    assert "no effect seen" in shown
    assert "--lean keeps 1 of" in shown
    assert "no evidence" not in shown
    in_order = describe_run(view, order=Order.FILE)
    assert in_order.index("\nFlat") < in_order.index("\nBest")
    assert "+12 [+3, +20]" in describe_runs([view])
    early = view.model_copy(update={"pairs_done": 19})
    assert "+12" not in describe_run(early) + describe_runs([early])


def test_a_verification_is_the_headline_and_can_be_lean_or_longer(api):
    run = api.launch(verify=20)
    api.play_out(games=(1, 0.5))
    assert row(succeed("run", "show", run["id"]).splitlines()[1], "Verified")[-4:] == ["Elo", "at", "depth", "1"]
    match = as_json("run", "verify", run["id"], "--pairs", 5, "--lean", "--longer")["verification"]
    assert (match["lean"], match["limit"]) == (True, {"depth": 4})
    assert "the lean values after" in succeed("run", "show", run["id"])
    lean = [p["lean_value"] for p in api.run(run)["params"]]
    assert [p["start"] for p in as_json("run", "fork", run["id"], "--lean")["params"]] == lean
    assert "no base" in refusal("run", "fork", run["id"], "--base", "main")


def test_faults_add_up_and_can_be_repeated(api):
    run = api.launch(pairs=2, verify=1)
    assert "0 faults" in succeed("run", "faults", run["id"])
    for reason in ("crash", "time"):
        lease = api.lease(2)
        results = []
        for pair in lease["pairs"]:
            record = {"side": "plus", "plus": pair["plus"], "minus": pair["minus"], "moves": [], "go": "go depth 1"}
            fault = {"game": 0, "reason": reason, "detail": "It \x1b[2Jdied.", "record": record}
            results.append({"id": pair["id"], "games": [0, 1], "faults": [fault]})
        api.ok("POST", f"/leases/{lease['id']}/results", {"results": results})
    assert "Faults       3: crash 2, time 1" in succeed("run", "show", run["id"])
    assert len(succeed("run", "faults", run["id"]).splitlines()) == 4
    first = as_json("run", "faults", run["id"])["faults"][0]
    commands = succeed("run", "faults", run["id"], first["id"]).splitlines()
    assert commands == first["commands"]
    assert f"setoption name Margin value {first['plus']['Margin']}" in commands
    assert "no fault 99" in refusal("run", "faults", run["id"], 99)
