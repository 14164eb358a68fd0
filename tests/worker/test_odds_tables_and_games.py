"""A worker's saved games, its time odds and its tablebases, as they reach a server."""

import pytest

from tests.playing import lines_of
from tests.serving import quick_server
from tests.system import wait_until
from tests.tablebases import SYZYGY_PATH, stand_in_tables
from thetatune.protocol.leases import MAX_SYNC_BYTES, Result
from thetatune.protocol.saved_games import MAX_SENT_LENGTH
from thetatune_worker.client.reporter import _batches
from thetatune_worker.games.tablebases import Tablebases
from thetatune_worker.provisioning.downloads import this_platform
from thetatune_worker.settings import Consent

READS_TABLES = """#!/bin/sh
while read -r line; do case "$line" in
  uci) echo "id name Reader"; echo "{option}"; echo uciok;;
  isready) echo readyok;;
  *SyzygyPath*) at="${{line#* value }}"; cat "$at/KPvK.rtbw" > /dev/null && ! test -e "$at/KPvKP.rtbw" && read=yes;;
  go*) test "$read" && echo "bestmove a1a8" || echo "bestmove none";;
  quit) exit;;
esac; done
"""


def test_a_report_holds_a_bounded_size_of_games():
    results = [Result(id=n, games=(1, 0), saved_games="x" * (MAX_SENT_LENGTH * (n % 3) // 2)) for n in range(40)]
    batches = list(_batches(results))
    assert [result for batch in batches for result in batch] == results
    assert all(0 < sum(len(result.model_dump_json()) for result in batch) < MAX_SYNC_BYTES for batch in batches)


@pytest.mark.slow
@pytest.mark.parametrize("refusal", [(413, b"<h1>Too large</h1>"), (413, {"detail": "It is too long."})])
def test_results_get_through_where_their_games_do_not(scripted_server, run_worker, refusal):
    server = scripted_server(1, keep_games=True)
    server.answers["results"] = lambda request: refusal if "saved_games" in request.body["results"][0] else None
    with run_worker(server):
        wait_until(lambda: server.results)
    assert "saved_games" in server.seen("results")[0].body["results"][0]


@pytest.mark.slow
def test_a_test_with_time_odds_keeps_its_games(run_worker, tmp_path):
    with quick_server(f"sqlite:///{tmp_path}/runs.db") as api:
        book, fake = api.upload_book(["4k3/4p3/8/8/8/8/4P3/4K3 w - - 94 60"]), {"name": "fake"}
        run = api.launch_test(
            engine=fake, base=fake, limit={"tc": "60"}, base_tc="30", pairs=2, book=book, keep_games=True
        )
        with run_worker(api, {"log": tmp_path / "log"}, token=api.token):
            wait_until(lambda: api.run(run)["status"] == "finished")
        games = api.get(f"/runs/{run['id']}/games").text
    assert games.count('[WhiteTimeControl "60"]\n[BlackTimeControl "30"]') == games.count("[Event ") / 2 == 2
    assert "{+0.00/1 " in games
    assert {"go wtime 60000 btime 30000", "go wtime 30000 btime 60000"} <= set(lines_of(tmp_path / "log"))


@pytest.mark.slow
def test_a_confined_engine_reads_the_tables_without_an_opt_in_for_free_text(run_worker, tmp_path):
    tables = Tablebases.find(str(stand_in_tables(tmp_path / "tables", 4)))
    with quick_server(f"sqlite:///{tmp_path}/runs.db") as api:
        binary = api.post("/files", content=READS_TABLES.format(option=SYZYGY_PATH)).json()["sha256"]
        engine, book = (
            {"name": "e", "binaries": {this_platform(): binary}},
            api.upload_book(["7k/8/6K1/8/8/8/8/R7 w - -"]),
        )
        run = api.launch_test(engine=engine, base=engine, pairs=1, book=book, tablebases=3)
        with run_worker(
            api, token=api.token, consent=Consent(downloads=True), tablebases=tables, cache=tmp_path / "cache"
        ):
            shown = wait_until(lambda: (view := api.run(run))["ended_at"] and view)
    assert (shown["status"], shown["faults"]) == ("finished", 0)
