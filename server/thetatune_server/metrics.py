"""Prometheus metrics.

Metrics about runs and workers are read from the database, so every process reports the same values. Metrics about
requests are summed over the processes of one `serve`, using prometheus-client's multiprocess mode.
"""

import os
import time
from collections.abc import Iterator
from functools import cache
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess
from prometheus_client.metrics_core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection, func, select

from thetatune.protocol.run_state import RunStatus
from thetatune_server.storage.cache import FleetCache
from thetatune_server.storage.schema import LIVE, contributions, leases, paces, runs, verifications

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

_in_flight: FleetCache[Any] = FleetCache(4)
_request_metrics = CollectorRegistry()
_requests = Counter(
    "thetatune_requests", "Requests answered.", ["method", "route", "status"], registry=_request_metrics
)
_seconds = Histogram(
    "thetatune_request_seconds",
    "Time to answer a request.",
    ["method", "route"],
    buckets=(0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
    registry=_request_metrics,
)


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    counter, histogram = _series(method, route, status)
    counter.inc()
    histogram.observe(seconds)


@cache
def _series(method: str, route: str, status: int) -> tuple[Counter, Histogram]:
    return _requests.labels(method, route, status), _seconds.labels(method, route)


def render(db: Connection) -> bytes:
    stored = CollectorRegistry()
    stored.register(_DatabaseCollector(db))
    if FOLDER_VARIABLE in os.environ:
        multiprocess.MultiProcessCollector(stored)  # type: ignore[no-untyped-call]
        return generate_latest(stored)
    return generate_latest(stored) + generate_latest(_request_metrics)


class _DatabaseCollector(Collector):
    def __init__(self, db: Connection) -> None:
        self._db = db

    def collect(self) -> Iterator[Metric]:
        counts: dict[str, int] = dict(self._db.execute(select(runs.c.status, func.count()).group_by("status")).all())
        by_status = GaugeMetricFamily("thetatune_runs", "Runs.", labels=["status"])
        for status in RunStatus:
            by_status.add_metric([status], counts.get(status, 0))
        yield by_status
        playing = runs.c.status.in_([RunStatus.ACTIVE, RunStatus.VERIFYING])
        tuning = select(func.sum(runs.c.pairs - runs.c.pairs_done)).where(runs.c.status == RunStatus.ACTIVE)
        verifying = select(func.sum(verifications.c.pairs - verifications.c.pairs_done)).join_from(verifications, runs)
        flagged = select(func.count()).join_from(contributions, runs).where(playing, contributions.c.flag.is_not(None))
        left = self._number(tuning) + self._number(verifying.where(playing, verifications.c.status == "playing"))
        yield GaugeMetricFamily("thetatune_pairs_left", "Pairs that active and verifying runs still need.", left)
        for name, meaning, query in (
            ("pairs_done", "Results that count, in all tunes.", select(func.sum(runs.c.pairs_done))),
            (
                "pace_seconds",
                "The wait between a worker's requests.",
                select(paces.c.seconds).order_by(paces.c.at.desc()),
            ),
            ("workers_flagged", "Flagged workers that await review, in runs that are being played.", flagged),
        ):
            yield GaugeMetricFamily(f"thetatune_{name}", meaning, self._number(query))
        held = select(func.sum(leases.c.held), func.count(leases.c.worker_id.distinct())).where(
            LIVE, leases.c.expires_at > time.time()
        )
        rows = int(self._number(select(func.sum(runs.c.workers_out))))
        pairs, workers = _in_flight.get(self._db.engine, rows, lambda: self._db.execute(held).one())
        yield GaugeMetricFamily("thetatune_pairs_out", "Pairs that leases hold.", float(pairs or 0))
        yield GaugeMetricFamily("thetatune_workers", "Workers that hold pairs.", workers)

    def _number(self, query: Any) -> float:
        return float(self._db.scalar(query) or 0)
