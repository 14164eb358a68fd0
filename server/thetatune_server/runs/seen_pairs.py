"""The `pair_key` of each different pair that has been played without a clock, by which a repeat is known."""

import numpy as np
import orjson
from sqlalchemy import Connection, text

from thetatune.arrays import Integers, Mask
from thetatune_server.storage.prepared import Prepared

_OF_PAIR_SET = "FROM distinct_pairs WHERE run_id = :run_id AND verification_id = :verification_id"
_ANY_KEY, _FORGET_KEYS = Prepared(text(f"SELECT 1 {_OF_PAIR_SET} LIMIT 1")), Prepared(text(f"DELETE {_OF_PAIR_SET}"))
_ADD_KEYS = {
    dialect: Prepared(
        text(
            "INSERT INTO distinct_pairs (run_id, verification_id, pair_key) "
            f"SELECT :run_id, :verification_id, {keys} WHERE true ON CONFLICT DO NOTHING RETURNING pair_key"
        )
    )
    for dialect, keys in {
        "sqlite": "value FROM json_each(:keys)",
        "postgresql": "CAST(json_array_elements_text(CAST(CAST(:keys AS text) AS json)) AS bigint)",
    }.items()
}


class SeenPairs:
    """Those of a run's own pairs, or of one match."""

    def __init__(self, db: Connection, run_id: int, verification_id: int) -> None:
        self._db = db
        self._key = {"run_id": run_id, "verification_id": verification_id}

    def is_empty(self) -> bool:
        return not _ANY_KEY.all(self._db, **self._key)

    def add(self, keys: Integers) -> Mask:
        """Returns which of them are new."""
        listed = orjson.dumps(np.sort(keys).tolist()).decode()
        added = [key for (key,) in _ADD_KEYS[self._db.dialect.name].all(self._db, **self._key, keys=listed)]
        return first_of_each(keys) & np.isin(keys, added)

    def forget(self) -> None:
        _FORGET_KEYS.run(self._db, self._key)


def first_of_each(keys: Integers) -> Mask:
    first = np.zeros(len(keys), dtype=np.bool_)
    first[np.unique(keys, return_index=True)[1]] = True
    return first
