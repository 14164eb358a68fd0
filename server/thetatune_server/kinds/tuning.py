"""A tune's own pairs: the optimiser's `ask` draws them, and its `tell` takes their results."""

from collections import defaultdict
from collections.abc import Callable

from sqlalchemy import Connection

from thetatune.arrays import Integers
from thetatune.stats.audit import report_totals
from thetatune.stats.audit_tune import PartyId
from thetatune.stats.match import Tally
from thetatune_server.audits import tunes as tune_audit
from thetatune_server.kinds.playable import Changes, LeaseContents, NewResults, Playable, Recount, lease_values
from thetatune_server.runs import contributions, events, history, open_pairs
from thetatune_server.runs.config import RunConfig, initial_optimiser, optimiser_of
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.ledger import Entry
from thetatune_server.runs.pair_set import pack_tally
from thetatune_server.runs.run import Run


class Tuning(Playable[Run]):
    def __init__(self, db: Connection, run: Run, config: RunConfig, when_done: Callable[[], None]) -> None:
        super().__init__(db, run, config, run)
        self._when_done = when_done

    @property
    def is_open(self) -> bool:
        return self.run.plays_own_pairs

    def openings(self, ks: Integers) -> list[str]:
        return super().openings(initial_optimiser(self.db, self.run).openings(ks))

    def contents(self, ks: Integers) -> LeaseContents:
        optimiser = optimiser_of(self.db, self.run)
        space, probes = optimiser.space, optimiser.ask(ks)
        plus, minus = lease_values(space, probes.plus), lease_values(space, probes.minus)
        return LeaseContents(space.names, plus, minus, probes.memo)

    def apply(self, new: NewResults, pair_keys: bytes | None) -> None:
        """Move θ by these results."""
        db, run, results = self.db, self.run, new.results
        optimiser, tally = optimiser_of(db, run), results.tally
        history.apply_results(db, run, optimiser, results.ks, results.match, new.lease.memo, new.at)
        run.pairs_done += len(results)
        run.count(tally)
        new.contribution.pairs += len(results)
        new.contribution.count(tally)
        tune_audit.audit_report(db, run, optimiser, new.worker, new.contribution, results)
        if run.pairs_done == run.pairs:
            events.record(db, run.id, None, EventKind.TUNED, f"All {run.pairs:,} pairs are played.")
            self._when_done()

    def recount(self) -> Recount:
        return _TuningRecount(history.Rebuild(self.db, self.run))


class _TuningRecount(Recount):
    def __init__(self, rebuild: history.Rebuild) -> None:
        self._rebuild, self._retotal = rebuild, tune_audit.Retotal(rebuild.optimiser.space.names)
        self._tallies: defaultdict[PartyId, Tally] = defaultdict(Tally)

    def add(self, entry: Entry, worker: PartyId, memo: bytes) -> None:
        results = entry.unpack()
        self._rebuild.tell(results.ks, results.match, memo, entry.at)
        self._tallies[worker] += results.tally
        delta = self._rebuild.optimiser.delta(results.ks)
        self._retotal.add(worker, report_totals(delta, results.match, results.faults))

    def save(self, playing: Tuning, changes: Changes) -> None:
        if not changes.net_aside:
            return
        db, run = playing.db, playing.run
        open_pairs.free(db, run.id, run, changes.set_aside)  # in an undo, these are among those restored
        open_pairs.claim(db, run, run, changes.restored, in_bulk=True)
        run.pairs_done += len(changes.restored) - len(changes.set_aside)
        run.counts = pack_tally(sum(self._tallies.values(), Tally()))
        self._rebuild.save(db, run)
        self._retotal.save(db, run, changes.net_aside)
        for worker in changes.net_aside:
            contribution, tally = contributions.get(db, run.id, worker.worker), self._tallies[worker]
            contribution.pairs, contribution.counts = tally.pairs, pack_tally(tally)
