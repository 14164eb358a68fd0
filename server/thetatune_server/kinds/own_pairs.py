"""A run's own pairs, in which each option goes to one side or the other by a random sign Δ."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence

from sqlalchemy import Connection

from thetatune.arrays import Matrix
from thetatune.stats.audit import report_totals
from thetatune.stats.audit_tune import PartyId
from thetatune.stats.match import Tally
from thetatune_server.audits import tunes as tune_audit
from thetatune_server.kinds.playable import Changes, NewResults, Playable, Recount
from thetatune_server.runs import contributions, open_pairs
from thetatune_server.runs.config import RunConfig
from thetatune_server.runs.ledger import Results
from thetatune_server.runs.pair_set import pack_tally
from thetatune_server.runs.run import Run


class OwnPairs(Playable[Run]):
    def __init__(self, db: Connection, run: Run, config: RunConfig, when_done: Callable[[], None]) -> None:
        super().__init__(db, run, config, run)
        self.when_done = when_done

    @property
    def is_open(self) -> bool:
        return self.run.plays_own_pairs

    def count(self, new: NewResults) -> None:
        """For the run, and for their worker."""
        tally = new.results.tally
        self.run.pairs_done += tally.pairs
        self.run.count(tally)
        new.contribution.pairs += tally.pairs
        new.contribution.count(tally)


class OwnPairsRecount(Recount):
    """It adds up the counts and the audit's totals. `names` are those of the columns of Δ."""

    def __init__(self, names: Sequence[str]) -> None:
        self._retotal = tune_audit.Retotal(names)
        self._tallies: defaultdict[PartyId, Tally] = defaultdict(Tally)

    def count(self, worker: PartyId, results: Results) -> None:
        self._tallies[worker] += results.tally

    def audit(self, worker: PartyId, results: Results, delta: Matrix) -> None:
        self._retotal.add(worker, report_totals(delta, results.match, results.faults))

    @abstractmethod
    def save_state(self, db: Connection, run: Run) -> None:
        """Replace what the kind has made of the results. The run's counts are already right."""

    def save(self, playing: OwnPairs, changes: Changes) -> None:
        if not changes.net_aside:
            return
        db, run = playing.db, playing.run
        open_pairs.free(db, run.id, run, changes.set_aside)  # in an undo, these are among those restored
        open_pairs.claim(db, run, run, changes.restored, in_bulk=True)
        run.pairs_done += len(changes.restored) - len(changes.set_aside)
        run.counts = pack_tally(sum(self._tallies.values(), Tally()))
        self.save_state(db, run)
        self._retotal.save(db, run, changes.net_aside)
        for worker in changes.net_aside:
            contribution, tally = contributions.get(db, run.id, worker.worker), self._tallies[worker]
            contribution.pairs, contribution.counts = tally.pairs, pack_tally(tally)
