"""A run's history for the charts: each change from the start in units of `c_end`, thinned so that it draws quickly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
from sqlalchemy import Connection

from thetatune.arrays import Matrix, Vector
from thetatune_server.dashboard.panels.parameter_table import signal
from thetatune_server.errors import Invalid
from thetatune_server.runs import history
from thetatune_server.runs.parameter_state import parameter_state
from thetatune_server.runs.run import Run

ALL_UP_TO = 1000  # parameters; a larger run shows those that moved most
MOVED_MOST = 200
DETAILED_UP_TO = 40  # up to this many lines are sent with their probes
MOST_VALUES = 130_000


@np.errstate(over="ignore")  # a c_end may be almost 0
def chart_data(db: Connection, run: Run, asked: Sequence[int], since: int) -> bytes:
    """The points from `since` pairs on, as JSON. The last is the present, and the others are multiples of `every`."""
    state = parameter_state(db, run)
    space, shares = state.optimiser.space, state.gain_share
    if any(column >= len(space) for column in asked):
        raise Invalid(f"the run has {len(space):,} parameters.", field="columns")
    signals = signal(space, state.optimiser.theta, state.assessment.band)
    columns = list(asked) or _default_columns(signals)
    every = max(
        history.stride(run.pairs_done, len(space)), 1 << (run.pairs_done * len(columns) // MOST_VALUES).bit_length()
    )
    samples = history.samples(db, run, columns, since, every)
    unit = np.where(space.held, 1.0, space.c_end)[columns]
    reply: dict[str, Any] = {
        "every": every,
        "pairs": samples.pairs,
        "times": samples.times,
        "change": _by_line((samples.theta - space.start[columns]) / unit),
        "signal": np.round(signals[columns], 2),
        "band": _by_line(samples.band / unit),
        "share": None if shares is None else np.round(shares[columns], 4),
        "gain": [gain and {name: round(elo, 2) for name, elo in vars(gain).items()} for gain in samples.gain],
    }
    if len(columns) <= DETAILED_UP_TO:
        reply["probe"] = _by_line(samples.width / unit)
    if since == 0:
        shown = [(column, space.parameters[column]) for column in columns]
        reply["parameters"] = [
            {"column": column, "name": p.name, "start": p.start, "min": p.min, "max": p.max, "unit": p.c_end or 1.0}
            for column, p in shown
        ]
    return orjson.dumps(reply, option=orjson.OPT_SERIALIZE_NUMPY)


def _default_columns(signals: Vector) -> list[int]:
    if len(signals) <= ALL_UP_TO:
        return list(range(len(signals)))
    return sorted(np.argsort(-np.abs(signals), kind="stable")[:MOVED_MOST].tolist())


def _by_line(points: Matrix) -> Matrix:
    return np.ascontiguousarray(np.round(points.T, 4))
