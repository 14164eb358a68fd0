"""How long a run would take on the workers that are connected now."""

from dataclasses import dataclass

from sqlalchemy import Connection, func, select

from thetatune.formatting import counted
from thetatune.protocol.game_settings import EngineSpec, Limit
from thetatune.protocol.launch import RunSettings, SprtSpec
from thetatune.protocol.run_state import RunStatus
from thetatune_server.queries import fleet_totals
from thetatune_server.runs.config import config_of
from thetatune_server.runs.game_length import MOVES, game_seconds
from thetatune_server.storage.schema import accounts, contributions, runs, workers

ASSUMED_CORES = 8  # when no worker is here
_RECENT_RUNS = 30
_ENOUGH_PAIRS = 20
_USUAL_PENTANOMIAL = (2, 22, 52, 22, 2)  # between equal engines


@dataclass(frozen=True)
class DurationEstimate:
    seconds: float | None
    basis: str  # a sentence that says how it was estimated
    other_runs: int  # runs that are playing, and would share the fleet


def longest_mean_sprt(sprt: SprtSpec) -> int:
    """In pairs. That is when the truth is midway between its bounds."""
    return sprt.test.expected_pairs_left(0.0, _USUAL_PENTANOMIAL) or 0


def expected_duration(db: Connection, settings: RunSettings, pairs: int) -> DurationEstimate:
    engine, limit = max(settings.engines.values(), key=lambda engine: engine.threads), settings.limit
    playing = runs.c.status.in_([status for status in RunStatus if status.playing])
    other_runs = db.scalar(select(func.count()).where(playing)) or 0
    if measured := _measured_pace(db, engine, limit):
        run_id, pace = measured
        return DurationEstimate(pairs / pace, f"At the pace that the workers here now had in run {run_id}.", other_runs)
    if limit is None:
        return DurationEstimate(None, "The time depends on the referee. The run shows it once it plays.", other_runs)
    if (game := game_seconds(limit)) is None:
        return DurationEstimate(
            None, "The time to a depth depends on the engine. The run shows it once it plays.", other_runs
        )
    fleet = fleet_totals.totals(db)
    where = f"On the {counted(fleet.cores, 'core')} of the {counted(fleet.present, 'worker')} here now"
    if not fleet.present:
        where = f"No worker is here now. This is on {ASSUMED_CORES} cores"
    speed = " and a million nodes a second" if limit.nodes else ""
    at_once = max((fleet.cores or ASSUMED_CORES) // engine.threads, 1)
    return DurationEstimate(2 * pairs * game / at_once, f"{where}, at {MOVES} moves a game{speed}.", other_runs)


def _measured_pace(db: Connection, engine: EngineSpec, limit: Limit | None) -> tuple[int, float] | None:
    """The latest run with this engine and limit that connected workers played: its id and their pairs a second."""
    column = contributions.c
    played, seconds = column.pairs + column.verification_pairs + column.purged, column.last_seen - column.first_seen
    pace = select(func.sum(played / seconds)).select_from(contributions.join(workers).join(accounts))
    pace = pace.where(fleet_totals.present(), played >= _ENOUGH_PAIRS, seconds > 0)
    for run in db.execute(select(runs.c.id, runs.c.created_at).order_by(runs.c.id.desc()).limit(_RECENT_RUNS)).all():
        settings = config_of(db, run).settings
        same_setup = (settings.engine.name, settings.engine.threads, settings.limit) == (
            engine.name,
            engine.threads,
            limit,
        )
        if same_setup and (found := db.scalar(pace.where(column.run_id == run.id))):
            return run.id, float(found)
    return None
