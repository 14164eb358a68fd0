"""Gathers the facts that a run's advice and outcome are made from. The rules are in `thetatune.advice`."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import orjson
from sqlalchemy import Connection, and_, func, or_, select

from thetatune.advice.builds import advise_on_builds, explain_force_push, lost_commit
from thetatune.advice.library import advise_on_draws, advise_on_winning_network, has_winning_network
from thetatune.advice.pairs_out import advise_on_pairs_out
from thetatune.advice.run import (
    Departure,
    Obstacle,
    advise_on_audit,
    advise_on_departure,
    advise_on_launch,
    advise_on_referee_failures,
    advise_on_run,
    advise_on_unplayed_run,
)
from thetatune.protocol.launch import RunSettings
from thetatune.protocol.leases import WorkerOffer
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, RunSummary, VerificationView
from thetatune_server import requirements
from thetatune_server.access.workers import count_known, full_name
from thetatune_server.kinds.base import Kind
from thetatune_server.kinds.judgement import flagged_workers
from thetatune_server.runs import kept_games
from thetatune_server.runs.config import config_of
from thetatune_server.runs.events import EventKind, latest_text
from thetatune_server.runs.run import Run
from thetatune_server.storage.cache import FleetCache
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import LIVE, accounts, contributions, leases, workers
from thetatune_server.uploads import networks


def run_advice(kind: Kind[Any], summary: RunSummary, verifications: Sequence[VerificationView]) -> list[Advice]:
    """The caller passes the views that it shows, so the advice agrees with them."""
    db, run, config, settings = kind.db, kind.run, kind.config, RunSettings.of(kind.settings)
    advice = list(advise_on_audit(flagged_workers(kind) if summary.flagged else None, verifications))
    on_result, others = kind.advice(summary, verifications)
    if summary.stuck and summary.status.ended:
        on_result = summary.stuck
    elif summary.stuck:
        advice.append(summary.stuck)
    elif summary.status.playing and (departure := last_departure(db, run)):
        advice.append(advise_on_departure(departure))
    if summary.status.playing and (run.limited_until or 0) > time.time():
        limited = next((playing for playing in kind.playing() if playing.is_near_limit), None)
        advice += [advise_on_pairs_out(limited.most_out, limited.IS_MATCH)] if limited else []
    advice += advise_on_builds(summary)
    advice += advise_on_launch(summary, settings, config.book.positions, config.warnings, verifications)
    if summary.engine.referee and not summary.error and (failure := latest_text(db, run.id, EventKind.REFEREE_FAILED)):
        advice.append(advise_on_referee_failures(failure))
    advice += advise_on_draws(summary, kind.main.progress.tally)
    if settings.keep_games and (missing := kept_games.view(db, run.id).missing):
        advice.append(Advice(kind=AdviceKind.GAMES_MISSING, text=f"Not all of its games are kept. {missing}"))
    if not config.stages and has_winning_network(summary) and not networks.deleted_of(db, run.id):
        advice += advise_on_winning_network(summary, networks.default(db, summary.engine.name))
    return advise_on_run(summary, on_result, [*advice, *others])


def why_no_next_stage(kind: Kind[Any]) -> Advice | None:
    """For a run that has passed. None if it has its next stage, or was to have none."""
    if not kind.config.stages or (run := kind.run).next_run is not None:
        return None
    if run.status == RunStatus.STOPPED:
        text = f"It was stopped, so its next stage wasn't launched. `run fork {run.id}` can take that step by hand."
        return Advice(kind=AdviceKind.STAGE_FAILED, text=text, urgent=True, action=AdviceAction.FORK)
    why = latest_text(kind.db, run.id, EventKind.STAGE_FAILED) or "Its next stage wasn't launched."
    text = f"{why} To try again, use `run resume {run.id}`."
    return Advice(kind=AdviceKind.STAGE_FAILED, text=text, urgent=True, action=AdviceAction.RESUME)


_MOST_OFFERS = 500
_LATEST_WORKERS = 200
_all_offers: FleetCache[list[WorkerOffer | None]] = FleetCache(64)


def why_stuck(kind: Kind[Any], now: float) -> Advice | None:
    """For a run that nobody is playing. None if it only waits its turn behind other runs."""
    db, run, config, obstacle, able = kind.db, kind.run, kind.config, None, False
    # The fewest that any of its pairs need: a verification may have a newer limit than its tune.
    features = min((playing.features for playing in kind.playing()), key=len, default=frozenset())
    for offer in _latest_offers_first(db, run, now):
        if offer is None:
            able = True
        elif missing := requirements.describe_missing(features, offer.features, f"the worker {offer.name}"):
            obstacle = Obstacle(missing, needs_upgrade=True)
        elif reason := requirements.why_unable(config, offer, f"the worker {offer.name}"):
            obstacle = obstacle or Obstacle(reason, needs_upgrade=False)
        else:
            able = True
        if able:
            break
    elsewhere = select(leases.c.id).where(LIVE, leases.c.expires_at > now).limit(1)
    if able and db.scalar(elsewhere) is not None:
        return None
    engines = config.settings.engines.values()
    return advise_on_unplayed_run(engines, last_departure(db, run), None if able else obstacle, able)


_LAST_DEPARTURE = Prepared(
    select(contributions.c.worker_id, contributions.c.left_because, func.count().over())
    .join(workers)
    .where(matches_param(contributions.c.run_id), contributions.c.left_because.is_not(None))
    .where(contributions.c.left_instance.is_not_distinct_from(workers.c.instance))
    .order_by(contributions.c.last_seen.desc(), contributions.c.worker_id.desc())
    .limit(1)
)


def last_departure(db: Connection, run: Run) -> Departure | None:
    """The latest worker to have left the run. One that has been restarted since may try again, and is left out."""
    row = next(iter(_LAST_DEPARTURE.all(db, run_id=run.id)), None)
    return Departure(full_name(db, row[0]), _force_push(db, run, row[1]) or row[1], row[2]) if row else None


def _force_push(db: Connection, run: Run, departure: str) -> str | None:
    """A worker can't tell a commit that has gone from one that was never pushed. The server knows if it was there."""
    config, lost = config_of(db, run), lost_commit(departure)
    for side, engine in config.settings.engines.items():
        label = config.commits.get(side)
        if lost and engine.git and engine.git.commit.startswith(lost) and (label or run.reports):
            return explain_force_push(run.id, side, engine.git.commit, label.ref if label else None)
    return None


