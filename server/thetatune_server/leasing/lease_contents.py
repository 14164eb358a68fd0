"""What a lease holds: each pair's opening and both sides' values, and the reply that carries them."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection

from thetatune.arrays import Matrix
from thetatune.parameters import Space
from thetatune_server.leasing.pair_seeds import pair_seeds
from thetatune_server.matches.verifications import Verification
from thetatune_server.runs.config import RunConfig, optimiser_of, space_of
from thetatune_server.runs.open_pairs import LeaseRow
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run


@dataclass(frozen=True)
class LeaseContents:
    """`openings`, `plus` and `minus` have an entry for each pair."""

    names: list[str]
    openings: list[str]
    plus: list[Any]
    minus: list[Any]
    memo: bytes = b""  # the optimiser's, which the lease keeps


def lease_contents(db: Connection, run: Run, config: RunConfig, pair_set: PairSet, ks: list[int]) -> LeaseContents:
    places = np.array(ks, dtype=np.int64)
    if not isinstance(pair_set, Verification):
        optimiser = optimiser_of(db, run)
        space, probes = optimiser.space, optimiser.ask(places)
        openings = config.book.openings(db, config.seed, optimiser.openings(places))
        return LeaseContents(
            space.names, openings, _values(space, probes.plus), _values(space, probes.minus), probes.memo
        )
    openings = pair_set.openings(db, config, places)
    if run.is_test:
        return LeaseContents([], openings, [()] * len(ks), [()] * len(ks))
    space = space_of(db, run)
    tuned = space.round(optimiser_of(db, run).theta) if pair_set.is_check else pair_set.values
    plus, minus = _values(space, np.array([tuned, space.round(space.start)]))
    return LeaseContents(space.names, openings, [plus] * len(ks), [minus] * len(ks))


def lease_fields(
    run: Run, config: RunConfig, pair_set: PairSet, lease: LeaseRow, contents: LeaseContents, seconds: float
) -> dict[str, Any]:
    """The fields of a `Lease`, ready for orjson."""
    pairs = zip(lease.ks, contents.openings, contents.plus, contents.minus, strict=True)
    fields: dict[str, Any] = {
        "id": lease.id,
        "run_id": run.id,
        "run_name": run.name,
        "expires_at": datetime.fromtimestamp(lease.expires_at, UTC),
        "seconds": seconds,
        "verification": pair_set is not run,
        **config.lease_fields,
        "names": contents.names,
        "pairs": [
            {"id": lease.first_pair_id + slot, "k": k, "opening": opening, "plus": plus, "minus": minus}
            for slot, (k, opening, plus, minus) in enumerate(pairs)
        ],
    }
    if config.settings.engine.referee:
        seeds = pair_seeds(config.seed, pair_set, np.array(lease.ks, dtype=np.int64))
        for pair, seed in zip(fields["pairs"], seeds, strict=True):
            pair |= {"seed": seed, "opening": pair["opening"] or None}
    if isinstance(pair_set, Verification) and pair_set.asked.limit:
        fields["limit"] = pair_set.asked.limit.model_dump()
    return fields


def _values(space: Space, side: Matrix) -> list[Any]:
    """A row for each pair, in which an `int` is written without a decimal point."""
    if not space.any_integer:
        return list(np.ascontiguousarray(side))
    if space.all_integer:
        return list(side.astype(np.int64, order="C"))
    mixed = side.astype(object)
    mixed[:, space.integer] = side[:, space.integer].astype(np.int64)
    rows: list[Any] = mixed.tolist()
    return rows
