import base64
import io
import random
import zlib

import chess.pgn
import pytest

from tests.screens import launch_screen
from tests.serving import Api, result_of, worker_offer
from thetatune.protocol.saved_games import encode_games
from thetatune.variants import find_variant
from thetatune.variants.base import Ending, GameRecord
from thetatune_server.runs import kept_games

SCORES = (1, 0.5)


def text_of(pair, scores=SCORES, white="One", comment="Agreed"):
    endings = (Ending(score, comment) for score in (scores[0], 1 - scores[1]))
    records = (
        GameRecord("E", str(pair["k"]), white, "Two", "-", pair["opening"], False, [], [], [], e) for e in endings
    )
    return "".join(map(find_variant("chess").format_game, records))


def results_of(lease, scores=SCORES, **more):
    return [result_of(p, scores) | {"saved_games": encode_games(text_of(p, scores, **more))} for p in lease["pairs"]]


def send(api, lease, results):
    return api.ok("POST", f"/leases/{lease['id']}/results", {"results": results})["counted"]


def play(api, pairs, worker="box", **more):
    lease = api.lease(pairs, worker)
    assert send(api, lease, results_of(lease, white=worker, **more)) == pairs


def whites(api, run):
    """The White of each game."""
    file = io.StringIO(api.get(f"/runs/{run['id']}/games").raise_for_status().text)
    return [headers["White"] for headers in iter(lambda: chess.pgn.read_headers(file), None)]


@pytest.mark.slow
def test_only_the_games_that_count_are_streamed(api):
    run = api.launch_test(keep_games=True, pairs=200)
    late = api.lease(2, "late")
    api.ok("POST", f"/leases/{late['id']}/release")
    play(api, 130, "good")
    play(api, 3, "bad")
    assert send(api, late, results_of(late, white="late")) == 0
    assert whites(api, run) == ["good"] * 260 + ["bad"] * 6
    purge = api.act(run, "purges", {"worker": "bad"})
    play(api, 1, "good")
    assert whites(api, run) == ["good"] * 262
    api.act(run, f"purges/{purge['id']}/undo")
    assert whites(api, run) == ["good"] * 260 + ["bad"] * 4 + ["good"] * 2
    api.act(run, "stop")
    api.ok("DELETE", f"/runs/{run['id']}")
    assert api.get(f"/runs/{run['id']}/games").status_code == 404


@pytest.mark.parametrize("launch", [Api.launch, launch_screen])
def test_every_kind_keeps_its_games_and_its_verifications(api, launch):
    run, played = launch(api, pairs=8, verify=2, keep_games=True, require_cpu="avx2"), 0
    assert "avx2" in api.idle_reason()
    while lease := api.lease(4, cpu_flags="avx2"):
        played += send(api, lease, results_of(lease))
    assert len(whites(api, run)) == 2 * played >= 16


def test_a_repeated_report_adds_only_games_that_are_missing_and_agree_with_what_counted(api):
    run, lease = api.launch(keep_games=True), api.lease(2)
    api.report(lease, SCORES)
    results = results_of(lease)[:1] + results_of(lease, (0, 0), white="changed")[1:]
    for _ in range(2):
        api.ok("POST", "/sync", {"worker": worker_offer(), "reports": [{"lease": lease["id"], "results": results}]})
    assert whites(api, run) == ["One"] * 2


def packed(content):
    return base64.b64encode(zlib.compress(content)).decode()


UNFIT = {
    "reported results": lambda pair: encode_games(text_of(pair, (0, 0.5))),
    "have the reported": lambda pair: encode_games(text_of(pair) * 2),
    "another opening": lambda pair: encode_games(text_of(pair | {"opening": "4k3/8/8/8/8/8/4P3/4K3 w - - 0 1"})),
    "contradict": lambda pair: encode_games(text_of(pair).replace('[Site "?"]', '[Result "0-1"]')),
    "format": lambda pair: encode_games(text_of(pair) + "<script>alert(1)</script>"),
    "control characters": lambda pair: packed(text_of(pair, comment="\x1b[2J").encode()),
    "too long": lambda _: packed(b" " * 30_000_000),
    "compressed text": lambda _: packed(b"\xff"),
    "aren't compressed": lambda _: "not base64",
}


@pytest.mark.parametrize("why", UNFIT)
def test_unfit_games_are_refused_and_their_result_counts(api, why):
    run, lease = api.launch(keep_games=True), api.lease(2)
    results = results_of(lease)
    results[0]["saved_games"] = UNFIT[why](lease["pairs"][0])
    assert send(api, lease, results) == 2
    assert len(whites(api, run)) == 2
    assert any(why in advice["text"] and "/box" in advice["text"] for advice in api.run(run)["advice"])


def test_no_value_and_no_failure_of_storage_costs_a_result(api, monkeypatch):
    run, lease = api.launch(keep_games=True, pairs=1000), api.lease(4)
    results = results_of(lease)
    for result, value in zip(results, ("x" * 300_000, 7, "é"), strict=False):
        result["saved_games"] = value
    assert (send(api, lease, results), len(whites(api, run))) == (4, 2)
    monkeypatch.setattr(kept_games, "store", lambda db, *_: db.exec_driver_sql("SELECT * FROM no_such_table"))
    play(api, 1)
    assert (api.run(run)["pairs_done"], len(whites(api, run))) == (5, 2)
    assert "couldn't store some" in api.run(run)["kept_games"]["missing"]


@pytest.mark.slow
def test_the_oldest_finished_runs_games_go_first_and_a_playing_runs_stay(serve, monkeypatch):
    monkeypatch.setattr(kept_games, "_DELETED_AT_ONCE", 3)
    api, noise = serve(kept_games_mb=1), random.Random(1).randbytes(15_000).hex()  # with it, a pair takes 18 KB

    def launch_and_play(pairs, planned):
        run = api.launch_test(keep_games=True, pairs=planned)
        for _ in range(pairs):
            play(api, 1, comment=noise)
        return run

    oldest, newer = launch_and_play(20, 20), launch_and_play(20, 20)
    playing = launch_and_play(30, 200)
    assert "make room" in api.get(f"/runs/{oldest['id']}/games").json()["detail"]
    assert (len(whites(api, newer)), len(whites(api, playing))) == (40, 60)
    for _ in range(5):
        play(api, 10, comment=noise)
    kept = [api.run(run)["kept_games"] for run in (oldest, newer, playing)]
    assert [each["bytes"] for each in kept[:2]] == [0, 0]
    assert 800_000 < kept[2]["bytes"] <= 1 << 20
    assert "--kept-games-size" in kept[2]["missing"]
    assert api.run(playing)["pairs_done"] == 80 > len(whites(api, playing)) / 2 >= 50


def test_games_are_a_plain_text_download_and_only_of_a_run_that_keeps_them(api):
    plain = api.launch(pairs=1)
    play(api, 1)
    assert "--keep-games" in api.get(f"/runs/{plain['id']}/games").json()["detail"]
    run = api.launch(keep_games=True)
    play(api, 1, comment="<script>")
    with Api(api.url, token=None) as visitor:
        reply = visitor.get(f"/runs/{run['id']}/games")
        assert f'href="/api/v1/runs/{run["id"]}/games"' in visitor.get(f"{api.url}/runs/{run['id']}").text
    assert "{<script>}" in reply.text
    assert (reply.headers["content-type"], reply.headers["x-content-type-options"]) == (
        "text/plain; charset=utf-8",
        "nosniff",
    )
    assert reply.headers["content-disposition"] == f'attachment; filename="run-{run["id"]}.pgn"'
