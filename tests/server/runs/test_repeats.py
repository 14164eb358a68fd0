"""Without a clock, a pair that repeats an earlier one is no new evidence."""

import chess
import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import text

from tests.serving import quick_server
from thetatune.protocol.records import MatchRecord
from thetatune.stats.match import Tally
from thetatune_server.storage.connections import open_engine, writing
from thetatune_server.storage.migrate import alembic_config


def after(move):
    board = chess.Board()
    board.push_san(move)
    return board.fen()


OPENINGS = [after(move) for move in ("e4", "d4", "c4", "Nf3")]
SCORES = dict(zip(OPENINGS, [(1, 1), (1, 0.5), (1, 0), (0.5, 0)], strict=True))
FOUR_PAIRS = MatchRecord.of(Tally.of(SCORES.values()))
STATISTICS = ("elo", "elo_low", "elo_high", "los")


def deterministic(pair):
    return SCORES[pair["opening"]]


def play(api, digest=None):
    while lease := api.lease(25):
        results = [
            {"id": pair["id"], "games": deterministic(pair), "digest": digest and digest(pair)}
            for pair in lease["pairs"]
        ]
        api.ok("POST", f"/leases/{lease['id']}/results", {"results": results})


def shows_four_pairs(record):
    return [record[name] for name in STATISTICS] == pytest.approx([getattr(FOUR_PAIRS, name) for name in STATISTICS])


@pytest.mark.parametrize("digest", [None, lambda _: "same"])
def test_400_pairs_on_four_openings_claim_what_four_pairs_show(api, digest):
    run = api.launch(pairs=2, verify=400, book=api.upload_book(OPENINGS))
    assert "repeats" in [item["kind"] for item in run["advice"]]
    play(api, digest)
    shown = api.run(run)
    match = shown["verification"]
    assert (match["pairs"], match["repeats"]) == (400, 396) and shows_four_pairs(match)
    assert shows_four_pairs(api.show(run, f"verifications/{match['id']}/trace")[-1])
    assert "396 of its 400 pairs repeated" in shown["advice"][0]["text"]
    assert "Elo" not in api.show(run, "events")[-1]["text"]


@pytest.mark.parametrize(("limit", "digest"), [({"depth": 1}, lambda pair: str(pair["k"])), ({"tc": "1+0"}, None)])
def test_pairs_that_differ_or_have_a_clock_all_count(api, limit, digest):
    run = api.launch_test(pairs=100, limit=limit, book=api.upload_book(OPENINGS))
    play(api, digest)
    match = api.run(run)["verification"]
    assert match["repeats"] == 0 and match["elo_low"] > 0


def test_an_sprt_that_has_only_repeats_left_ends_undecided_and_says_why(api):
    run = api.launch_test(pairs=None, sprt={"elo0": 0, "elo1": 5}, limit={"nodes": 9}, book=api.upload_book(OPENINGS))
    play(api)
    shown = api.run(run)
    assert (shown["status"], shown["verification"]["sprt"]["decision"]) == ("finished", None)
    assert shown["pairs_done"] < 100
    assert "4 openings" in shown["verification"]["ended_early"] and "4 openings" in shown["advice"][0]["text"]


def test_a_verification_that_the_first_schema_stored_is_corrected_and_plays_on(new_database):
    url = new_database()
    with quick_server(url) as api:
        run = api.launch(pairs=2, verify=60, book=api.upload_book(OPENINGS))
        for _ in range(3):
            api.report(api.lease(20), deterministic)
    engine = open_engine(url)
    with writing(engine) as db:  # leave what the first schema knew, and let the migration's own step fill in the rest
        for statement in (
            "DELETE FROM distinct_pairs",
            "UPDATE ledger SET pair_keys = NULL",
            "UPDATE verifications SET distinct_counts = NULL, repeats_in_a_row = 0",
        ):
            db.execute(text(statement))
        ScriptDirectory.from_config(alembic_config(db)).get_revision("0002").module._count_distinct_pairs(db)
    engine.dispose()
    with quick_server(url) as api:
        assert api.run(run)["verification"]["repeats"] == 36
        play(api)
        assert api.run(run)["verification"]["repeats"] == 56 and shows_four_pairs(api.run(run)["verification"])
