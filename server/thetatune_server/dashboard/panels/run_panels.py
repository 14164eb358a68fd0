"""Gathers what every run's page shows. Nothing here reads the ledger, or more than a page of any list."""

from typing import Any

from sqlalchemy import Connection

from thetatune.protocol.views import ContributionView
from thetatune_server.access.callers import Caller
from thetatune_server.kinds.base import Kind
from thetatune_server.queries import run_views
from thetatune_server.queries.advice import run_advice
from thetatune_server.queries.faults import kept_faults
from thetatune_server.queries.review import review
from thetatune_server.run_actions import purges
from thetatune_server.runs import contributions, events, kept_games
from thetatune_server.runs.run import Run
from thetatune_server.storage.cache import FleetCache

WORKERS_SHOWN = 10
EVENTS_SHOWN = 8

_leading_workers: FleetCache[list[ContributionView]] = FleetCache(256)


def run_panels(kind: Kind[Any], caller: Caller | None) -> dict[str, Any]:
    db, run, summary = kind.db, kind.run, run_views.summarise(kind)
    matches = run_views.verification_views(kind) if summary.verification else []
    engines, purged = run_views.engines_seen(db, run.id), purges.list_purges(db, run.id)
    latest = events.latest(db, run.id, EVENTS_SHOWN)
    return {
        "run": summary,
        "settings": kind.settings,
        "exports": kind.EXPORTS,
        "advice": run_advice(kind, summary, matches),
        "manages": bool(caller and caller.manages(run.owner_id)),
        "controls": bool(caller and caller.controls(run.owner_id)),
        "review": review(kind, summary),
        "stages": run_views.stages_of(db, summary),
        "planned_stages": kind.config.stages,
        "verifications": matches,
        "kept_games": kept_games.view(db, run.id) if kind.settings.keep_games else None,
        "faults": kept_faults(db, run.id) if summary.faults else [],
        "workers": _workers(db, run, latest[-1].id),
        "players": run.players,
        "engines": engines,
        "several_binaries": len(engines) > len({engine.side for engine in engines}),
        "purges": purged,
        "purge_changes": sum(1 if purge.restored is None else 2 for purge in purged),  # charts reload when it changes
        "events": latest[::-1],
    }


def _workers(db: Connection, run: Run, last_event: int) -> list[ContributionView]:
    """A flag or a purge logs an event, and so shows at once."""
    key = (run.id, run.created_at, last_event)
    return _leading_workers.get(
        key, run.players, lambda: contributions.list_contributions(db, run.id, 0, WORKERS_SHOWN)
    )
