"""A tune's own pairs: the optimiser's `ask` draws them, and its `tell` takes their results."""

from collections.abc import Callable

from sqlalchemy import Connection

from thetatune.arrays import Integers
from thetatune.stats.audit_tune import PartyId
from thetatune_server.audits import tunes as tune_audit
from thetatune_server.kinds.own_pairs import OwnPairs, OwnPairsRecount
from thetatune_server.kinds.playable import LeaseContents, NewResults, Recount, lease_values
from thetatune_server.runs import events, history
from thetatune_server.runs.config import RunConfig, initial_optimiser, optimiser_of
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.ledger import Entry
from thetatune_server.runs.run import Run


class Tuning(OwnPairs):
    def __init__(
        self,
        db: Connection,
        run: Run,
        config: RunConfig,
        when_done: Callable[[], None],
        rebuild: Callable[[], history.Rebuild],
    ) -> None:
        super().__init__(db, run, config, when_done)
        self._rebuild = rebuild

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
        optimiser = optimiser_of(db, run)
        history.apply_results(db, run, optimiser, results.ks, results.match, new.lease.memo, new.at)
        self.count(new)
        delta = optimiser.delta(results.ks)
        tune_audit.audit_report(db, run, optimiser.space.names, delta, new.worker, new.contribution, results)
        if run.pairs_done == run.pairs:
            events.record(db, run.id, None, EventKind.TUNED, f"All {run.pairs:,} pairs are played.")
            self.when_done()

    def recount(self) -> Recount:
        return _TuningRecount(self._rebuild())


class _TuningRecount(OwnPairsRecount):
    def __init__(self, rebuild: history.Rebuild) -> None:
        super().__init__(rebuild.optimiser.space.names)
        self._rebuild = rebuild

    def add(self, entry: Entry, worker: PartyId, memo: bytes) -> None:
        results = entry.unpack()
        self._rebuild.tell(results.ks, results.match, memo, entry.at)
        self.count(worker, results)
        self.audit(worker, results, self._rebuild.optimiser.delta(results.ks))

    def save_state(self, db: Connection, run: Run) -> None:
        self._rebuild.save(db, run)
