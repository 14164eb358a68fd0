"""Requests that share a batch have the same effects as when they come one by one."""

import asyncio
import random

import pytest
from sqlalchemy import select

from tests.serving import worker_offer
from thetatune.protocol.accounts import Role
from thetatune.protocol.leases import LeaseRequest, Report
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Invalid
from thetatune_server.leasing import grants, lease_actions, results
from thetatune_server.leasing.pace import Pace
from thetatune_server.storage import schema
from thetatune_server.storage.database import Database

TIMED = {"id", "run_id", "created_at", "ended_at", "turnaround", "next_expiry", "turn_start", "turn_end"}
TIMED |= {"pair_seconds", "limited_until"}


async def play(store, run_id, together):
    """Rounds of leases and reports, some of them bad or repeated, until the tune and its verification are over."""
    draw, names, held, replies = random.Random(1), iter(range(10**6)), [], []
    ids = await store.read(lambda db: dict(db.execute(select(schema.accounts.c.name, schema.accounts.c.id)).all()))

    def ask():
        account = draw.choice(["honest", "honest", "liar"])
        worker = worker_offer(f"{run_id}-{next(names) % 40}")
        request = LeaseRequest(worker=worker, pairs=draw.randint(1, 4), run_id=run_id)
        return grants.lease, Caller(ids[account], account, Role.VOLUNTEER), request, Pace(600), {}, set()

    def finish(caller, lease):
        if (luck := draw.random()) < 0.1:
            return [(lease_actions.release, caller, lease["id"])]
        games = [(1, 1)] if caller.name == "liar" else [(1, 0.5), (0.5, 0.5), (0.5, 0)]
        good = Report(results=[{"id": pair["id"], "games": draw.choice(games)} for pair in lease["pairs"]])
        bad = Report(results=[{"id": 0, "games": (1, 0)}])
        reports = [bad, good, good] if luck < 0.2 else [good]
        return [(results.report, caller, lease["id"], report, 600) for report in reports]

    async def outcome(job):
        try:
            return await store.write_batched(*job)
        except Invalid:
            return None

    for _ in range(25):
        jobs = [job for lease in held for job in finish(*lease)] + [ask() for _ in range(12)]
        draw.shuffle(jobs)
        done = await asyncio.gather(*map(outcome, jobs)) if together else [await outcome(job) for job in jobs]
        held = [(job[1], reply) for job, reply in zip(jobs, done, strict=True) if isinstance(reply, dict)]
        replies += [[pair["k"] for pair in lease["pairs"]] for _, lease in held]
        replies += [getattr(reply, "counted", None) for reply in done]
    return replies


def stored(db, run_id):
    run = db.execute(schema.runs.select().where(schema.runs.c.id == run_id)).mappings().one()
    audits, trial = schema.account_audits.c, schema.trial_pairs.c
    accounts = select(audits.flag, audits.excused, audits.totals, audits.conduct).order_by(audits.account_id)
    on_trial = select(trial.pairs).order_by(trial.account_id, trial.worker_id)
    return (
        {
            name: value
            for name, value in run.items()
            if name not in TIMED and not name.startswith(("recent", "audit_l"))
        },
        db.execute(accounts.where(audits.run_id == run_id)).all(),
        db.scalars(on_trial.where(trial.run_id == run_id)).all(),
    )


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["spsa", "adaptive"])
def test_a_run_played_in_batches_ends_as_one_played_request_by_request(api, database_url, monkeypatch, algorithm):
    monkeypatch.setattr("thetatune_server.storage.job_queue.STALL_SECONDS", 60)  # or batches could overtake
    monkeypatch.setattr("thetatune_server.leasing.expiry.MIN_OVERDUE_SECONDS", 600)
    for name in ("honest", "liar"):
        api.account(name)
    store, ends = Database(database_url), []
    for together in (False, True):
        run = api.launch(pairs=300, verify=20, algorithm=algorithm)
        replies = asyncio.run(play(store, run["id"], together))
        ends.append((replies, *asyncio.run(store.read(stored, run["id"]))))
        api.assert_replays(run)
    store.close()
    assert ends[0] == ends[1]
    _, run, accounts, _ = ends[1]
    assert run["status"] == "finished"
    assert [bool(account.flag) for account in accounts] == [False, True]