def _latest_offers_first(db: Connection, run: Run, now: float) -> Iterator[WorkerOffer | None]:
    """In a large fleet, the latest workers nearly always show that a run only waits its turn."""
    if (known := count_known(db)) > _LATEST_WORKERS:
        latest = select(workers.c.present_until).order_by(workers.c.present_until.desc()).offset(_LATEST_WORKERS)
        yield from _offers(db, run, max(now, db.scalar(latest.limit(1)) or now))
    yield from _all_offers.get((run.id, run.created_at), known, lambda: _offers(db, run, now))


def _offers(db: Connection, run: Run, until: float) -> list[WorkerOffer | None]:
    """One for each kind of worker that is present `until` then, and isn't kept out of the run. None if unknown."""
    own = contributions.c
    left = and_(own.left_because.is_not(None), own.left_instance.is_not_distinct_from(workers.c.instance))
    kept_out = select(own.worker_id).where(own.run_id == run.id, own.worker_id == workers.c.id)
    query = select(workers.c.offer, func.min(workers.c.name)).join(accounts).group_by(workers.c.offer)
    query = query.where(workers.c.present_until > until, ~workers.c.blocked, ~accounts.c.blocked)
    query = query.where(~kept_out.where(or_(left, own.flag.is_not(None))).exists())
    return [
        WorkerOffer.model_construct(name=name, **orjson.loads(offer)) if offer else None
        for offer, name in db.execute(query.limit(_MOST_OFFERS))
    ]
