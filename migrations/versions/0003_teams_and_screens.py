"""Adds what teams need, and corrects the logs of SPRTs that revision 0002 recounted."""

import json
import time

import sqlalchemy as sa
from alembic import op

from thetatune.stats.sprt import Sprt

revision = "0003"
down_revision = "0002"

ID = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    # Release 0.1.0 had one limit on the pairs out for every algorithm, and didn't store it.
    op.execute("UPDATE setups SET pairs_out_share = 0.05, pairs_out_cap = 1500 WHERE pairs_out_cap IS NULL")
    _log_recounts(op.get_bind())
    _add_pace()
    _add_approval_and_stages()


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
