"""The reply that carries a lease to its worker."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from thetatune import seeded_random
from thetatune.arrays import Integers
from thetatune_server.kinds.playable import LeaseContents, Playable
from thetatune_server.runs.open_pairs import LeaseRow

_SEEDS = 2**31
_ODD_MULTIPLIERS = (0x2C1B3C6D, 0x297A2D39)


def lease_reply(playing: Playable[Any], lease: LeaseRow, contents: LeaseContents, seconds: float) -> dict[str, Any]:
    """The fields of a `Lease`, ready for orjson."""
    config, ks = playing.config, np.array(lease.ks, dtype=np.int64)
    pairs = zip(lease.ks, playing.openings(ks), contents.plus, contents.minus, strict=True)
    fields: dict[str, Any] = {
        "id": lease.id,
        "run_id": playing.run.id,
        "run_name": playing.run.name,
        "expires_at": datetime.fromtimestamp(lease.expires_at, UTC),
        "seconds": seconds,
        "verification": playing.IS_MATCH,
        **config.lease_fields,
        "names": contents.names,
        "pairs": [
            {"id": lease.first_pair_id + slot, "k": k, "opening": opening, "plus": plus, "minus": minus}
            for slot, (k, opening, plus, minus) in enumerate(pairs)
        ],
    }
    if config.settings.engine.referee:
        for pair, seed in zip(fields["pairs"], _seeds(config.seed, playing.seed_numbers(ks)), strict=True):
            pair |= {"seed": seed, "opening": pair["opening"] or None}
    if contents.limit:
        fields["limit"] = contents.limit.model_dump()
    return fields


def _seeds(run_seed: int, numbers: Integers) -> list[int]:
    """A referee's seeds. Different numbers get different ones, and each fits a signed 32-bit integer."""
    # Each step is one-to-one. They mix the bits, since neighbouring seeds give simple generators similar streams.
    keys = seeded_random.uniforms("pair seeds", run_seed, np.zeros(1, np.int64), len(_ODD_MULTIPLIERS))[0]
    for key, multiplier in zip(keys, _ODD_MULTIPLIERS, strict=True):
        numbers = (numbers + int(key * _SEEDS)) % _SEEDS * multiplier % _SEEDS
        numbers ^= numbers >> 15
    return [int(number) for number in numbers]
