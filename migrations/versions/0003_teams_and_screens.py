"""Adds what teams need, and corrects the logs of SPRTs that revision 0002 recounted."""

import json
import time

import sqlalchemy as sa
from alembic import op

from thetatune.protocol.library import listed_names, name_by_hash
from thetatune.stats.sprt import Sprt

revision = "0003"
down_revision = "0002"

ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    # Release 0.1.0 had one limit on the pairs out for every algorithm, and didn't store it.
    op.execute("UPDATE setups SET pairs_out_share = 0.05, pairs_out_cap = 1500 WHERE pairs_out_cap IS NULL")
    _log_recounts(op.get_bind())
    _add_pace()
    _add_kept_games()
    _add_approval_and_stages()
    _add_book_names(op.get_bind())
    _add_networks(op.get_bind())


def _log_recounts(db: sa.Connection) -> None:
    """Revision 0002 took repeated pairs out of finished SPRTs, and left their old decisions in the log."""
    recounted = sa.text(
        "SELECT run_id, request, pairs_done, counts, distinct_counts FROM verifications"
        " WHERE status = 'finished' AND distinct_counts IS NOT NULL ORDER BY id"
    )
    logged = sa.text("SELECT 1 FROM events WHERE run_id = :run_id AND text LIKE :text")
    add = sa.text("INSERT INTO events (run_id, at, kind, text) VALUES (:run_id, :at, 'verification recounted', :text)")
    for row in db.execute(recounted).all():
        if not (spec := json.loads(row.request).get("sprt")):
            continue
        test, played, distinct = Sprt(**spec), json.loads(row.counts)[0], json.loads(row.distinct_counts)[0]
        old, new = (test.decision(test.llr(counts), sum(counts)) for counts in (played, distinct))
        # Later releases name the limit after the interval, so only an entry of release 0.1.0 has this form.
        entry = f"Verification finished after {row.pairs_done:,} pairs: %), and the SPRT accepts {old}."
        if old != new and db.scalar(logged, {"run_id": row.run_id, "text": entry}):
            text = (
                f"Correction: the SPRT that finished after {row.pairs_done:,} pairs "
                f"{f'accepts {new}' if new else 'is undecided'}. Release 0.1.0 took it for {old}, because it counted "
                f"{sum(played) - sum(distinct):,} pairs that repeated earlier ones. "
                "The upgrade recounted it without them."
            )
            db.execute(add, {"run_id": row.run_id, "at": time.time(), "text": text})


def _add_approval_and_stages() -> None:
    op.add_column("accounts", sa.Column("maintainer", sa.Boolean, nullable=False, server_default=sa.text("false")))
    op.add_column("runs", sa.Column("unapproved", ID))
    op.add_column("runs", sa.Column("approved_by", sa.Text))
    op.add_column("runs", sa.Column("previous_run", ID))
    op.add_column("runs", sa.Column("next_run", ID))
    op.add_column("setups", sa.Column("stages", sa.Text))


def _add_pace() -> None:
    op.create_table(
        "paces",
        sa.Column("process", sa.Text, nullable=False),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
        sa.Column("workers", sa.Integer, nullable=False),
        sa.Column("unpaced_rate", sa.Double, nullable=False),
        sa.Column("recovering_until", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("process", name="pk_paces"),
    )
    op.add_column("runs", sa.Column("pair_seconds", sa.Double))
    op.add_column("runs", sa.Column("limited_until", sa.Double))
    op.add_column("leases", sa.Column("seconds", sa.Double, nullable=False, server_default=sa.text("0")))
    op.add_column("workers", sa.Column("present_until", sa.Double, nullable=False, server_default=sa.text("0")))
    op.execute("UPDATE workers SET present_until = last_seen + 180")
    op.create_index("ix_workers_present", "workers", ["present_until", "account_id"])
    op.create_index("ix_workers_last_seen", "workers", ["last_seen"])
    op.create_index("ix_contributions_worker_id", "contributions", ["worker_id"])


def _add_kept_games() -> None:
    op.create_table(
        "kept_games",
        sa.Column("run_id", ID, sa.ForeignKey("runs.id"), primary_key=True, autoincrement=False),
        sa.Column("lease_id", ID, primary_key=True, autoincrement=False),
        sa.Column("k", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("scores", sa.Integer, nullable=False),
        sa.Column("games", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "kept_game_totals",
        sa.Column("run_id", ID, sa.ForeignKey("runs.id"), primary_key=True, autoincrement=False),
        sa.Column("bytes", sa.BigInteger, nullable=False),
        sa.Column("missing", sa.Text),
    )


def _add_book_names(db: sa.Connection) -> None:
    """Books could share a name. The first keeps it, and the others get a piece of their hash added."""
    names = op.create_table(
        "book_names",
        sa.Column("id", ID, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("sha256", sa.Text, nullable=False),
        sa.Column("account_id", ID, sa.ForeignKey("accounts.id")),
        sa.Column("added_at", sa.Double),
        sa.UniqueConstraint("name"),
    )
    meanings: dict[str, str] = {}
    uploaded = sa.text("SELECT id, name, sha256 FROM books WHERE name NOT LIKE 'built-in (%' ORDER BY id")
    for book in db.execute(uploaded).all():
        free = (n for n in listed_names(book.name, book.sha256) if meanings.setdefault(n, book.sha256) == book.sha256)
        db.execute(sa.text("UPDATE books SET name = :name WHERE id = :id"), {"name": next(free), "id": book.id})
    for name, sha256 in meanings.items():
        db.execute(names.insert().values(name=name, sha256=sha256))


def _add_networks(db: sa.Connection) -> None:
    """The networks of earlier runs join their engines' libraries, named by their hashes."""
    networks = op.create_table(
        "networks",
        sa.Column("id", ID, primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("engine", "name", "file_name", "sha256")),
        sa.Column("account_id", ID, sa.ForeignKey("accounts.id"), nullable=False),
        sa.Column("added_at", sa.Double, nullable=False),
        sa.Column("default_place", sa.Integer),
        sa.Column("deleted", sa.Boolean, nullable=False),
        sa.UniqueConstraint("engine", "name"),
    )
    uses = op.create_table(
        "run_networks",
        sa.Column("run_id", ID, sa.ForeignKey("runs.id"), primary_key=True, autoincrement=False),
        sa.Column("side", sa.Text, primary_key=True),
        sa.Column("place", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("network_id", ID, sa.ForeignKey("networks.id"), nullable=False),
        sa.Column("by_default", sa.Boolean, nullable=False),
    )
    ids: dict[tuple[str, str], int] = {}
    runs = sa.text("SELECT id, owner_id, created_at, settings FROM runs JOIN setups ON run_id = id ORDER BY id")
    for run in db.execute(runs).all():
        for side, engine in json.loads(run.settings).items():
            if side not in ("engine", "base") or not (sha256 := ((engine or {}).get("git") or {}).get("network")):
                continue
            if (key := (engine["name"], sha256)) not in ids:
                name = name_by_hash(sha256)
                row = {"engine": engine["name"], "name": name, "file_name": name, "sha256": sha256, "deleted": False}
                added = networks.insert().values(**row, account_id=run.owner_id, added_at=run.created_at)
                ids[key] = db.execute(added.returning(networks.c.id)).scalar_one()
            db.execute(uses.insert().values(run_id=run.id, side=side, place=0, network_id=ids[key], by_default=False))
