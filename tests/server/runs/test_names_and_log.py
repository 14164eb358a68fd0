import json
import sqlite3

import pytest
from sqlalchemy import Engine, event, func

from tests.serving import quick_server, worker_offer
from thetatune_server.settings import sqlite_url
from thetatune_server.storage import schema
from thetatune_server.storage.connections import open_engine, writing


@pytest.mark.parametrize("name", ["a\u202eb", "a\u2067b", "a\u200fb"])
def test_a_name_that_reverses_text_is_refused(api, name):
    parameter = {"name": name, "type": "int", "start": 5, "min": 0, "max": 10}
    for path, body in [
        ("runs", api.launch_body(name=name)),
        ("runs", api.launch_body(engine={"name": name})),
        ("runs", api.launch_body(params=[parameter])),
        ("runs", api.launch_body(params=json.dumps([parameter]))),
        ("leases", {"worker": worker_offer(name), "pairs": 1}),
    ]:
        refused = api.post(path, json=body)
        assert refused.status_code == 422 and "direction" in refused.text, body
    assert api.launch(name="שלום 👩\u200d🔬")["name"] == "שלום 👩\u200d🔬"


def test_a_run_that_an_older_release_stored_with_such_names_plays_on(tmp_path):
    with quick_server(sqlite_url(tmp_path)) as api:
        run = api.launch(name="a#b", params="a#b, int, 5, 0, 10, 1, 0.002")
    engine, columns = open_engine(sqlite_url(tmp_path)), (schema.setups.c.settings, schema.setups.c.parameters)
    with writing(engine) as db:
        db.execute(schema.setups.update().values({column: func.replace(column, "#", "\u202e") for column in columns}))
        db.execute(schema.runs.update().values(created_at=1))  # so that this process has it in no cache
    engine.dispose()
    with quick_server(sqlite_url(tmp_path)) as api:
        api.report(api.lease())
        assert (api.run(run)["params"][0]["name"], api.run(run)["pairs_done"]) == ("a\u202eb", 1)


def test_an_action_that_a_full_disk_undoes_is_not_logged(tmp_path, caplog):
    def fail_after_a_write(db):
        if db.connection.total_changes > before.get(db.connection.dbapi_connection, 0):
            raise sqlite3.OperationalError("database or disk is full")

    def note_changes(db):
        before[db.connection.dbapi_connection] = db.connection.total_changes

    before = {}
    with quick_server(sqlite_url(tmp_path)) as api:
        run = api.launch()
        caplog.set_level("INFO", "thetatune.runs")
        caplog.clear()
        hooks = [(Engine, "begin", note_changes), (Engine, "commit", fail_after_a_write)]
        for hook in hooks:
            event.listen(*hook)
        try:
            assert api.post(f"runs/{run['id']}/pause").status_code == 503
        finally:
            for hook in hooks:
                event.remove(*hook)
        assert "paused" not in caplog.text.lower() and api.run(run)["status"] == "active"
        api.act(run, "pause")
        assert "paused" in caplog.text.lower()
