import json
import stat
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from tests.serving import Api, quick_server
from tests.system import thetatune
from thetatune.errors import ThetatuneError
from thetatune_server.settings import admin_token, sqlite_url
from thetatune_server.storage import schema
from thetatune_server.storage.connections import open_engine, reading, writing
from thetatune_server.storage.migrate import migrate
from thetatune_server.storage.transfer import back_up, copy_database


def test_the_migrations_build_the_schema_that_the_code_expects(database_url):
    engine = open_engine(database_url)
    with reading(engine) as db:
        assert compare_metadata(MigrationContext.configure(db), schema.metadata) == []
    engine.dispose()


def test_a_database_from_a_newer_release_is_left_alone(new_database):
    engine = open_engine(new_database())
    migrate(engine)
    with writing(engine) as db:
        db.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(ThetatuneError, match="newer thetatune"):
        migrate(engine)
    engine.dispose()


def test_the_admin_token_is_made_once_in_a_private_file(tmp_path):
    with ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(admin_token, [tmp_path] * 8))) == 1
    assert [stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()] == [0o600]


@pytest.mark.slow
def test_a_backup_taken_while_serving_restores_and_goes_on(api, database_url, new_database, tmp_path):
    run, volunteer = api.launch(pairs=10**5), api.account("volunteer")
    unreported, backed_up = volunteer.lease(pairs=3), threading.Event()

    def work():
        while not backed_up.is_set():
            api.report(api.lease(pairs=5))

    with ThreadPoolExecutor(1) as threads:
        working = threads.submit(work)
        try:
            back_up(database_url, tmp_path / "backup.db")
        finally:
            backed_up.set()
        working.result()
    restored_url = new_database()
    copy_database(f"sqlite:///{tmp_path / 'backup.db'}", restored_url)
    with quick_server(restored_url) as restored:
        assert Api(restored.url, volunteer.token).report(unreported)["counted"] == 3
        restored.report(restored.lease(pairs=5, worker="new"))
        restored.assert_replays(run)
    with pytest.raises(ThetatuneError, match="already holds"):
        copy_database(f"sqlite:///{tmp_path / 'backup.db'}", restored_url)


def test_one_command_moves_a_sqlite_installation_to_postgresql(tmp_path, postgresql):
    with quick_server(sqlite_url(tmp_path)) as old:
        run, deleted = old.launch(verify=3), old.launch(engine={"name": "other"})
        old.play_out()
        old.act(deleted, "stop")
        old.ok("DELETE", f"/runs/{deleted['id']}")
        before = [old.run(run), old.show(run, "history"), old.show(run, "events"), old.show(run, "workers")]
    url = postgresql.new_database()
    assert json.loads(thetatune("db", "move", "--data", tmp_path, "--to", url, "--json").stdout)["rows"]["runs"] == 1
    with quick_server(url) as new:
        assert [new.run(run), new.show(run, "history"), new.show(run, "events"), new.show(run, "workers")] == before
        assert new.launch()["id"] == deleted["id"] + 1
