"""Chooses the faults that are reported with what an author needs to repeat them."""

from collections import Counter

from pydantic import ValidationError

from thetatune.games import FaultReason
from thetatune.protocol.leases import Fault, FaultRecord
from thetatune_worker.games.pool import PlayedPair

RECORDS_PER_REASON = 3
MAX_BYTES_PER_RUN = 500_000  # a report may hold them all, and nginx by default refuses a body of over 1 MB


class FaultRecorder:
    def __init__(self) -> None:
        self._counts: Counter[tuple[int, FaultReason]] = Counter()  # by run and reason
        self._bytes: Counter[int] = Counter()  # by run

    def faults(self, run_id: int, played: PlayedPair) -> tuple[Fault, ...]:
        """Return the pair's faults, with a record for each that is among the first of its reason in the run."""
        return tuple(
            fault.model_copy(update={"record": self._record(run_id, played, fault)}) for fault in played.faults
        )

    def _record(self, run_id: int, played: PlayedPair, fault: Fault) -> FaultRecord | None:
        forfeit = played.forfeits[fault.game]
        self._counts[run_id, fault.reason] += 1
        if forfeit is None or self._counts[run_id, fault.reason] > RECORDS_PER_REASON:
            return None
        try:
            record = FaultRecord(
                side=forfeit.side,
                plus=list(played.pair.plus),
                minus=list(played.pair.minus),
                moves=[move.decode() for move in forfeit.moves],
                go=forfeit.go.decode(),
            )
        except ValidationError:  # the result matters more than its record
            return None
        size = len(record.model_dump_json())
        if self._bytes[run_id] + size > MAX_BYTES_PER_RUN:
            return None
        self._bytes[run_id] += size
        return record
