"""Gathers what a run's page shows. Nothing here reads the ledger, or more than a page of any list."""

from collections import Counter
from typing import Any

from sqlalchemy import Connection

from thetatune.protocol.records import MatchRecord
from thetatune_server.access.callers import Caller
from thetatune_server.controls import purges
from thetatune_server.dashboard.panels import headlines
from thetatune_server.dashboard.panels.parameter_table import VERDICTS, TableQuery, parameter_table
from thetatune_server.runs import contributions, events, verifications
from thetatune_server.runs.config import config_of
from thetatune_server.runs.run import read_run
from thetatune_server.views import run_views

WORKERS_SHOWN = 10
EVENTS_SHOWN = 8


def run_panels(db: Connection, run_id: int, caller: Caller | None, query: TableQuery) -> dict[str, Any]:
    run = read_run(db, run_id)
    summary, reading, settings = run_views.summarise(db, run), run_views.reading(db, run), config_of(db, run).settings
    matches = [match.view(settings.limit) for match in verifications.of_run(db, run_id)] if summary.verification else []
    verification = headlines.featured(matches)
    workers = contributions.list_contributions(db, run_id, 0, WORKERS_SHOWN)
    verdicts = Counter(reading.assessment.verdicts)
    return {
        "run": summary,
        "settings": settings,
        "manages": bool(caller and caller.manages(run.owner_id)),
        "convergence": headlines.convergence(summary, verdicts),
        "verdicts": {verdict: verdicts[verdict] for verdict in VERDICTS if verdicts[verdict]},
        "verification": verification,
        "verifications": matches,
        "finding": headlines.finding,
        "steps": headlines.next_steps(summary, reading.advice, verification, workers),
        "table": parameter_table(reading, query),
        "results": MatchRecord.of(run.tally),
        "workers": workers,
        "players": run.players,
        "engines": run_views.engines_seen(db, run_id),
        "purges": purges.list_purges(db, run_id),
        "events": events.latest(db, run_id, EVENTS_SHOWN)[::-1],
    }
