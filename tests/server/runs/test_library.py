"""The library of networks and books, over the API."""

import hashlib

import pytest

from tests.serving import FIRST_RELEASE

URL = "file:///repositories/mine"
BUILDER = {"repositories": [URL]}
SECOND_RELEASE = {"features": ["new_fields", "tests", "movetime", "make_target", "referee"], "version": "0.2.0"}
FENS = [f"rnbqkbnr/pppppppp/8/8/8/{rank} b KQkq - 0 1" for rank in ("7P/PPPPPPP1/RNBQKBNR", "P7/1PPPPPPP/RNBQKBNR")]


def sha256(text):
    return hashlib.sha256(text.encode()).hexdigest()


def add(api, name, content=None, engine="Mine", **query):
    reply = api.post("/networks", content=content or name, params={"engine": engine, "name": name, **query})
    return reply.raise_for_status().json()


def build(name="Mine", **git):
    return {"name": name, "git": {"url": URL, "commit": "a" * 40, **git}}


def names(run):
    return {side: [network["name"] for network in used] for side, used in run["networks"].items()}


def refused(api, **git):
    return api.post("/runs", json=api.launch_body(engine=build(**git))).json()["detail"]


def test_a_name_never_comes_to_mean_other_bytes_even_after_a_deletion(api):
    first, retrained = add(api, "mine.nnue", "one"), add(api, "mine.nnue", "two")
    assert (first["name"], first["sha256"], first["size"]) == ("mine.nnue", sha256("one"), 3)
    assert (retrained["name"], retrained["file_name"]) == (f"mine-{sha256('two')[:8]}.nnue", "mine.nnue")
    assert add(api, "mine.nnue", "two") == retrained == add(api, retrained["name"], "two")
    api.ok("DELETE", f"/networks/{first['id']}")
    assert add(api, "mine.nnue", "three")["name"] == f"mine-{sha256('three')[:8]}.nnue"
    assert 'no network "mine.nnue"' in refused(api, networks=["mine.nnue"])
    assert add(api, "mine.nnue", "one") == first
    assert api.get(f"/networks/{first['id']}/file").text == "one"
    assert add(api, "mine.nnue", "two", engine="Other")["name"] == "mine.nnue"
    assert [len(api.ok("GET", "/networks", **query)["networks"]) for query in ({}, {"engine": "Other"})] == [4, 1]


@pytest.mark.parametrize("name", ["../x.nnue", "a\\b.nnue", ".hidden", "-f.nnue", "none", "a,b.nnue", "", "x" * 81])
def test_a_name_must_be_a_plain_file_s(api, name):
    assert api.post("/networks", content="x", params={"engine": "Mine", "name": name}).status_code == 422


def test_a_build_that_names_no_network_gets_the_default_and_a_fork_keeps_its_own(api):
    def test(engine, base):
        return api.launch_test(engine=build(networks=engine), base=build(networks=base))

    add(api, "old.nnue"), add(api, "new.nnue")
    plain = test(None, None)
    assert names(test(["new.nnue"], None)) == {"engine": ["new.nnue"], "base": ["new.nnue"]}
    api.ok("POST", "/networks/default", {"engine": "Mine", "names": ["old.nnue"]})
    run = test(["new.nnue"], None)
    assert names(run) == {"engine": ["new.nnue"], "base": ["old.nnue"]}
    assert [used[0]["by_default"] for used in run["networks"].values()] == [False, True]
    assert names(test(None, [])) == {"engine": ["old.nnue"]}
    assert api.launch(engine={"name": "Mine"})["networks"] == {}
    add(api, "newer.nnue", default=True)
    for parent in (plain, run):
        assert api.act(parent, "fork", {"limit": {"depth": 2}})["networks"] == parent["networks"]
    fork = api.act(run, "fork", {"engine": build(networks=["newer.nnue"]), "base": build()})
    assert fork["name"] == "newer.nnue vs old.nnue"


