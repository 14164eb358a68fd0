"""Tests of one engine against another, the estimated gain, repeated pairs, fault records, notices and large fleets."""

import json
from collections import defaultdict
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
    _add_fleet_schema()
    _leave_vectors_uncompressed()
    _pack_free_pairs(op.get_bind())
    _count_live_leases(op.get_bind())
    _sum_playing_matches(op.get_bind())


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


def _add_fleet_schema() -> None:
    op.add_column("runs", _required("workers_out", sa.Integer, "0"))
    op.add_column("runs", _required("audit_epoch", sa.Integer, "0"))
    op.add_column("runs", sa.Column("audit_leaders", sa.Text))
    op.drop_column("contributions", "cleared_at_pairs")
    op.add_column("contributions", _required("audit_epoch", sa.Integer, "0"))
    op.add_column("contributions", sa.Column("totals", sa.LargeBinary))
    op.add_column("leases", _required("redated", sa.Boolean, "false"))
    op.drop_index("ix_leases_live", "leases")
    for table, name, where, columns in (
        ("leases", "by_age", "held + 1 > 1", ["verification_id", "created_at"]),
        ("leases", "by_silence", "held + 2 > 2", ["verification_id", "reported_at"]),
        ("leases", "by_expiry", "held > 0", ["expires_at"]),
        ("leases", "by_worker", "held + 3 > 3", ["worker_id"]),
        ("leases", "on_trial", "held + 4 > 4 AND on_trial", ["verification_id", "created_at"]),
        ("contributions", "flagged", "flag IS NOT NULL", []),
        ("contributions", "left", "left_because IS NOT NULL", []),
    ):
        rows = sa.text(where)
        op.create_index(f"ix_{table}_{name}", table, ["run_id", *columns], sqlite_where=rows, postgresql_where=rows)

    def add_table(name: str, keys: dict[str, Any], *columns: sa.Column[Any], narrow: bool = True) -> None:
        keys = {"run_id": ID, **keys}
        primary_key = sa.PrimaryKeyConstraint(*keys, name=op.f(f"pk_{name}"))
        op.create_table(name, *map(_key, keys, keys.values()), *columns, primary_key, sqlite_with_rowid=not narrow)

    add_table("free_pair_blocks", {"verification_id": ID, "block": sa.BigInteger}, _required("bits", sa.LargeBinary))
    add_table("reissued_pairs", {"verification_id": ID, "k": sa.BigInteger}, _required("lease_id", ID))
    add_table("trial_pairs", {"account_id": ID, "worker_id": ID}, _required("pairs", sa.BigInteger))
    add_table(
        "match_sums",
        {"verification_id": ID, "worker_id": ID},
        _required("account_id", ID),
        *(_required(name, sa.BigInteger) for name in ("played", "pairs", "faults", "level", "squares", "lead")),
    )
    add_table(
        "account_audits",
        {"account_id": ID},
        sa.Column("flag", sa.Text),
        _required("excused", sa.Boolean),
        _required("audit_epoch", sa.Integer),
        sa.Column("totals", sa.LargeBinary),
        sa.Column("conduct", sa.LargeBinary),
        narrow=False,
    )


def _leave_vectors_uncompressed() -> None:
    """They change with every report, and hardly compress."""
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE account_audits SET (toast_tuple_target = 8160)")
        for table, columns in (
            ("runs", ("gain_state",)),
            ("contributions", ("totals",)),
            ("account_audits", ("totals", "conduct")),
            ("gain_models", ("evidence", "fit")),
        ):
            for column in columns:
                op.execute(f'ALTER TABLE {table} ALTER "{column}" SET STORAGE EXTERNAL')


def _insert(db: sa.Connection, table: str, rows: list[tuple[Any, ...]]) -> None:
    """Each row has a value for every column, in order."""
    if rows:
        places = ", ".join(f":c{index}" for index in range(len(rows[0])))
        values = [{f"c{index}": value for index, value in enumerate(row)} for row in rows]
        db.execute(sa.text(f"INSERT INTO {table} VALUES ({places})"), values)


def _pack_free_pairs(db: sa.Connection) -> None:
    blocks: defaultdict[tuple[int, int, int], int] = defaultdict(int)
    for run_id, verification_id, k in db.execute(sa.text("SELECT run_id, verification_id, k FROM free_pairs")):
        blocks[run_id, verification_id, k // 1024] |= 1 << k % 1024
    _insert(db, "free_pair_blocks", [(*key, bits.to_bytes(128, "little")) for key, bits in blocks.items()])
    op.drop_table("free_pairs")


def _count_live_leases(db: sa.Connection) -> None:
    """Any pair that is out may have been leased before, so all of them are noted as reissued."""
    live = db.execute(sa.text("SELECT run_id, verification_id, id, slots, packed_ks FROM leases WHERE held > 0")).all()
    held = [
        (run_id, verification_id, int.from_bytes(ks[4 * index : 4 * index + 4], "little"), lease_id)
        for run_id, verification_id, lease_id, slots, ks in live
        for index, slot in enumerate(bytes(slots))
        if slot == 0
    ]
    _insert(db, "reissued_pairs", held)
    on_trial = "sum(held) FROM leases WHERE held > 0 AND on_trial GROUP BY run_id, account_id"
    for statement in (
        f"INSERT INTO trial_pairs SELECT run_id, account_id, worker_id, {on_trial}, worker_id",
        f"INSERT INTO trial_pairs SELECT run_id, account_id, 0, {on_trial}",
        "UPDATE runs SET workers_out ="
        " (SELECT count(DISTINCT worker_id) FROM leases WHERE run_id = runs.id AND held > 0)",
        # A clock that stepped back could leave these negative.
        "UPDATE runs SET turnaround = NULL WHERE turnaround < 0",
        "UPDATE verifications SET turnaround = NULL WHERE turnaround < 0",
    ):
        db.execute(sa.text(statement))


def _sum_playing_matches(db: sa.Connection) -> None:
    entries = sa.text(
        "SELECT v.run_id, v.id, w.id, w.account_id, l.results FROM verifications v"
        " JOIN ledger l ON l.run_id = v.run_id AND l.report > v.after_report AND l.verification_id = v.id"
        " JOIN workers w ON w.id = l.worker_id WHERE v.status = 'playing'"
    )
    sums: dict[tuple[int, ...], list[int]] = {}
    for *key, results in db.execute(entries):
        for start in range(4, len(results), 8):
            first, second, *faults = bytes(results[start : start + 4])
            lead = first + second - 2
            pair = (1, 1, sum(map(bool, faults)), lead == 0, lead**2, lead)
            sums[tuple(key)] = [total + more for total, more in zip(sums.get(tuple(key), [0] * 6), pair, strict=True)]
    _insert(db, "match_sums", [(*key, *totals) for key, totals in sums.items()])
