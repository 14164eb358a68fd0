"""The k's that were leased once and have to be leased again. Only `open_pairs` changes them.

A row is a bitmap of BLOCK k's, so that a purge can free a large part of a long run in a few writes.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from sqlalchemy import Connection, bindparam, select, text

from thetatune.arrays import Integers
from thetatune_server.storage.prepared import Prepared, matches_param
from thetatune_server.storage.schema import free_pair_blocks

BLOCK = 1024

_column = free_pair_blocks.c
_OF_PAIR_SET = (matches_param(_column.run_id), matches_param(_column.verification_id))
_BLOCKS = select(_column.block, _column.bits).where(*_OF_PAIR_SET).order_by(_column.block)
_LOWEST = Prepared(_BLOCKS.limit(bindparam("count")))
_BETWEEN = Prepared(_BLOCKS.where(_column.block.between(bindparam("first"), bindparam("last"))))
_SAVE = Prepared(
    text(
        "INSERT INTO free_pair_blocks (run_id, verification_id, block, bits) "
        "VALUES (:run_id, :verification_id, :block, :bits) "
        "ON CONFLICT (run_id, verification_id, block) DO UPDATE SET bits = excluded.bits"
    )
)
_DELETE = Prepared(free_pair_blocks.delete().where(*_OF_PAIR_SET, matches_param(_column.block)))
_CLEAR = Prepared(free_pair_blocks.delete().where(*_OF_PAIR_SET))


class FreePairs:
    """Those of one tune or match."""

    def __init__(self, db: Connection, run_id: int, verification_id: int) -> None:
        self._db = db
        self._key = {"run_id": run_id, "verification_id": verification_id}

    def add(self, ks: Sequence[int] | Integers) -> None:
        for block, stored, given in self._blocks_of(ks):
            self._save(block, stored | given)

    def take(self, ks: Sequence[int] | Integers) -> list[int]:
        """Remove those of `ks` that are free, and return them."""
        taken = []
        for block, stored, given in self._blocks_of(ks):
            if stored & given:
                taken += _ks(block, stored & given)
                self._save(block, stored & ~given)
        return taken

    def take_lowest(self, count: int) -> list[int]:
        taken: list[int] = []
        while len(taken) < count and (rows := _LOWEST.all(self._db, **self._key, count=min(count, 32))):
            for block, packed in rows:
                if len(taken) < count:
                    bits = int.from_bytes(packed, "little")
                    taken += _ks(block, bits)[: count - len(taken)]
                    self._save(block, bits & -(2 << taken[-1] % BLOCK))  # keep the bits above the last one taken
        return taken

    def clear(self) -> None:
        _CLEAR.run(self._db, self._key)

    def _blocks_of(self, ks: Sequence[int] | Integers) -> Iterator[tuple[int, int, int]]:
        """Each block that `ks` fall in, with its stored bitmap and theirs."""
        if not len(ks):
            return
        blocks, rows = np.unique(np.asarray(ks) // BLOCK, return_inverse=True)
        given = np.zeros((len(blocks), BLOCK), dtype=np.bool_)
        given[rows, np.asarray(ks) % BLOCK] = True
        stored = dict(_BETWEEN.all(self._db, **self._key, first=int(blocks[0]), last=int(blocks[-1])))
        for block, bits in zip(blocks.tolist(), np.packbits(given, axis=1, bitorder="little"), strict=True):
            yield block, int.from_bytes(stored.get(block, b""), "little"), int.from_bytes(bits.tobytes(), "little")

    def _save(self, block: int, bits: int) -> None:
        row = {**self._key, "block": block, "bits": bits.to_bytes(BLOCK // 8, "little")}
        (_SAVE if bits else _DELETE).run(self._db, row)


def _ks(block: int, bits: int) -> list[int]:
    flags = np.unpackbits(np.frombuffer(bits.to_bytes(BLOCK // 8, "little"), np.uint8), bitorder="little")
    ks: list[int] = (block * BLOCK + np.flatnonzero(flags)).tolist()
    return ks