def test_a_launch_by_hash_works_as_released_and_its_file_joins_the_library(api):
    add(api, "default.nnue", default=True)
    uploaded = api.post("/files", content="weights").json()["sha256"]
    run = api.launch_test(engine=build(network=uploaded), base=build())
    assert names(run) == {"engine": [f"nn-{uploaded[:12]}.nnue"]}
    assert run["engine"]["git"] == build(network=uploaded, folder="", variables={})["git"]
    assert "Upload it first" in refused(api, network="0" * 64)
    assert "only one of them" in refused(api, network=uploaded, networks=["default.nnue"])
    assert len(api.ok("GET", "/networks")["networks"]) == 2


@pytest.mark.parametrize(
    ("git", "older_workers_play"),
    [
        ({"networks": ["big.nnue"]}, True),
        ({"networks": [], "network_by_name": True}, True),
        ({"networks": ["big.nnue"], "network_by_name": True}, False),
        ({"networks": ["big.nnue", "small.nnue"]}, False),
    ],
)
def test_a_released_worker_gets_only_what_evalfile_alone_plays(api, git, older_workers_play):
    add(api, "big.nnue"), add(api, "small.nnue")
    run = api.launch(engine=build(**git), pairs=1000)
    # A released command line sends a fork's engine back without the fields that it doesn't know.
    fork = api.act(run, "fork", {"engine": build(network=run["engine"]["git"]["network"])})
    assert (fork["engine"], fork["networks"]) == (run["engine"], run["networks"])
    for release in (FIRST_RELEASE, SECOND_RELEASE):
        lease = api.lease(**BUILDER, **release)
        assert bool(lease) == older_workers_play
        assert not lease or lease["engine"]["git"].keys() <= {"url", "commit", "folder", "variables", "network"}
    lease = api.lease(**BUILDER)
    given = lease.get("networks", {}).get("engine", [])
    assert [api.get(f"/leases/{lease['id']}/files/{each['sha256']}").text for each in given] == git["networks"]


def test_networks_that_can_t_stand_beside_the_makefile_are_refused(api):
    retrained = [add(api, "mine.nnue", content)["name"] for content in ("one", "two")]
    add(api, "Makefile")
    assert "two of these" in refused(api, networks=retrained)
    assert "for code" in refused(api, networks=["mine.nnue", "Makefile"])
    assert "for code" in refused(api, networks=["Makefile"], network_by_name=True)


def test_a_network_is_deleted_only_by_its_owner_or_a_maintainer_and_while_nothing_needs_it(api):
    owner, other = api.account("owner", "tuner"), api.account("other", "tuner")
    network, shared = add(owner, "mine.nnue"), add(owner, "mine.nnue", engine="Other")
    path, run = f"/networks/{network['id']}", api.launch(engine=build(networks=["mine.nnue"]))
    assert owner.post("/networks?engine=Mine&name=x.nnue&default=true", content="x").status_code == 403
    assert other.delete(path).status_code == 403
    api.act(run, "pause")
    assert f"Run {run['id']} needs" in owner.delete(path).text
    api.act(run, "stop")
    (listed,) = api.ok("GET", "/networks", engine="Mine")["networks"]
    assert (listed["added_by"], listed["runs"]) == ("owner", [run["id"]])
    api.ok("POST", "/networks/default", {"engine": "Mine", "names": ["mine.nnue"]})
    assert "is the default" in owner.delete(path).text
    api.ok("POST", "/networks/default", {"engine": "Mine", "names": []})
    owner.ok("DELETE", path)
    assert api.get(f"/networks/{shared['id']}/file").text == "mine.nnue"
    api.ok("DELETE", f"/networks/{shared['id']}")
    assert names(api.run(run)) == {"engine": ["mine.nnue"]}
    for action, body in (("fork", {}), ("verifications", {"pairs": 1})):
        assert "has been deleted" in api.post(f"/runs/{run['id']}/{action}", json=body).text
    api.ok("DELETE", f"/runs/{run['id']}")


