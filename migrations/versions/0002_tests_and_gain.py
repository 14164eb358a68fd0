"""Tests of one engine against another, the estimated gain, repeated pairs, fault records and notices."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _add_columns()
    _add_tables()
    _count_distinct_pairs(op.get_bind())


def _required(name: str, kind: Any, default: str | None = None) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=None if default is None else sa.text(default))


def _key(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, autoincrement=False)


def _add_columns() -> None:
    added: dict[str, list[sa.Column[Any]]] = {
        "books": [sa.Column("warnings", sa.Text)],
        "runs": [_required("kind", sa.Text, "'tune'"), sa.Column("gain_state", sa.LargeBinary)],
        "setups": [
            sa.Column("pairs_out_share", sa.Double),
            sa.Column("pairs_out_cap", sa.BigInteger),
            sa.Column("commits", sa.Text),
            sa.Column("warnings", sa.Text),
        ],
        "verifications": [
            _required("is_check", sa.Boolean, "false"),
            sa.Column("distinct_counts", sa.Text),
            _required("repeats_in_a_row", sa.BigInteger, "0"),
            sa.Column("disputed", sa.Text),
            sa.Column("main_account", sa.Text),
        ],
        "workers": [sa.Column("offer", sa.Text)],
        "contributions": [sa.Column("base_sha256", sa.Text)],
        "ledger": [sa.Column("pair_keys", sa.LargeBinary)],
        "history": [sa.Column("gain", sa.LargeBinary)],
        "engines": [_required("side", sa.Text, "'engine'")],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)


def _add_tables() -> None:
    op.create_table(
        "distinct_pairs",
        _key("run_id", ID),
        _key("verification_id", ID),
        _key("pair_key", sa.BigInteger),
        sa.PrimaryKeyConstraint("run_id", "verification_id", "pair_key", name=op.f("pk_distinct_pairs")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "fault_records",
        *(_required(name, ID) for name in ("id", "run_id", "verification_id", "worker_id")),
        _required("k", sa.BigInteger),
        _required("at", sa.Double),
        *(_required(name, sa.Text) for name in ("reason", "detail", "opening", "record")),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_fault_records_run_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_fault_records")),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_fault_records_run_id", "fault_records", ["run_id"])
    op.create_table(
        "gain_models",
        _key("run_id", ID),
        _required("evidence", sa.LargeBinary),
        _required("fit", sa.LargeBinary),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_gain_models_run_id")),
        sa.PrimaryKeyConstraint("run_id", name=op.f("pk_gain_models")),
    )
    op.create_table(
        "notices",
        _key("run_id", ID),
        _key("address", sa.Text),
        _required("occasion", sa.Text),
        sa.Column("due_at", sa.Double),
        _required("attempts", sa.Integer),
        sa.PrimaryKeyConstraint("run_id", "address", name=op.f("pk_notices")),
    )


def _count_distinct_pairs(db: sa.Connection) -> None:
    """A verification without a clock that outran its book counted repeats. Equal scores from one opening are one."""
    outran = sa.text(
        "SELECT v.id, v.run_id, v.request, s.settings, b.positions FROM verifications v"
        " JOIN setups s ON s.run_id = v.run_id JOIN books b ON b.id = s.book_id WHERE v.next_k > b.positions"
    )
    entries = sa.text("SELECT results FROM ledger WHERE run_id = :run_id AND verification_id = :id")
    for row in db.execute(outran).all():
        if "tc" in (json.loads(row.request).get("limit") or json.loads(row.settings)["limit"]):
            continue
        distinct = set()
        for results in db.scalars(entries, {"run_id": row.run_id, "id": row.id}):
            for start in range(0, len(results), 8):  # k, two scores in half points, and two faults
                k = int.from_bytes(results[start : start + 4], "little")
                distinct.add((k % row.positions, *bytes(results[start + 4 : start + 6])))
        pentanomial = [sum(first + second == total for _, first, second in distinct) for total in range(5)]
        draws = sum((first, second).count(1) for _, first, second in distinct)
        counts = json.dumps([pentanomial, draws, []])
        db.execute(
            sa.text("UPDATE verifications SET distinct_counts = :counts WHERE id = :id"),
            {"counts": counts, "id": row.id},
        )
