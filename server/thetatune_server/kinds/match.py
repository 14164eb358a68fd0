"""A match of two sides: a verification, a check, or all of a test."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from thetatune.arrays import Integers
from thetatune.protocol.features import required_features
from thetatune.protocol.game_settings import Limit, at_limit
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import VerificationView
from thetatune.stats.audit_match import audit_is_due
from thetatune.stats.audit_tune import PartyId
from thetatune.stats.repeats import describe_early_end, describe_recount, only_repeats_remain
from thetatune_server.access.callers import Caller
from thetatune_server.audits import matches as match_audit
from thetatune_server.kinds.playable import Changes, LeaseContents, NewResults, Playable, Recount
from thetatune_server.runs import contributions, events, open_pairs
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.ledger import Entry, Results
from thetatune_server.runs.match_counts import MatchCounts, StoredResults
from thetatune_server.runs.matches import MatchRow


class Match(Playable[MatchRow]):
    IS_MATCH = True
    LISTED: ClassVar[bool] = True  # among the run's `verifications`
    NAME: ClassVar[str]  # these two begin sentences of the run's log
    FIRST_SIDE: ClassVar[str]

    @abstractmethod
    def sides(self) -> tuple[list[str], Any, Any]:
        """The names of the options that differ, and each side's values."""

    @property
    def limit(self) -> Limit | None:
        return self.progress.asked.limit or self.config.settings.limit

    @property
    def can_repeat(self) -> bool:
        """A referee's run has no limit, and its seeds keep pairs apart."""
        return self.limit is not None and not self.limit.is_timed

    @property
    def counts(self) -> MatchCounts:
        return MatchCounts(self.db, self.run, self.progress, self.openings if self.can_repeat else None)

    @property
    def features(self) -> frozenset[str]:
        return required_features(self.config.settings, self.progress.asked)

    @property
    def most_out(self) -> int:
        return self.most_out_without_theta(self.progress.asked.sprt)

    @property
    def is_open(self) -> bool:
        return self.progress.status == "playing" and self.run.halt != RunStatus.FAILED

    @property
    def may_reopen(self) -> bool:
        return self.run.halt != RunStatus.STOPPED

    def pairs_left(self) -> int:
        """An SPRT's are an estimate, and are left out until there is one."""
        at_most, test = super().pairs_left(), self.progress.record.sprt
        return min(at_most, test.pairs_left or 0) if test else at_most

    def openings(self, ks: Integers) -> list[str]:
        """They are read backwards from the run's first, so that its own pairs share as few as can be."""
        return super().openings(-1 - self.progress.first_opening - ks)

    def seed_numbers(self, ks: Integers) -> Integers:
        return 4 * (self.progress.first_opening + ks) + 1

    def contents(self, ks: Integers) -> LeaseContents:
        names, plus, minus = self.sides()
        return LeaseContents(names, [plus] * len(ks), [minus] * len(ks), limit=self.progress.asked.limit)

    def pair_keys(self, new: NewResults) -> bytes | None:
        return self.counts.new_keys(new.results, new.digests)

    def apply(self, new: NewResults, pair_keys: bytes | None) -> None:
        self.counts.add(new.results, pair_keys)
        new.contribution.verification_pairs += len(new.results)
        if self.is_decided():
            self.close("finished")
        self.audit_report(new)

    def audit_report(self, new: NewResults) -> None:
        self.audit_results(new.worker, new.results, len(new.results))

    def audit_results(self, worker: PartyId, results: Results, pairs: int) -> None:
        """`results` are those to compare, of the `pairs` that have just been counted."""
        match = self.progress
        match_audit.add_sums(self.db, match, worker, results)
        if match.status != "playing" or audit_is_due(match.pairs_done - pairs, match.pairs_done):
            match_audit.audit(self.db, self.run, match, self.FIRST_SIDE)

    def is_decided(self) -> bool:
        """Whether it has all its pairs, or its SPRT has ended or can learn no more."""
        match = self.progress
        if match.pairs_done == match.pairs:
            return True
        if test := match.record.sprt if match.asked.sprt else None:
            return bool(test.decision) or self._only_repeats_remain
        return False

    @property
    def _only_repeats_remain(self) -> bool:
        return only_repeats_remain(self.progress.repeats_in_a_row, self.config.book.positions)

    def close(self, status: Literal["finished", "cancelled"], caller: Caller | None = None) -> None:
        open_pairs.close_all(self.db, self.run, self.progress)
        self.progress.status = status
        self.run.verifying -= 1
        if self.run.unapproved == self.progress.id:
            self.run.unapproved = None
        self.counts.forget_keys()
        self.log_end(caller)

    def log_end(self, caller: Caller | None) -> None:
        view = self.view()
        text = f"{self.NAME} {view.status} after {view.pairs:,} pairs"
        if view.has_elo:
            text += f": {view.elo:+.1f} Elo ({view.elo_low:+.1f} to {view.elo_high:+.1f}){at_limit(view.limit)}"
        if view.sprt and view.sprt.decision:
            text += f", and the SPRT accepts {view.sprt.decision}"
        kind = EventKind(f"verification {view.status}")
        events.record(self.db, self.run.id, caller, kind, f"{text}. {view.ended_early or ''}".strip())

    def count_again(self, stored: Sequence[StoredResults] | None = None) -> None:
        """Agree with the ledger, after results were purged or restored or its `pairs` were raised.

        Every pair that has no result and that no lease holds is offered again. The match then plays on or ends, as its
        results say. `stored` are its results that count, if they have been read already.
        """
        match, counted = self.progress, self.counts.count_again(stored)
        if self.may_reopen and not self.is_decided():
            open_pairs.reopen(self.db, self.run, match, counted.ks)
            self.run.verifying += match.status != "playing"
            match.status = "playing"
        elif match.status == "playing":
            self.close("finished")
        else:
            self.counts.forget_keys()

    def recount(self) -> Recount | None:
        return MatchRecount()

    def after_recount(self, results_of: dict[PartyId, Results]) -> None:
        """A purge or an undo has changed the results of these workers, and these are theirs that count."""
        for worker, results in results_of.items():
            match_audit.replace_sums(self.db, self.progress, worker, results)
        match_audit.audit(self.db, self.run, self.progress, self.FIRST_SIDE)

    def view(self) -> VerificationView:
        match, record = self.progress, self.progress.record
        early = match.status == "finished" and record.sprt and not record.sprt.decision and record.pairs < match.pairs
        why = describe_early_end(self.config.book.positions) if self._only_repeats_remain else None
        return VerificationView(
            **dict(record),
            id=match.id,
            status=match.status,
            stale=bool(match.stale),
            at_pairs=match.at_pairs,
            pairs_planned=match.pairs,
            limit=self.limit,
            lean=match.asked.lean,
            ended_early=(why or describe_recount(record.repeats)) if early else None,
            disputed=match.disputed,
            main_account=match.main_account,
        )


