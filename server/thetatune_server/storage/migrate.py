"""Brings a database up to this release's schema."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError

from thetatune.errors import ThetatuneError
from thetatune_server.storage.connections import driver_message, execute, writing

_MIGRATION_LOCK = 0x7468657461  # any number that other users of the database won't pick
_PACKAGE = Path(__file__).parent.parent
_IN_WHEEL, _IN_CHECKOUT = _PACKAGE / "migrations", _PACKAGE.parent.parent / "migrations"
MIGRATIONS = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT


def alembic_config(db: Connection) -> Config:
    config = Config(attributes={"connection": db})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    return config


def known_revision(db: Connection, label: str) -> str | None:
    """The database's schema revision, or None if it has none yet. Raises if it is from a later release."""
    known = {script.revision for script in ScriptDirectory.from_config(alembic_config(db)).walk_revisions()}
    if (current := MigrationContext.configure(db).get_current_revision()) and current not in known:
        raise ThetatuneError(f"{label} was written by a newer thetatune (schema {current}). Upgrade this one.")
    return current


def migrate(engine: Engine) -> None:
    """Migrate in one transaction, under a lock.

    Servers that start together then migrate only once, and a crash changes nothing.
    """
    label = engine.url.database if engine.dialect.name == "sqlite" else engine.url.set(query={}).render_as_string()
    try:
        with writing(engine) as db:
            if db.dialect.name == "postgresql":
                execute(db, "SET LOCAL lock_timeout = 0")
                execute(db, f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
            known_revision(db, str(label))
            command.upgrade(alembic_config(db), "head")
    except (DBAPIError, engine.dialect.loaded_dbapi.Error) as error:
        raise ThetatuneError(f"Can't open the database {label}: {driver_message(error)}") from None
