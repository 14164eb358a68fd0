"""A screen in the database: its `state`, and samples of its LLRs in `history`."""

from typing import Any

import numpy as np
from sqlalchemy import Connection, Integer, func, literal_column, select

from thetatune.arrays import Matrix
from thetatune.protocol.launch import ScreenSettings
from thetatune.screens.changes import ChangeSet
from thetatune.screens.screening import Screening
from thetatune_server.runs.config import config_of
from thetatune_server.runs.run import Run
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.schema import history

_LIMIT_BYTES = 8  # `state` begins with the most pairs to play, since `pairs` is cut short once all is decided
_SAMPLES = 128  # at least so many are kept, if there were as many reports, and at most twice that

_change_sets: LruCache[ChangeSet] = LruCache(20_000, lambda changes: len(changes) + 10)


def new_screening(db: Connection, run: Run, state: bytes = b"") -> Screening:
    settings = config_of(db, run).settings
    assert isinstance(settings, ScreenSettings)
    changes = _change_sets.get((run.id, run.created_at), lambda: ChangeSet(settings.changes))
    return Screening(changes, settings.sprt.test if settings.sprt else None, settings.seed or 0, state)


def screening_of(db: Connection, run: Run) -> Screening:
    return new_screening(db, run, run.state[_LIMIT_BYTES:])


def most_pairs(run: Run) -> int:
    return int.from_bytes(run.state[:_LIMIT_BYTES], "little")


def store(run: Run, screening: Screening, most: int | None = None) -> None:
    run.state = (most or most_pairs(run)).to_bytes(_LIMIT_BYTES, "little") + screening.dump()


def stride(pairs_done: int) -> int:
    return 1 << (pairs_done // (2 * _SAMPLES)).bit_length()


def sample(run_id: int, screening: Screening, before: int, after: int, at: float) -> list[dict[str, Any]]:
    """A row for `history`, if a report has taken the results past a multiple of the stride."""
    if screening.sprt is None or after - after % stride(after) <= before:
        return []
    llrs = screening.rows["llr"].astype("<f4").tobytes()
    return [{"run_id": run_id, "pairs": after, "at": at, "theta": llrs, "width": b"", "chance": b""}]


def add_samples(db: Connection, run: Run, rows: list[dict[str, Any]], before: int) -> None:
    """`before` is how many results the run had when samples were last added. Each stride keeps its first."""
    if rows:
        db.execute(history.insert(), rows)
    if (every := stride(run.pairs_done)) != stride(before):
        of_run = history.c.run_id == run.id
        firsts = (
            select(func.min(history.c.pairs))
            .where(of_run)
            .group_by(history.c.pairs // literal_column(str(every), Integer))
        )
        db.execute(history.delete().where(of_run, history.c.pairs.not_in(firsts.correlate(None))))


def replace_samples(db: Connection, run: Run, rows: list[dict[str, Any]]) -> None:
    db.execute(history.delete().where(history.c.run_id == run.id))
    add_samples(db, run, rows, before=0)


def llr_samples(db: Connection, run: Run) -> tuple[list[int], Matrix]:
    """The pairs at each point from the start to now, and a row of LLRs for each."""
    query = select(history.c.pairs, history.c.theta).where(history.c.run_id == run.id, history.c.pairs < run.pairs_done)
    rows, present = db.execute(query.order_by(history.c.pairs)).all(), screening_of(db, run).rows["llr"]
    llrs = [np.zeros(len(present)), *(np.frombuffer(row.theta, "<f4") for row in rows), present]
    return [0, *(row.pairs for row in rows), run.pairs_done], np.array(llrs)
