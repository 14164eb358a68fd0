"""Gathers what a run's page shows. Nothing here reads the ledger, or more than a page of any list."""

from collections import Counter
from typing import Any

from sqlalchemy import Connection

from thetatune.advice.verification import current_verification
from thetatune.protocol.records import MatchRecord
from thetatune_server.access.callers import Caller
from thetatune_server.controls import purges
from thetatune_server.dashboard.panels.convergence import convergence
from thetatune_server.dashboard.panels.parameter_table import VERDICTS, TableQuery, parameter_table
from thetatune_server.runs import contributions, events
from thetatune_server.runs.config import config_of
from thetatune_server.runs.run import read_run
from thetatune_server.views import run_views
from thetatune_server.views.advice import run_advice
from thetatune_server.views.parameter_state import parameter_state

WORKERS_SHOWN = 10
EVENTS_SHOWN = 8


def run_panels(db: Connection, run_id: int, caller: Caller | None, query: TableQuery) -> dict[str, Any]:
    run = read_run(db, run_id)
    summary, state = run_views.summarise(db, run), parameter_state(db, run)
    matches = run_views.verification_views(db, run) if summary.verification else []
    workers = contributions.list_contributions(db, run_id, 0, WORKERS_SHOWN)
    verdicts = Counter(state.assessment.verdicts)
    return {
        "run": summary,
        "settings": config_of(db, run).settings,
        "manages": bool(caller and caller.manages(run.owner_id)),
        "convergence": convergence(summary, verdicts),
        "verdicts": {verdict: verdicts[verdict] for verdict in VERDICTS if verdicts[verdict]},
        "verification": current_verification(matches),
        "verifications": matches,
        "advice": run_advice(db, run, summary, state, matches),
        "table": parameter_table(state, query),
        "results": MatchRecord.of(run.tally),
        "workers": workers,
        "players": run.players,
        "engines": run_views.engines_seen(db, run_id),
        "purges": purges.list_purges(db, run_id),
        "events": events.latest(db, run_id, EVENTS_SHOWN)[::-1],
    }
