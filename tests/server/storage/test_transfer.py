"""A backup, a restore or a move leaves its source unchanged."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.serving import quick_server
from thetatune.errors import ThetatuneError
from thetatune_server.storage import migrate, transfer

LATER_REVISION = """
from alembic import op
revision, down_revision = "later", "{head}"
def upgrade():
    op.execute("ALTER TABLE runs ADD COLUMN colour TEXT")
"""


def revision(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("SELECT version_num FROM alembic_version").fetchone()[0]


@pytest.mark.slow
def test_a_later_release_backs_up_and_restores_without_migrating_the_source(tmp_path, monkeypatch):
    live, backup, restored = (tmp_path / name for name in ("live.db", "backup.db", "restored.db"))
    with quick_server(f"sqlite:///{live}") as api:
        run = api.launch()
    head, scripts, usual = revision(live), tmp_path / "migrations", migrate.alembic_config
    shutil.copytree(usual(None).get_main_option("script_location"), scripts)
    (scripts / "versions" / "later.py").write_text(LATER_REVISION.format(head=head))

    def later_config(db):
        config = usual(db)
        config.set_main_option("script_location", str(scripts))
        return config

    for module in (migrate, transfer):
        monkeypatch.setattr(module, "alembic_config", later_config)
    transfer.back_up(f"sqlite:///{live}", backup)
    written = backup.read_bytes()
    transfer.copy_database(f"sqlite:///{backup}", f"sqlite:///{restored}")
    with quick_server(f"sqlite:///{restored}") as api:
        assert api.run(run) == run
    assert [revision(path) for path in (live, backup, restored)] == [head, head, "later"]
    assert backup.read_bytes() == written


@pytest.mark.parametrize("content", [b"", b"Some text, which is no database at all." * 9])
def test_a_source_that_is_not_ours_is_refused_and_left_alone(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(ThetatuneError, match=r"not a (thetatune )?database"):
        transfer.back_up(f"sqlite:///{tmp_path / 'other'}", tmp_path / "backup.db")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]
