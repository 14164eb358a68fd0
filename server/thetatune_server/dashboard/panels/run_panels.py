"""Gathers what a run's page shows. Nothing here reads the ledger, or more than a page of any list."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from thetatune.commit_message import commit_message, diff_url
from thetatune.outcomes import Conclusion, conclusion, current_verification
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import ContributionView, RunSummary, VerificationView
from thetatune_server.access.callers import Caller
from thetatune_server.dashboard.panels.convergence import convergence
from thetatune_server.dashboard.panels.faults import fault_counts, kept_faults
from thetatune_server.dashboard.panels.gain_sources import gain_sources
from thetatune_server.dashboard.panels.parameter_table import VERDICTS, TableQuery, parameter_table
from thetatune_server.matches import verifications
from thetatune_server.queries import run_views
from thetatune_server.queries.advice import run_advice
from thetatune_server.queries.parameter_state import parameter_state
from thetatune_server.run_actions import purges
from thetatune_server.runs import contributions, events
from thetatune_server.runs.config import config_of
from thetatune_server.runs.run import Run
from thetatune_server.storage.cache import LruCache

WORKERS_SHOWN = 10
EVENTS_SHOWN = 8
_MANY_WORKERS = 1000  # finding the first few of more takes longer than the rest of an update

_leading_workers: LruCache[list[ContributionView]] = LruCache(16)


def run_panels(db: Connection, run: Run, caller: Caller | None, query: TableQuery, url: str) -> dict[str, Any]:
    """`url` is the server's address."""
    summary = run_views.summarise(db, run)
    matches = run_views.verification_views(db, run) if summary.verification else []
    engines, purged = run_views.engines_seen(db, run.id), purges.list_purges(db, run.id)
    latest = events.latest(db, run.id, EVENTS_SHOWN)
    own = (
        _test_panels(db, run, summary, matches, url) if run.is_test else _tune_panels(db, run, summary, matches, query)
    )
    return own | {
        "run": summary,
        "settings": config_of(db, run).settings,
        "manages": bool(caller and caller.manages(run.owner_id)),
        "verifications": matches,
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
    """A large fleet's are cached for up to a minute. A flag or a purge logs an event, and so shows at once."""

    def load() -> list[ContributionView]:
        return contributions.list_contributions(db, run.id, 0, WORKERS_SHOWN)

    key = (run.id, run.created_at, last_event, time.monotonic() // (5 if run.players < 5 * _MANY_WORKERS else 60))
    return _leading_workers.get(key, load) if run.players > _MANY_WORKERS else load()


def _test_panels(
    db: Connection, run: Run, summary: RunSummary, matches: Sequence[VerificationView], url: str
) -> dict[str, Any]:
    return {
        "advice": run_advice(db, run, summary, None, matches),
        "commit_message": commit_message(summary, f"{url}/runs/{run.id}"),
        "diff": diff_url(summary),
        "fault_counts": fault_counts({"The test": matches}),
    }


def _tune_panels(
    db: Connection, run: Run, summary: RunSummary, matches: Sequence[VerificationView], query: TableQuery
) -> dict[str, Any]:
    state, results, verification = parameter_state(db, run), MatchRecord.of(run.tally), current_verification(matches)
    verdicts = Counter(state.assessment.verdicts)
    check = verifications.check_of(db, run.id) if config_of(db, run).settings.check_share else None
    has_gained = _has_gained(summary, verification)
    return {
        "advice": run_advice(db, run, summary, state, matches),
        "convergence": convergence(summary, verdicts),
        "verdicts": {verdict: verdicts[verdict] for verdict in VERDICTS if verdicts[verdict]},
        "sources": gain_sources(state) if has_gained else None,
        "verification": verification,
        "is_estimated": run.gain_state is not None or not run.pairs_done,
        "verified": [
            {
                "pairs": match.at_pairs,
                "games": 2 * match.pairs,
                **match.model_dump(include={"elo", "elo_low", "elo_high"}),
            }
            for match in matches
            if match.has_elo and match.limit == summary.limit and not (match.stale or match.lean or match.disputed)
        ],
        "check": check and check.record,
        "table": parameter_table(state, query, has_gained),
        "results": results,
        "fault_counts": fault_counts(
            {"The tune": [results], "Verifications": matches, "Checks": [check.record] if check else []}
        ),
    }


def _has_gained(run: RunSummary, verification: VerificationView | None) -> bool:
    """Shares of a gain are shown only once an interval says that there is one."""
    if verification and not verification.stale and conclusion(verification) is Conclusion.GAIN:
        return True
    return run.gain is not None and run.gain.elo_low > 0
