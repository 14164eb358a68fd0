"""Runs as the API and the dashboard show them. Only `replay` reads the ledger."""

import time
from collections.abc import Sequence

from sqlalchemy import Connection, func, select

from thetatune.outcomes import Judgement, outcome_of_test, outcome_of_tune
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import EngineSeen, Replay, RunList, RunSummary, RunView, VerificationView
from thetatune_server import requirements
from thetatune_server.matches import match_counts, verifications
from thetatune_server.queries.advice import run_advice
from thetatune_server.queries.flagged_workers import flagged_workers
from thetatune_server.queries.json_lists import dump_json_list
from thetatune_server.queries.parameter_state import parameter_state
from thetatune_server.queries.stuck_runs import why_stuck
from thetatune_server.runs import gain, ledger, open_pairs
from thetatune_server.runs.config import config_of
from thetatune_server.runs.run import Run, read_run
from thetatune_server.storage.schema import accounts, engines, runs


def summarise(db: Connection, run: Run) -> RunSummary:
    config, now, status = config_of(db, run), time.time(), RunStatus(run.status)
    workers, out = open_pairs.in_flight(db, run, verifications.playing(db, run), now)
    unattended = not workers and abs(now - run.recent_at) > requirements.BETWEEN_LEASES_SECONDS
    pace = run.pairs_per_second(now) if status.playing and not unattended else 0.0
    latest = verifications.latest(db, run.id)
    played = latest if latest and run.is_test else run
    test_method = "sprt" if config.settings.sprt else "match"
    judgement = _judgement(db, run) if status.ended else Judgement()
    return RunSummary.model_validate(
        {
            **{field: getattr(run, field) for field in _RUN_FIELDS},
            "algorithm": test_method if run.is_test else config.settings.algorithm,
            "pairs": played.pairs,
            "pairs_done": played.pairs_done,
            "pairs_out": out,
            "faults": run.tally.faults + verifications.faults(db, run.id),
            "verification": latest and latest.view(config),
            "owner": db.scalar(select(accounts.c.name).where(accounts.c.id == run.owner_id)),
            "engine": config.settings.engine,
            "limit": config.settings.limit,
            "parameter_count": config.parameter_count,
            "games_per_minute": 120 * pace,
            "seconds_left": left / pace if pace and (left := _pairs_left(db, run)) else None,
            "workers": workers,
            "variant": config.settings.variant,
            "base": config.settings.base,
            "commits": config.commits,
            "gain": gain.gain_view(run.gain_state),
            "stuck": why_stuck(db, run, now) if status.playing and not workers and not pace else None,
            "outcome": judgement.outcome,
            "outcome_reason": judgement.reason,
        }
    )


_RUN_FIELDS = (
    *("id", "name", "status", "error", "kind", "priority", "weight"),
    *("archived", "forked_from", "created_at", "ended_at"),
)


def _judgement(db: Connection, run: Run) -> Judgement:
    status, matches = RunStatus(run.status), verification_views(db, run)
    flagged = any(match.sprt for match in matches) and flagged_workers(db, run, matches) is not None
    if run.is_test:
        return outcome_of_test(status, matches[0], flagged)
    return outcome_of_tune(status, run.pairs_done, config_of(db, run).settings.sprt is not None, matches, flagged)


def _pairs_left(db: Connection, run: Run) -> int:
    """The pairs still to be played. An SPRT's are an estimate, and are left out until there is one."""
    settings = config_of(db, run).settings
    left = run.pairs - run.pairs_done + (0 if settings.sprt else settings.verify) if run.tuning else 0
    for match in verifications.playing(db, run):
        at_most, test = match.pairs - match.pairs_done, match.record.sprt
        left += min(at_most, test.pairs_left or 0) if test else at_most
    return left


def summary(db: Connection, run_id: int) -> RunSummary:
    return summarise(db, read_run(db, run_id))


def engines_seen(db: Connection, run_id: int) -> list[EngineSeen]:
    query = engines.select().where(engines.c.run_id == run_id).order_by(engines.c.at)
    return [EngineSeen(**row) for row in db.execute(query).mappings()]


def verification_views(db: Connection, run: Run) -> list[VerificationView]:
    config = config_of(db, run)
    return [verification.view(config) for verification in verifications.of_run(db, run.id)]


def view_json(db: Connection, run_id: int) -> bytes:
    """A `RunView`."""
    run = read_run(db, run_id)
    settings, run_summary, matches = config_of(db, run).settings, summarise(db, run), verification_views(db, run)
    state = None if run.is_test else parameter_state(db, run)
    check = verifications.check_of(db, run_id) if settings.check_share else None
    present = {field: getattr(run_summary, field) for field in ("name", "pairs", "priority", "weight")}
    view = RunView(
        **dict(run_summary),
        params=[],
        settings=settings.model_copy(update=present),
        results=MatchRecord.of(run.tally),
        verifications=matches,
        engines=engines_seen(db, run_id),
        advice=run_advice(db, run, run_summary, state, matches),
        check=check.record if check else None,
    )
    params = state.parameters(range(view.parameter_count)) if state else ()
    return dump_json_list(params, view.model_dump_json(exclude={"params"}).encode()[:-1] + b',"params":', b"}")


def replay(db: Connection, run_id: int) -> Replay:
    run = read_run(db, run_id)
    return match_counts.replay_test(db, run) if run.is_test else ledger.replay(db, run_id)


def list_runs(
    db: Connection,
    search: str = "",
    statuses: Sequence[RunStatus] = (),
    archived: bool = False,
    offset: int = 0,
    limit: int = 50,
    owner: str | None = None,
    kind: requirements.KindFilter | None = "all",
) -> RunList:
    """Runs that haven't ended come first, then the newest. `search` looks in names and owners."""
    query = select(runs.c.id).join(accounts).where(runs.c.archived == archived, requirements.of_kind(db, kind))
    if search:
        query = query.where(
            runs.c.name.icontains(search, autoescape=True) | accounts.c.name.icontains(search, autoescape=True)
        )
    if statuses:
        query = query.where(runs.c.status.in_(statuses))
    if owner:
        query = query.where(accounts.c.name_key == owner.lower())
    total = db.scalar(select(func.count()).select_from(query.subquery())) or 0
    page = query.order_by(runs.c.ended_at.is_not(None), runs.c.id.desc()).offset(offset).limit(limit)
    return RunList(runs=[summary(db, run_id) for run_id in db.scalars(page).all()], total=total)
