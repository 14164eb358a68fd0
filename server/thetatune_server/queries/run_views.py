"""Runs as the API and the dashboard show them. A summary or a view reads nothing of the ledger."""

import time
from collections.abc import Iterable, Sequence
from io import BytesIO
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel
from sqlalchemy import Connection, func, select

from thetatune.protocol.launch import RunSettings
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.run_state import Outcome, RunKind, RunStatus
from thetatune.protocol.views import CheckPoint, EngineSeen, Replay, RunList, RunSummary, RunView, VerificationView
from thetatune_server import old_releases
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.base import Kind
from thetatune_server.kinds.judgement import flagged_workers, judge
from thetatune_server.queries.advice import run_advice, why_no_next_stage, why_stuck
from thetatune_server.queries.review import review
from thetatune_server.runs import kept_games, open_pairs
from thetatune_server.runs.run import RUNS, read_run
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import accounts, engines, runs
from thetatune_server.uploads import books

KindFilter: TypeAlias = RunKind | Literal["all"]

BETWEEN_LEASES_SECONDS = 30  # a worker that hasn't come back by then has gone

_ENGINES = Prepared(engines.select().where(matches_param(engines.c.run_id)).order_by(engines.c.at))
_ACCOUNT_NAME = Prepared(select(accounts.c.name).where(matches_param(accounts.c.id)))


def summarise(kind: Kind[Any]) -> RunSummary:
    db, run, config, now = kind.db, kind.run, kind.config, time.time()
    status, played, matches = RunStatus(run.status), kind.main.progress, kind.matches()
    listed = [match for match in matches if match.LISTED]
    workers, out = open_pairs.in_flight(db, run, now)
    unattended = not workers and abs(now - run.recent_at) > BETWEEN_LEASES_SECONDS
    pace = run.pairs_per_second(now) if status.playing and not unattended else 0.0
    has_played = pace or (run.recent_seconds and not unattended)  # after a build, a first result gives no pace
    flagged = flagged_workers(kind) is not None
    if (judgement := judge(kind, flagged)).outcome is Outcome.PASSED:
        stuck = why_no_next_stage(kind)
    else:
        stuck = why_stuck(kind, now) if status.playing and not workers and not has_played else None
    return RunSummary.model_validate(
        {
            **{field: getattr(run, field) for field in _RUN_FIELDS},
            "pairs": played.pairs,
            "pairs_done": played.pairs_done,
            "pairs_out": out,
            "faults": run.tally.faults + sum(match.progress.tally.faults for match in matches),
            "verification": listed[-1].view() if listed else None,
            "owner": _ACCOUNT_NAME.all(db, id=run.owner_id)[0][0],
            "engine": config.settings.engine,
            "limit": config.settings.limit,
            "parameter_count": config.parameter_count,
            "games_per_minute": 120 * pace,
            "seconds_left": left / pace if pace and (left := kind.pairs_left()) else None,
            "workers": workers,
            "variant": config.settings.variant,
            "commits": config.commits,
            "networks": config.networks,
            "stuck": stuck,
            "outcome": judgement.outcome,
            "outcome_reason": judgement.reason,
            "flagged": flagged,
            **kind.summary_fields(),
        }
    )


_RUN_FIELDS = (
    *("id", "name", "status", "error", "kind", "priority", "weight"),
    *("archived", "forked_from", "created_at", "ended_at"),
    *("previous_run", "next_run", "awaits_approval", "approved_by"),
)


def summary(db: Connection, run_id: int) -> RunSummary:
    return summarise(kind_of(db, read_run(db, run_id)))


def stages_of(db: Connection, own: RunSummary) -> list[RunSummary]:
    """All the stages that have been launched, in order, as far as one that was deleted. Empty if it is alone."""
    stages = [own]
    while (earlier := stages[0].previous_run) and (run := RUNS.get(db, id=earlier)):
        stages.insert(0, summarise(kind_of(db, run)))
    while (later := stages[-1].next_run) and (run := RUNS.get(db, id=later)):
        stages.append(summarise(kind_of(db, run)))
    return stages if len(stages) > 1 else []


def engines_seen(db: Connection, run_id: int) -> list[EngineSeen]:
    return [EngineSeen(**row) for row in _ENGINES.mappings(db, run_id=run_id)]


def verification_views(kind: Kind[Any]) -> list[VerificationView]:
    return [match.view() for match in kind.listed_matches()]


def view_json(db: Connection, run_id: int) -> bytes:
    """A `RunView`."""
    kind = kind_of(db, read_run(db, run_id))
    run_summary, matches = summarise(kind), verification_views(kind)
    present = {field: getattr(run_summary, field) for field in ("name", "pairs", "priority", "weight")}
    view = RunView(
        **dict(run_summary),
        **kind.view_fields(),
        check=check.progress.record if (check := kind.check) else None,
        params=[],
        settings=RunSettings.of(kind.settings, **present),
        results=MatchRecord.of(kind.run.tally),
        verifications=matches,
        engines=engines_seen(db, run_id),
        kept_games=kept_games.view(db, run_id) if kind.settings.keep_games else None,
        book_name=books.view(db, kind.config.book.sha256, kind.config.book.variant).name
        if kind.settings.book
        else None,
        advice=run_advice(kind, run_summary, matches),
        stages=stages_of(db, run_summary),
        then=list(kind.config.stages),
        review=review(kind, run_summary),
    )
    start = view.model_dump_json(exclude={"params"}).encode()[:-1] + b',"params":'
    return dump_json_list(kind.parameter_views(), start, b"}")


def replay(db: Connection, run_id: int) -> Replay:
    return kind_of(db, read_run(db, run_id)).replay()


def trace(db: Connection, run_id: int, verification_id: int) -> list[MatchRecord]:
    return kind_of(db, read_run(db, run_id)).listed_match(verification_id).counts.trace()


def check_points(db: Connection, run_id: int) -> list[CheckPoint]:
    return check.points() if (check := kind_of(db, read_run(db, run_id)).check) else []


def list_runs(
    db: Connection,
    search: str = "",
    statuses: Sequence[RunStatus] = (),
    archived: bool = False,
    offset: int = 0,
    limit: int = 50,
    owner: str | None = None,
    kind: KindFilter | None = "all",
) -> RunList:
    """Runs that wait for approval come first, then others that haven't ended, then the newest.

    `search` looks in names and owners.
    """
    query = select(runs.c.id).join(accounts).where(runs.c.archived == archived)
    if kind != "all":
        query = query.where(runs.c.kind == kind if kind else old_releases.readable_by_first_release(db))
    if search:
        query = query.where(
            runs.c.name.icontains(search, autoescape=True) | accounts.c.name.icontains(search, autoescape=True)
        )
    if statuses:
        query = query.where(runs.c.status.in_(statuses))
    if owner:
        query = query.where(accounts.c.name_key == owner.lower())
    total = db.scalar(select(func.count()).select_from(query.subquery())) or 0
    order = (runs.c.unapproved.is_(None), runs.c.ended_at.is_not(None), runs.c.id.desc())
    page = query.order_by(*order).offset(offset).limit(limit)
    return RunList(runs=[summary(db, run_id) for run_id in db.scalars(page).all()], total=total)


def dump_json_list(models: Iterable[BaseModel], before: bytes = b"", after: bytes = b"") -> bytes:
    """Pass a generator, so that each model is freed once written: 100,000 parameters' models take 200 MB."""
    written = BytesIO()
    written.write(before + b"[")
    for index, model in enumerate(models):
        written.write(b"," * (index > 0) + model.model_dump_json().encode())
    written.write(b"]" + after)
    return written.getvalue()
