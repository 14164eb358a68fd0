"""A database written by each release must open whole, replay, and play on. See scripts/make_release_case.py."""

import gzip
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from alembic.script import ScriptDirectory

from tests.serving import Api, quick_server
from tests.system import CASES, ROOT
from thetatune_server.storage.transfer import copy_database

RELEASES = sorted(path.stem for path in (CASES / "releases").glob("*.json"))
STORED = ("name", "status", "algorithm", "pairs", "pairs_done", "faults", "owner", "created_at")
STORED_SINCE_0002 = ("kind", "base", "settings", "verifications", "check")
STORED_OF_PARAMETER = ("name", "type", "start", "min", "max", "c_end", "r_end", "value")


def contains(now, then):
    """Whether all that was shown then is shown now. A later release may add fields."""
    if isinstance(then, dict):
        return all(key in now and contains(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(contains, now, then))
    return now == pytest.approx(then) if isinstance(then, float) else now == then


def test_the_newest_schema_has_a_case():
    assert ScriptDirectory(str(ROOT / "migrations")).get_current_head() in RELEASES


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_an_earlier_releases_database_opens_whole_and_plays_on(release, new_database, tmp_path):
    case, url = json.loads((CASES / "releases" / f"{release}.json").read_text()), new_database()
    (tmp_path / "old.db").write_bytes(gzip.decompress((CASES / "releases" / f"{release}.db.gz").read_bytes()))
    copy_database(f"sqlite:///{tmp_path / 'old.db'}", url)
    with quick_server(url) as api:
        assert Api(api.url, case["token"]).ok("GET", "/me")["role"] == "tuner"
        api.ok("POST", "/login", {"name": "tuner", "password": case["password"]})
        for run in case["runs"]:
            then, lease = run["shown"], run["lease"]
            stored = {key: then[""][key] for key in (*STORED, "settings", "results", "verifications", "engines")}
            stored["params"] = [{key: p[key] for key in STORED_OF_PARAMETER} for p in then[""]["params"]]
            assert contains(api.run(run), stored)
            assert all(contains(api.show(run, route), then[f"/{route}"]) for route in ("history", "events", "purges"))
            api.assert_replays(run)

            assert api.get(f"/leases/{lease['id']}/files/{case['binary']}").content == b"an engine"
            assert api.report(lease)["counted"] == len(lease["pairs"])
            assert api.act(run, f"purges/{run['purge']}/undo")["restored"] == 10
        others = case.get("other_runs", [])  # of kinds that the first release lacked
        for run in others:
            then = run["shown"]
            assert contains(api.run(run), {key: then[""][key] for key in (*STORED, *STORED_SINCE_0002)})
            assert all(contains(api.show(run, part), then[f"/{part}"]) for part in ("events", "faults", "checks"))
            if then[""].get("kept_games"):
                assert api.get(f"/runs/{run['id']}/games").text.count("[Event ") == 2 * then[""]["pairs_done"]
        while lease := api.lease(pairs=50, downloads=True, platform="linux-x86_64"):
            assert np.isin([pair["opening"] for pair in lease["pairs"]], case["openings"]).all()
            api.report(lease)
        for run in case["runs"] + others:
            assert api.run(run)["status"] == "finished"
            api.assert_replays(run)


def test_a_run_of_the_first_release_keeps_its_limit_on_pairs_out(tmp_path):
    (tmp_path / "old.db").write_bytes(gzip.decompress((CASES / "releases" / "0001.db.gz").read_bytes()))
    with quick_server(f"sqlite:///{tmp_path / 'old.db'}"), closing(sqlite3.connect(tmp_path / "old.db")) as db:
        assert set(db.execute("SELECT pairs_out_share, pairs_out_cap FROM setups")) == {(0.05, 1500)}


def test_earlier_networks_and_books_join_the_library(new_database, tmp_path):
    (old := tmp_path / "old.db").write_bytes(gzip.decompress((CASES / "releases" / "0002.db.gz").read_bytes()))
    with closing(sqlite3.connect(old)) as db, db:
        (sha256,) = db.execute("SELECT sha256 FROM files").fetchone()
        git = {"url": "file:///engine", "commit": "a" * 40, "network": sha256}
        built = "json_set(settings, '$.engine', json(?))"
        db.execute(f"UPDATE setups SET settings = {built} WHERE run_id < 3", [json.dumps({"name": "Mine", "git": git})])
        db.execute("UPDATE runs SET created_at = created_at - 1")  # or this process may have cached their settings
        db.execute("INSERT INTO books VALUES (9, ?, 'chess', 'book', 1, false, NULL)", ["b" * 64])
    copy_database(f"sqlite:///{old}", url := new_database())
    with quick_server(url) as api:
        (network,) = api.ok("GET", "/networks")["networks"]
        assert (network["engine"], network["name"], network["runs"]) == ("Mine", f"nn-{sha256[:12]}.nnue", [2, 1])
        api.act({"id": 1}, "resume", release=True)
        lease = api.lease(engines=[], repositories=[git["url"]])
        assert api.get(f"/leases/{lease['id']}/files/{sha256}").content == b"an engine"
        assert [book["name"] for book in api.ok("GET", "/books")] == ["book", "book-bbbbbbbb"]