class Verification(Match):
    """It plays a run's result, as that once was, against the run's start."""

    NAME = "Verification"

    @property
    def turn(self) -> int:
        """In mid-run it goes first, until it has had as many pairs as the run has since it began."""
        run, match = self.run, self.progress
        is_ahead = match.pairs_done + match.pairs_out > run.pairs_done + run.pairs_out - match.at_pairs
        return 1 if is_ahead and run.plays_own_pairs else -1

    def recount(self) -> None:
        """A purge only makes it stale."""


class MatchRecount(Recount):
    def __init__(self) -> None:
        self._results, self._keys = bytearray(), bytearray()
        self._by_worker: defaultdict[PartyId, bytearray] = defaultdict(bytearray)

    def add(self, entry: Entry, worker: PartyId, memo: bytes) -> None:
        self._results += entry.results
        self._keys += entry.pair_keys or b""
        self._by_worker[worker] += entry.results

    def save(self, playing: Match, changes: Changes) -> None:
        db, run = playing.db, playing.run
        open_pairs.claim(db, run, playing.progress, changes.restored, in_bulk=True)
        playing.count_again([StoredResults(bytes(self._results), bytes(self._keys))] if self._results else [])
        for worker, pairs in changes.net_aside.items():
            contributions.get(db, run.id, worker.worker).verification_pairs -= pairs
        playing.after_recount({worker: Results.unpack(bytes(self._by_worker[worker])) for worker in changes.net_aside})