def test_one_commit_s_bench_is_not_held_against_two_networks(api):
    add(api, "old.nnue", default=True), add(api, "new.nnue")

    def benches(networks, bench=7):
        engine, base = build(ref="main", networks=networks) | {"bench": bench}, build(ref="main") | {"bench": 7}
        run = api.launch_test(engine=engine, base=base)
        return run["engine"]["bench"], run["base"]["bench"]

    assert [benches(None), benches(["new.nnue"]), benches(["new.nnue"], 8)] == [(7, 7), (None, None), (8, 7)]


@pytest.mark.parametrize(("games", "offered"), [((1, 0.5), True), ((0, 0.5), False)])
def test_a_passed_test_of_a_network_offers_to_make_it_the_default(api, games, offered):
    def offers():
        return [item["text"] for item in api.run(run)["advice"] if item["action"] == "make_default"]

    add(api, "old.nnue", default=True), add(api, "new net.nnue")
    sides = {"engine": build(networks=["new net.nnue"]), "base": build()}
    run = api.launch_test(**sides, pairs=400, sprt={"elo0": 0, "elo1": 50})
    api.play_out(lambda pair: games if pair["k"] % 4 else (1, 0), **BUILDER)
    assert ["network default 'new net.nnue' --engine Mine" in text for text in offers()] == [True] * offered
    api.ok("POST", "/networks/default", {"engine": "Mine", "names": ["new net.nnue"]})
    assert offers() == []


def test_a_later_stage_keeps_its_networks_and_only_the_last_offers_them(api):
    add(api, "old.nnue", default=True), add(api, "big.nnue"), add(api, "small.nnue")
    sides = {"engine": build(networks=["big.nnue", "small.nnue"]), "base": build()}
    first = api.launch_test(**sides, pairs=400, sprt={"elo0": 0, "elo1": 50}, then=[{"limit": {"tc": "60+0.6"}}])
    add(api, "newer.nnue", default=True)
    api.play_out(lambda pair: (1, 0.5 if pair["k"] % 4 else 0), **BUILDER)
    stages = [first := api.run(first), api.run({"id": first["next_run"]})]
    assert [names(run) for run in stages] == [{"engine": ["big.nnue", "small.nnue"], "base": ["old.nnue"]}] * 2
    assert [any(item["action"] == "make_default" for item in run["advice"]) for run in stages] == [False, True]


def test_a_book_is_launched_by_a_name_that_keeps_its_meaning(api):
    first, second = (api.post("/books?name=mine.epd", content=fen).json() for fen in FENS)
    assert (first["name"], second["name"]) == ("mine.epd", f"mine-{sha256(FENS[1])[:8]}.epd")
    assert api.ok("POST", f"/books/{second['sha256']}/names", {"name": "sharp"})["name"] == "sharp"
    for name, book in (("mine.epd", first), (second["name"], second), ("sharp", second)):
        run = api.launch(book=name)
        assert (run["settings"]["book"], run["book_name"]) == (book["sha256"], book["name"])
    listed = [(book["name"], book["added_by"], book["run_count"]) for book in api.ok("GET", "/books")]
    assert listed == [("mine.epd", "operator", 1), (second["name"], "operator", 2), ("sharp", "operator", 2)]


@pytest.mark.parametrize("launch", ["launch", "launch_test"])
@pytest.mark.parametrize(
    ("pairs", "decisive", "advised"), [(50, 19, True), (50, 20, False), (5, 0, False), (20, 0, True)]
)
def test_an_unbalanced_book_is_advised_once_over_four_games_in_five_are_drawn(api, launch, pairs, decisive, advised):
    run = getattr(api, launch)(pairs=pairs, max_pairs_out=pairs)
    api.play_out(lambda pair: (0.5, pair["k"] % 2 if pair["k"] < decisive else 0.5))
    assert any("unbalanced book" in item["text"] for item in api.run(run)["advice"]) == advised
