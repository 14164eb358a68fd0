"""The first schema, and the admin token's account."""

import time

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "accounts",
        sa.Column("id", ID, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("name_key", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=True),
        sa.Column("disabled", sa.Boolean(), nullable=False),
        sa.Column("blocked", sa.Boolean(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_accounts")),
        sa.UniqueConstraint("name_key", name=op.f("uq_accounts_name_key")),
    )
    op.create_table(
        "attempts",
        sa.Column("id", ID, nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_attempts")),
    )
    op.create_table(
        "books",
        sa.Column("id", ID, nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("variant", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("positions", sa.BigInteger(), nullable=False),
        sa.Column("chess960", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_books")),
        sa.UniqueConstraint("sha256", "variant", name=op.f("uq_books_sha256_variant")),
    )
    op.create_table(
        "events",
        sa.Column("id", ID, nullable=False),
        sa.Column("run_id", ID, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_events")),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_events_run_id", "events", ["run_id", "id"])
    op.create_table(
        "files",
        sa.Column("sha256", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("sha256", name=op.f("pk_files")),
    )
    op.create_table(
        "free_pairs",
        sa.Column("run_id", ID, autoincrement=False, nullable=False),
        sa.Column("verification_id", ID, autoincrement=False, nullable=False),
        sa.Column("k", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("run_id", "verification_id", "k", name=op.f("pk_free_pairs")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "invitations",
        sa.Column("id", ID, nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_invitations")),
        sa.UniqueConstraint("digest", name=op.f("uq_invitations_digest")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "leases",
        sa.Column("id", ID, nullable=False),
        sa.Column("run_id", ID, nullable=False),
        sa.Column("verification_id", ID, nullable=False),
        sa.Column("worker_id", ID, nullable=False),
        sa.Column("account_id", ID, nullable=False),
        sa.Column("first_pair_id", sa.BigInteger(), nullable=False),
        sa.Column("on_trial", sa.Boolean(), nullable=False),
        sa.Column("held", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("reported_at", sa.Double(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=False),
        sa.Column("slots", sa.LargeBinary(), nullable=False),
        sa.Column("packed_ks", sa.LargeBinary(), nullable=False),
        sa.Column("memo", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_leases")),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "ix_leases_live",
        "leases",
        ["run_id", "created_at"],
        sqlite_where=sa.text("held > 0"),
        postgresql_where=sa.text("held > 0"),
    )
    op.create_table(
        "ledger",
        sa.Column("run_id", ID, autoincrement=False, nullable=False),
        sa.Column("report", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("lease_id", ID, nullable=False),
        sa.Column("worker_id", ID, nullable=False),
        sa.Column("verification_id", ID, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("purge_id", ID, nullable=True),
        sa.Column("results", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("run_id", "report", name=op.f("pk_ledger")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "book_chunks",
        sa.Column("book_id", ID, autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("fens", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["book_id"], ["books.id"], name=op.f("fk_book_chunks_book_id")),
        sa.PrimaryKeyConstraint("book_id", "number", name=op.f("pk_book_chunks")),
    )
    op.create_table(
        "file_chunks",
        sa.Column("sha256", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["sha256"], ["files.sha256"], name=op.f("fk_file_chunks_sha256")),
        sa.PrimaryKeyConstraint("sha256", "number", name=op.f("pk_file_chunks")),
    )
    op.create_table(
        "runs",
        sa.Column("id", ID, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("owner_id", ID, nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("ended_at", sa.Double(), nullable=True),
        sa.Column("forked_from", ID, nullable=True),
        sa.Column("archived", sa.Boolean(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("halt", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("priority", sa.Integer(), nullable=False),
        sa.Column("weight", sa.Double(), nullable=False),
        sa.Column("pairs", sa.BigInteger(), nullable=False),
        sa.Column("next_k", sa.BigInteger(), nullable=False),
        sa.Column("pairs_out", sa.BigInteger(), nullable=False),
        sa.Column("pairs_done", sa.BigInteger(), nullable=False),
        sa.Column("turnaround", sa.Double(), nullable=True),
        sa.Column("counts", sa.Text(), nullable=False),
        sa.Column("verifying", sa.Integer(), nullable=False),
        sa.Column("reports", sa.BigInteger(), nullable=False),
        sa.Column("players", sa.Integer(), nullable=False),
        sa.Column("next_expiry", sa.Double(), nullable=True),
        sa.Column("turn_start", sa.Double(), nullable=False),
        sa.Column("turn_end", sa.Double(), nullable=False),
        sa.Column("recent_pairs", sa.Double(), nullable=False),
        sa.Column("recent_seconds", sa.Double(), nullable=False),
        sa.Column("recent_at", sa.Double(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.Column("conduct", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["owner_id"], ["accounts.id"], name=op.f("fk_runs_owner_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_runs")),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_runs_status", "runs", ["status"])
    op.create_table(
        "tokens",
        sa.Column("id", ID, nullable=False),
        sa.Column("account_id", ID, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("expires_at", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["account_id"], ["accounts.id"], name=op.f("fk_tokens_account_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tokens")),
        sa.UniqueConstraint("digest", name=op.f("uq_tokens_digest")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "workers",
        sa.Column("id", ID, nullable=False),
        sa.Column("account_id", ID, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("blocked", sa.Boolean(), nullable=False),
        sa.Column("last_seen", sa.Double(), nullable=False),
        sa.Column("instance", sa.Text(), nullable=True),
        sa.Column("platform", sa.Text(), nullable=True),
        sa.Column("version", sa.Text(), nullable=True),
        sa.Column("cores", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(["account_id"], ["accounts.id"], name=op.f("fk_workers_account_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_workers")),
        sa.UniqueConstraint("account_id", "name", name=op.f("uq_workers_account_id_name")),
    )
    op.create_table(
        "contributions",
        sa.Column("run_id", ID, autoincrement=False, nullable=False),
        sa.Column("worker_id", ID, autoincrement=False, nullable=False),
        sa.Column("first_seen", sa.Double(), nullable=False),
        sa.Column("last_seen", sa.Double(), nullable=False),
        sa.Column("pairs", sa.BigInteger(), nullable=False),
        sa.Column("verification_pairs", sa.BigInteger(), nullable=False),
        sa.Column("purged", sa.BigInteger(), nullable=False),
        sa.Column("forfeits", sa.Integer(), nullable=False),
        sa.Column("void_through", sa.BigInteger(), nullable=False),
        sa.Column("cleared_at_pairs", sa.BigInteger(), nullable=False),
        sa.Column("flag", sa.Text(), nullable=True),
        sa.Column("left_because", sa.Text(), nullable=True),
        sa.Column("left_instance", sa.Text(), nullable=True),
        sa.Column("engine_name", sa.Text(), nullable=True),
        sa.Column("engine_sha256", sa.Text(), nullable=True),
        sa.Column("nps", sa.Double(), nullable=True),
        sa.Column("counts", sa.Text(), nullable=False),
        sa.Column("conduct", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_contributions_run_id")),
        sa.ForeignKeyConstraint(["worker_id"], ["workers.id"], name=op.f("fk_contributions_worker_id")),
        sa.PrimaryKeyConstraint("run_id", "worker_id", name=op.f("pk_contributions")),
    )
    op.create_table(
        "engines",
        sa.Column("run_id", ID, autoincrement=False, nullable=False),
        sa.Column("sha256", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("first_pair", sa.BigInteger(), nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_engines_run_id")),
        sa.PrimaryKeyConstraint("run_id", "sha256", name=op.f("pk_engines")),
    )
    op.create_table(
        "history",
        sa.Column("run_id", ID, autoincrement=False, nullable=False),
        sa.Column("pairs", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("theta", sa.LargeBinary(), nullable=False),
        sa.Column("width", sa.LargeBinary(), nullable=False),
        sa.Column("chance", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_history_run_id")),
        sa.PrimaryKeyConstraint("run_id", "pairs", name=op.f("pk_history")),
    )
    op.create_table(
        "purges",
        sa.Column("id", ID, nullable=False),
        sa.Column("run_id", ID, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("who", sa.Text(), nullable=False),
        sa.Column("results", sa.BigInteger(), nullable=False),
        sa.Column("restored", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_purges_run_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_purges")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "setups",
        sa.Column("run_id", ID, autoincrement=False, nullable=False),
        sa.Column("book_id", ID, nullable=False),
        sa.Column("parameter_count", sa.Integer(), nullable=False),
        sa.Column("settings", sa.Text(), nullable=False),
        sa.Column("parameters", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["book_id"], ["books.id"], name=op.f("fk_setups_book_id")),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_setups_run_id")),
        sa.PrimaryKeyConstraint("run_id", name=op.f("pk_setups")),
    )
    op.create_table(
        "verifications",
        sa.Column("id", ID, nullable=False),
        sa.Column("run_id", ID, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("stale", sa.Boolean(), nullable=False),
        sa.Column("at_pairs", sa.BigInteger(), nullable=False),
        sa.Column("after_report", sa.BigInteger(), nullable=False),
        sa.Column("first_opening", sa.BigInteger(), nullable=False),
        sa.Column("pairs", sa.BigInteger(), nullable=False),
        sa.Column("next_k", sa.BigInteger(), nullable=False),
        sa.Column("pairs_out", sa.BigInteger(), nullable=False),
        sa.Column("pairs_done", sa.BigInteger(), nullable=False),
        sa.Column("turnaround", sa.Double(), nullable=True),
        sa.Column("counts", sa.Text(), nullable=False),
        sa.Column("request", sa.Text(), nullable=False),
        sa.Column("tuned", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_verifications_run_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_verifications")),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_verifications_run_id", "verifications", ["run_id"])
    if op.get_bind().dialect.name == "postgresql":
        # These rows change with every report. Up to a page long, compressing them costs more than it saves.
        for table in ("runs", "contributions"):
            op.execute(f"ALTER TABLE {table} SET (toast_tuple_target = 8160)")
        # Longer ones are vectors of floats, which hardly compress.
        vectors = {"runs": ("state", "conduct"), "contributions": ("conduct",), "history": ("theta", "width", "chance")}
        for table, columns in vectors.items():
            for column in columns:
                op.execute(f'ALTER TABLE {table} ALTER "{column}" SET STORAGE EXTERNAL')
    operator = "INSERT INTO accounts (name, name_key, role, disabled, blocked, created_at) "
    operator += "VALUES ('operator', 'operator', 'admin', false, false, :now)"
    op.execute(sa.text(operator).bindparams(now=time.time()))
