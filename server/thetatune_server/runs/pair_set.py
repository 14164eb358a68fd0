"""What a run's own pairs and its matches have in common: a set of numbered pairs, each to be counted exactly once."""

from dataclasses import dataclass

import orjson

from thetatune.stats.match import Tally

OWN_PAIRS = 0  # the `verification_id` of a run's own pairs
_NO_FAULTS = Tally().fault_counts  # a later release may know more reasons than a stored tally


def pack_tally(tally: Tally) -> str:
    return orjson.dumps([tally.pentanomial, tally.draws, tally.fault_counts]).decode()


def unpack_tally(counts: str) -> Tally:
    pentanomial, draws, faults = orjson.loads(counts)
    return Tally(tuple(pentanomial), draws, (*faults, *_NO_FAULTS[len(faults) :]))


NO_COUNTS = pack_tally(Tally())


@dataclass
class Tallied:
    """A row that keeps a `Tally`, packed in its `counts` column."""

    counts: str

    @property
    def tally(self) -> Tally:
        return unpack_tally(self.counts)

    def count(self, tally: Tally) -> None:
        self.counts = pack_tally(self.tally + tally)


@dataclass
class PairSet(Tallied):
    """A run's own pairs, or those of one match.

    Each k below `next_k` is in exactly one place: counted, held by one lease, or in the table of free pairs.
    """

    pairs: int
    next_k: int
    pairs_out: int  # held by leases
    pairs_done: int
    turnaround: float | None  # the usual seconds from a pair's lease to its result

    @property
    def pairs_free(self) -> int:
        return self.next_k - self.pairs_done - self.pairs_out

    @property
    def verification_id(self) -> int:
        return OWN_PAIRS

    def note_turnaround(self, seconds: float, pairs: int) -> None:
        """Update the mean over about the last 50 pairs. Call this before adding these pairs to `pairs_done`."""
        usual = seconds if self.turnaround is None else self.turnaround
        self.turnaround = usual + min(1, pairs / min(50, self.pairs_done + pairs)) * (seconds - usual)
