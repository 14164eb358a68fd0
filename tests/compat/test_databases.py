"""The databases in tests/cases/releases, which today's server must open, are really those of the releases."""

import gzip
import json
import sqlite3
from contextlib import closing

from tests.serving import Server
from tests.system import CASES


def schema_in(folder):
    with closing(sqlite3.connect(folder / "thetatune.db")) as db:
        return set(db.execute("SELECT name, sql FROM sqlite_master"))


def test_a_release_writes_the_schema_of_its_case_and_opens_that_case(release, server_of, tmp_path):
    case = CASES / "releases" / release.schema
    (tmp_path / "thetatune.db").write_bytes(gzip.decompress(case.with_suffix(".db.gz").read_bytes()))
    assert schema_in(tmp_path) == schema_in(server_of(release).folder)
    with Server(tmp_path, command=release.command) as server:
        for run in json.loads(case.with_suffix(".json").read_text())["runs"]:
            assert server.api.theta(run) == [parameter["value"] for parameter in run["shown"][""]["params"]]
            server.api.assert_replays(run)
