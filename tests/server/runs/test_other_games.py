"""Runs of games other than chess."""

import pytest

from tests.visiting import Visitor
from thetatune.protocol.features import Feature
from thetatune.variants.shogi import Shogi

pytest.importorskip("rsshogi")

pytestmark = pytest.mark.parametrize("new_database", ["sqlite"], indirect=True)


def test_shogi_goes_only_to_a_worker_that_can_play_it(api):
    run = api.launch(variant="Shogi", adjudication={"resign_moves": 5})
    assert api.ok("GET", "/runs")["runs"] == []
    assert "needs a newer worker" in api.idle_reason(features=[])
    assert "thetatune[games]" in api.idle_reason(features=[*Feature, "protocol:usi"])
    assert "lacks protocol:usi" in api.idle_reason(features=[*Feature, "game:shogi"])
    lease = api.lease()
    assert (lease["variant"], lease["protocol"]) == ("shogi", "usi")
    assert [lease["adjudication"][name] for name in ("resign_moves", "resign_score", "draw_moves")] == [5, 2000, 0]

    (pair,) = lease["pairs"]
    record = {"side": "plus", "plus": pair["plus"], "minus": pair["minus"], "moves": ["7g7f"], "go": "go depth 1"}
    result = {"id": pair["id"], "games": [0, 1], "faults": [{"game": 0, "reason": "crash", "record": record}]}
    api.ok("POST", f"/leases/{lease['id']}/results", {"results": [result]})
    commands = api.show(run, "faults")[0]["commands"]
    assert commands[0] == "usi"
    assert commands[-4:] == ["isready", "usinewgame", f"position sfen {pair['opening']} moves 7g7f", "go depth 1"]


def test_the_pages_name_the_game(api):
    api.launch(variant="shogi"), api.launch()
    visitor = Visitor(api.url)
    listed = visitor.open("/")
    assert "shogi" in listed.one(id="run-1").text and "chess" not in listed.one(id="run-2").text
    assert "shogi" in visitor.open("/runs/1").one(id="run-header").text


def test_naming_uci_for_chess_changes_nothing(api):
    api.launch(protocol="uci")
    assert "protocol" not in api.lease()


def test_a_server_without_the_extra_says_so_at_once(api, monkeypatch):
    monkeypatch.setattr(Shogi, "library", "no_such_library")
    reply = api.post("/books?variant=shogi", content=b"startpos moves 7g7f\n")
    assert reply.status_code == 422 and "thetatune[games]" in reply.text


def test_the_form_launches_shogi_and_refuses_a_protocol_that_it_lacks(api):
    admin = Visitor(api.url).log_in()
    typed = {"name": "run", "params": "Margin, int, 1, 0, 9, 1, 0.002", "engine.name": "engine", "variant": "shogi"}
    refused = admin.submit(admin.open("/launch"), typed | {"protocol": "ucci"}, status=422)
    assert "usi or uci" in refused.one(id="protocol-hint").text
    admin.submit(admin.open("/launch"), typed | {"protocol": "uci", "limit.tc": "60b1"})
    lease = api.lease()
    assert (lease["protocol"], lease["limit"]) == ("uci", {"tc": "60b1"})
