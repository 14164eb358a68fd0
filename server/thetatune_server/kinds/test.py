"""A test: one match, of an engine against its base. The run has no pairs of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from thetatune.advice.matches import advise_on_test, advise_on_test_faults
from thetatune.outcomes import Judgement, outcome_of_test
from thetatune.protocol.launch import Fork, TestLaunch, TestSettings, VerificationRequest
from thetatune.protocol.run_state import RunKind, RunStatus
from thetatune.protocol.views import Advice, Replay, RunSummary, VerificationView
from thetatune.stats.audit_tune import PartyId
from thetatune_server.errors import Conflict, Invalid
from thetatune_server.kinds.base import Draft, Kind
from thetatune_server.kinds.match import Match
from thetatune_server.kinds.playable import NewResults
from thetatune_server.runs import contributions, matches
from thetatune_server.runs.ledger import Results
from thetatune_server.runs.matches import SPRT_PAIRS, MatchRow
from thetatune_server.runs.pair_set import pack_tally


def draft_test(launch: TestLaunch) -> Draft:
    return replace(_draft(TestSettings.of(launch, pairs=launch.pairs or SPRT_PAIRS)), then=launch.then)


def _draft(settings: TestSettings) -> Draft:
    if settings.engine.referee or settings.base.referee:
        raise Invalid("a test plays two engines. A referee plays only tunes and their verifications.", field="engine")
    return Draft(RunKind.TEST, settings)


class TestMatch(Match):
    """It is all that the run plays, so each worker's record in the run is that of this match."""

    NAME, FIRST_SIDE = "Test", "In this test the engine"

    def sides(self) -> tuple[list[str], Any, Any]:
        return [], (), ()

    def apply(self, new: NewResults, pair_keys: bytes | None) -> None:
        new.contribution.count(new.results.tally)
        super().apply(new, pair_keys)

    def after_recount(self, results_of: dict[PartyId, Results]) -> None:
        for worker, results in results_of.items():
            contributions.get(self.db, self.run.id, worker.worker).counts = pack_tally(results.tally)
        super().after_recount(results_of)


class Test(Kind[TestSettings]):
    @property
    def main(self) -> Match:
        return self.matches()[0]

    def match(self, row: MatchRow) -> Match:
        return TestMatch(self.db, self.run, self.config, row)

    def begin(self, draft: Draft) -> str:
        request = VerificationRequest(pairs=self.settings.pairs, sprt=self.settings.sprt)
        return matches.insert(self.db, self.run, request).length

    def draft_fork(self, fork: Fork, settings: TestSettings) -> Draft:
        """A test's fork is a new test."""
        self.refuse_in_fork(fork, "algorithm", "verify", "add", "drop", "bounds", "lean")
        return _draft(settings)

    def extend(self, pairs: int) -> None:
        (match := self.main).progress.pairs = pairs
        if match.is_decided():
            raise Conflict(f"The SPRT of run {self.run.id} has ended, and more pairs can't change that. Fork the test.")
        match.count_again()

    def outcome(self, listed: Sequence[VerificationView], flagged: bool) -> Judgement:
        return outcome_of_test(RunStatus(self.run.status), listed[0], flagged)

    def advice(self, summary: RunSummary, listed: Sequence[VerificationView]) -> tuple[Advice, list[Advice]]:
        return advise_on_test(summary, listed[0]), list(advise_on_test_faults(listed[0]))

    def summary_fields(self) -> dict[str, Any]:
        settings = self.settings
        return {"algorithm": "sprt" if settings.sprt else "match", "base": settings.base, "base_tc": settings.base_tc}

    def replay(self) -> Replay:
        """It has no θ to rebuild, so its counts are compared with the ledger's."""
        match = self.main
        results = match.counts.played(trust_count=False)
        distinct = len(np.unique(results.ks))
        agrees = results.tally == match.progress.tally and distinct == len(results) == match.progress.pairs_done
        return Replay(results=len(results), distinct_pairs=distinct, values=[], agrees=agrees)
