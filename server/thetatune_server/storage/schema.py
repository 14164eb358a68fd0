"""The tables. A change here needs a revision in migrations/.

Times are seconds since 1970, and vectors are little-endian arrays. Long values come last in a row, since SQLite
reads a row from its start.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    text,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    }
)

_Id = BigInteger().with_variant(Integer, "sqlite")  # SQLite numbers only INTEGER keys, which have 64 bits there
LIVE = text("held > 0")  # as a literal, so that a query can use the partial index


def _id() -> Column[int]:
    return Column("id", _Id, primary_key=True)


def _required(name: str, *kind: Any) -> Column[Any]:
    return Column(name, *kind, nullable=False)


def _key(name: str, *kind: Any) -> Column[Any]:
    return Column(name, *kind, primary_key=True, autoincrement=False)


def _stage_columns() -> list[Column[Any]]:
    """See runs.stage.Stage."""
    counters = [_required(name, BigInteger) for name in ("pairs", "next_k", "pairs_out", "pairs_done")]
    return [*counters, Column("turnaround", Double), _required("counts", Text)]


accounts = Table(
    "accounts",
    metadata,
    _id(),
    _required("name", Text),
    _required("name_key", Text),  # in lower case: names that differ only in case would pass for each other
    _required("role", Text),
    Column("password_hash", Text),
    _required("disabled", Boolean),
    _required("blocked", Boolean),
    _required("created_at", Double),
    UniqueConstraint("name_key"),
)

tokens = Table(
    "tokens",
    metadata,
    _id(),
    _required("account_id", _Id, ForeignKey("accounts.id")),
    _required("name", Text),
    _required("scope", Text),
    _required("digest", Text),
    _required("created_at", Double),
    Column("expires_at", Double),  # set for logins
    UniqueConstraint("digest"),
    sqlite_autoincrement=True,
)

invitations = Table(
    "invitations",
    metadata,
    _id(),
    _required("role", Text),
    _required("digest", Text),
    _required("expires_at", Double),
    UniqueConstraint("digest"),
    sqlite_autoincrement=True,
)

attempts = Table(
    "attempts",
    metadata,
    _id(),
    _required("address", Text),
    _required("subject", Text),
    _required("at", Double),
)

books = Table(
    "books",
    metadata,
    _id(),
    _required("sha256", Text),
    _required("variant", Text),
    _required("name", Text),
    _required("positions", BigInteger),
    _required("chess960", Boolean),
    UniqueConstraint("sha256", "variant"),
)

book_chunks = Table(
    "book_chunks",
    metadata,
    _key("book_id", _Id, ForeignKey("books.id")),
    _key("number", Integer),
    _required("fens", LargeBinary),
)

files = Table("files", metadata, _key("sha256", Text), _required("size", BigInteger))

file_chunks = Table(
    "file_chunks",
    metadata,
    _key("sha256", Text, ForeignKey("files.sha256")),
    _key("number", Integer),
    _required("data", LargeBinary),
)

runs = Table(
    "runs",
    metadata,
    _id(),
    _required("name", Text),
    _required("owner_id", _Id, ForeignKey("accounts.id")),
    _required("created_at", Double),
    Column("ended_at", Double),
    Column("forked_from", _Id),
    _required("archived", Boolean),
    _required("status", Text),
    Column("halt", Text),
    Column("error", Text),
    _required("priority", Integer),
    _required("weight", Double),
    *_stage_columns(),
    _required("verifying", Integer),
    _required("reports", BigInteger),
    _required("players", Integer),
    Column("next_expiry", Double),
    _required("turn_start", Double),
    _required("turn_end", Double),
    _required("recent_pairs", Double),
    _required("recent_seconds", Double),
    _required("recent_at", Double),
    _required("state", LargeBinary),
    _required("conduct", LargeBinary),
    Index("ix_runs_status", "status"),
    sqlite_autoincrement=True,
)

# What never changes after the launch.
setups = Table(
    "setups",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _required("book_id", _Id, ForeignKey("books.id")),
    _required("parameter_count", Integer),
    _required("settings", Text),
    _required("parameters", Text),
)

verifications = Table(
    "verifications",
    metadata,
    _id(),
    _required("run_id", _Id, ForeignKey("runs.id")),
    _required("status", Text),
    _required("stale", Boolean),
    _required("at_pairs", BigInteger),
    _required("after_report", BigInteger),
    _required("first_opening", BigInteger),
    *_stage_columns(),
    _required("request", Text),
    _required("tuned", LargeBinary),
    Index("ix_verifications_run_id", "run_id"),
    sqlite_autoincrement=True,
)

workers = Table(
    "workers",
    metadata,
    _id(),
    _required("account_id", _Id, ForeignKey("accounts.id")),
    _required("name", Text),
    _required("blocked", Boolean),
    _required("last_seen", Double),
    Column("instance", Text),
    Column("platform", Text),
    Column("version", Text),
    Column("cores", Integer),
    UniqueConstraint("account_id", "name"),
)

contributions = Table(
    "contributions",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _key("worker_id", _Id, ForeignKey("workers.id")),
    _required("first_seen", Double),
    _required("last_seen", Double),
    _required("pairs", BigInteger),
    _required("verification_pairs", BigInteger),
    _required("purged", BigInteger),
    _required("forfeits", Integer),
    _required("void_through", BigInteger),
    _required("cleared_at_pairs", BigInteger),
    Column("flag", Text),
    Column("left_because", Text),
    Column("left_instance", Text),
    Column("engine_name", Text),
    Column("engine_sha256", Text),
    Column("nps", Double),
    _required("counts", Text),
    _required("conduct", LargeBinary),
)

# The next three are written on every request, so they do without foreign keys and spare indexes.
leases = Table(
    "leases",
    metadata,
    _id(),
    _required("run_id", _Id),
    _required("verification_id", _Id),  # 0 for the tune's own pairs
    _required("worker_id", _Id),
    _required("account_id", _Id),
    _required("first_pair_id", BigInteger),
    _required("on_trial", Boolean),
    _required("held", Integer),
    _required("created_at", Double),
    _required("reported_at", Double),
    _required("expires_at", Double),
    _required("slots", LargeBinary),
    _required("packed_ks", LargeBinary),
    _required("memo", LargeBinary),
    Index("ix_leases_live", "run_id", "created_at", sqlite_where=LIVE, postgresql_where=LIVE),
    sqlite_autoincrement=True,
)

free_pairs = Table(
    "free_pairs",
    metadata,
    _key("run_id", _Id),
    _key("verification_id", _Id),
    _key("k", BigInteger),
    sqlite_with_rowid=False,
)

ledger = Table(
    "ledger",
    metadata,
    _key("run_id", _Id),
    _key("report", BigInteger),  # the order in which they were applied
    _required("lease_id", _Id),
    _required("worker_id", _Id),
    _required("verification_id", _Id),
    _required("at", Double),
    Column("purge_id", _Id),  # set while these results are set aside
    _required("results", LargeBinary),
    sqlite_with_rowid=False,
)

history = Table(
    "history",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _key("pairs", BigInteger),
    _required("at", Double),
    _required("theta", LargeBinary),
    _required("width", LargeBinary),
    _required("chance", LargeBinary),
)

purges = Table(
    "purges",
    metadata,
    _id(),
    _required("run_id", _Id, ForeignKey("runs.id")),
    _required("at", Double),
    _required("actor", Text),
    _required("who", Text),
    _required("results", BigInteger),
    Column("restored", BigInteger),
    sqlite_autoincrement=True,
)

engines = Table(
    "engines",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _key("sha256", Text),
    _required("name", Text),
    _required("first_pair", BigInteger),
    _required("at", Double),
)

events = Table(
    "events",
    metadata,
    _id(),
    _required("run_id", _Id),  # no foreign key: the log of a deleted run stays, and says who deleted it
    _required("at", Double),
    Column("actor", Text),
    _required("kind", Text),
    _required("text", Text),
    Index("ix_events_run_id", "run_id", "id"),
    sqlite_autoincrement=True,
)
