"""What the kinds share whose result is verified: it plays the values that the run started from."""

from abc import abstractmethod

import numpy as np

from thetatune.arrays import Vector
from thetatune.protocol.game_settings import at_limit
from thetatune.protocol.launch import VerificationRequest
from thetatune.protocol.run_state import RunStatus
from thetatune_server.access.callers import Caller
from thetatune_server.kinds.base import Kind, Settings
from thetatune_server.runs import events, matches
from thetatune_server.runs.events import EventKind


class VerifiedKind(Kind[Settings]):
    """A kind with pairs of its own, whose result can be verified."""

    @abstractmethod
    def values_to_play(self, request: VerificationRequest) -> Vector:
        """Its present result, with a number for each of its `parameters`."""

    @abstractmethod
    def describe_sides(self, request: VerificationRequest) -> str:
        """Who plays whom, to follow "Verifying"."""

    @property
    @abstractmethod
    def final_request(self) -> VerificationRequest | None:
        """The verification that is to follow its last pair."""

    def extend(self, pairs: int) -> None:
        if self.run.pairs_done == self.run.pairs:
            for match in self.listed_matches():
                match.progress.stale = True
        self.run.pairs = pairs

    def verify(self, caller: Caller | None, request: VerificationRequest) -> None:
        db, run, earlier = self.db, self.run, (match.progress for match in self.listed_matches())
        used = sum(row.pairs if row.status == "playing" else row.next_k for row in earlier)
        row = matches.insert(db, run, request, used, self.values_to_play(request).astype("<f8").tobytes())
        text = f"Verifying {self.describe_sides(request)}: {row.length}{at_limit(self.match(row).limit)}."
        events.record(db, run.id, caller, EventKind.VERIFICATION_STARTED, text)

    def verify_if_due(self) -> None:
        """Once the run has all its results, verify them, if the launch asked for that and it hasn't been done."""
        run = self.run
        if run.pairs_done < run.pairs or run.halt == RunStatus.STOPPED:
            return
        if (check := self.check) and check.progress.status == "playing":
            check.close("finished")
        earlier = (match.progress for match in self.listed_matches())
        if (request := self.final_request) and not any(row.at_pairs == run.pairs and not row.stale for row in earlier):
            self.verify(None, request)

    def after_purge(self, changed: bool, all_undone: bool) -> None:
        """Once every purge is undone, a finished verification of exactly the present values stops being stale."""
        for match in self.listed_matches():
            row = match.progress
            if changed:
                row.stale = True
                if row.status == "playing":
                    match.close("cancelled")
            if all_undone and row.status == "finished" and row.at_pairs == self.run.pairs_done:
                row.stale = not np.allclose(row.values, self.values_to_play(row.asked), rtol=1e-9, atol=0)
        self.verify_if_due()

    def pairs_left(self) -> int:
        later = self.final_request if self.run.plays_own_pairs else None
        return super().pairs_left() + (later.pairs or 0 if later and not later.sprt else 0)  # an SPRT's are unknown
