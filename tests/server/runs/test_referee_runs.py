import re

import pytest

from tests.serving import FIRST_RELEASE, quick_server
from tests.visiting import Visitor
from thetatune.optimisers import OPTIMISERS

REFEREE = {"name": "cards", "referee": True}
OFFER = {"engines": [], "referees": ["cards"]}


@pytest.fixture
def api(tmp_path):
    with quick_server(f"sqlite:///{tmp_path}/runs.db") as api:
        yield api


def launch(api, **changes):
    body = api.launch_body(engine=REFEREE)
    del body["limit"]
    return api.ok("POST", "/runs", body | changes)


def higher_wins(pair):
    return [float(pair["plus"][0] > pair["minus"][0])] * 2


def test_only_a_worker_that_named_the_referee_gets_its_pairs(api):
    run = launch(api)
    assert (run["limit"], run["settings"]["book"]) == (None, None)
    assert api.lease(engines=["cards"], referees=["cards"], **FIRST_RELEASE) is None
    assert api.lease(engines=["cards"]) is None
    assert 'needs the referee "cards"' in api.run(run)["stuck"]["text"]
    assert api.ok("GET", "/runs")["runs"] == []
    assert api.lease(**OFFER)["pairs"][0]["opening"] is None
    api.act(run, "stop")
    api.launch(engine={"name": "cards"})
    assert api.lease(**OFFER) is None


@pytest.mark.parametrize("algorithm", OPTIMISERS)
def test_every_pair_of_a_run_has_its_own_seed_and_none_is_a_repeat(api, algorithm):
    run = launch(api, algorithm=algorithm, pairs=40, verify=30, check_share=0.2)
    first = api.lease(5, **OFFER)
    api.ok("POST", f"/leases/{first['id']}/release")
    leases = api.play_out(higher_wins, **OFFER)
    api.act(run, "verifications", {"sprt": {"elo0": 0, "elo1": 50}})
    leases += api.play_out((1, 0.5), **OFFER)

    seeds = [pair["seed"] for lease in leases for pair in lease["pairs"]]
    assert len(set(seeds)) == len(seeds) > 80
    assert all(0 <= seed < 2**31 for seed in seeds)
    again = {(lease["verification"], pair["k"], pair["seed"]) for lease in leases for pair in lease["pairs"]}
    assert {(first["verification"], pair["k"], pair["seed"]) for pair in first["pairs"]} <= again
    shown = api.run(run)
    assert [match["repeats"] for match in shown["verifications"]] == [0, 0]
    assert (shown["verification"]["sprt"]["decision"], shown["check"]["pairs"]) == ("H1", 10)
    assert ("keep_tuned", "export") in [(item["kind"], item["action"]) for item in shown["advice"]]
    api.assert_replays(run)


def test_runs_with_other_seeds_get_other_pair_seeds(api):
    seeds = []
    for seed in (1, 2, 1):
        launch(api, seed=seed)
        seeds.append([pair["seed"] for lease in api.play_out(**OFFER) for pair in lease["pairs"]])
    assert seeds[0] == seeds[2]
    assert set(seeds[0]).isdisjoint(seeds[1])


def test_a_books_lines_are_handed_out_as_they_stand(api):
    lines = ["  A♠ K♥ ; # 1", "# no comment", "8/8/8/8/8/8/8/8 w - -", '[Event "x"]', "a\u2028b\u00a0−"]
    content = ("\ufeff" + "\r\n\r\n".join(lines)).encode()
    book = api.post("/books", content=content, params={"variant": "referee"}).json()
    launch(api, book=book["sha256"], pairs=5)
    assert sorted(pair["opening"] for lease in api.play_out(**OFFER) for pair in lease["pairs"]) == sorted(lines)
    assert api.post("/runs", json=api.launch_body(book=book["sha256"])).status_code == 422


@pytest.mark.parametrize(
    ("content", "why"), [(b"\n \n", "empty"), (b"\x1f\x8b\x08\0", "plain"), (b"x" * 10_001, "line 1")]
)
def test_a_bad_book_is_refused(api, content, why):
    assert why in api.post("/books", content=content, params={"variant": "referee"}).json()["detail"]


def test_what_only_an_engine_has_is_ignored_with_a_warning_or_refused(api):
    run = launch(api, limit={"depth": 3}, variant="no such game")
    assert run["limit"] is None
    assert "ignores: limit, variant" in str(run["advice"])
    assert api.act(run, "fork", {})["engine"]["referee"]
    for path, body, why in [
        ("/runs", api.launch_body(limit=None), "limit"),
        ("/runs", api.launch_body(engine=REFEREE | {"bench": 1}), "only a name and options"),
        ("/tests", {"name": "t", "engine": REFEREE, "base": REFEREE, "pairs": 1}, "two engines"),
        (f"/runs/{run['id']}/verifications", {"pairs": 1, "limit": {"depth": 1}}, "takes no limit"),
        (f"/runs/{run['id']}/fork", {"engine": {"name": "cards"}}, "between an engine and a referee"),
    ]:
        reply = api.post(path, json=body)
        assert (reply.status_code, why in reply.json()["detail"]) == (422, True), reply.text


def test_pages_speak_of_no_limit_and_their_forms_launch_and_verify(api):
    run = launch(api, pairs=600, verify=30)
    visitor = Visitor(api.url).log_in()
    assert "--referee cards=/path/to/referee" in visitor.open("/workers").text
    api.play_out(higher_wins, **OFFER)
    here = f"/runs/{run['id']}"
    visitor.submit(visitor.open(f"{here}/verify"), {"pairs": 25})
    api.play_out(higher_wins, **OFFER)
    assert [match["pairs"] for match in api.run(run)["verifications"]] == [30, 25]
    for path in ("/", here, f"{here}/verify?longer=true", f"{here}/log"):
        assert not re.findall(r"None|[Ll]imit|Resign|Crashes|built-in", visitor.open(path).one("main").text), path

    visitor.submit(visitor.open(f"{here}/fork"), {"name": "again"})
    fork = api.ok("GET", f"/runs/{run['id'] + 1}")
    assert (fork["engine"]["referee"], fork["limit"], fork["forked_from"]) == (True, None, run["id"])
    assert "ignores" not in str(fork["advice"])
