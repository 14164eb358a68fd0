"""What leases, reports and purges know about the pairs that are being played."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from sqlalchemy import Connection

from thetatune.arrays import Integers, Matrix
from thetatune.optimisers.pairs_in_flight import FEWEST_OUT
from thetatune.parameters import Space
from thetatune.protocol.game_settings import Limit
from thetatune.protocol.launch import SprtSpec
from thetatune.stats.audit_tune import PartyId
from thetatune.stats.sprt_overshoot import sprt_pairs_out
from thetatune_server.runs.config import RunConfig
from thetatune_server.runs.contributions import Contribution
from thetatune_server.runs.ledger import Entry, Results
from thetatune_server.runs.open_pairs import LeaseRow
from thetatune_server.runs.pair_set import PairSet
from thetatune_server.runs.run import Run

Progress = TypeVar("Progress", bound=PairSet)


@dataclass(frozen=True)
class LeaseContents:
    """`plus` and `minus` have an entry for each pair: a value for each of the names."""

    names: list[str]
    plus: list[Any]
    minus: list[Any]
    memo: bytes = b""  # what `apply` needs to know besides each k; the lease keeps it
    limit: Limit | None = None  # in place of the run's


@dataclass(frozen=True)
class NewResults:
    """The results of one report that count."""

    results: Results
    digests: list[str | None]
    lease: LeaseRow
    contribution: Contribution
    at: float

    @property
    def worker(self) -> PartyId:
        return PartyId(self.lease.account_id, self.lease.worker_id)


@dataclass
class Changes:
    """What a purge or its undoing does to one set of pairs."""

    set_aside: list[int] = field(default_factory=list)  # k's
    restored: list[int] = field(default_factory=list)
    net_aside: Counter[PartyId] = field(default_factory=Counter)  # by worker


class Recount(ABC):
    """Adds up a set of pairs afresh from the ledger's entries that are to count. It outlives transactions."""

    @abstractmethod
    def add(self, entry: Entry, worker: PartyId, memo: bytes) -> None: ...

    @abstractmethod
    def save(self, playing: Any, changes: Changes) -> None:
        """Replace what is stored for `playing`. A job may be run twice, so this must not change the recount."""


class Playable(ABC, Generic[Progress]):
    """A run's own pairs, or one of its matches. It lasts for one transaction."""

    IS_MATCH: ClassVar[bool] = False

    def __init__(self, db: Connection, run: Run, config: RunConfig, progress: Progress) -> None:
        self.db, self.run, self.config, self.progress = db, run, config, progress

    @property
    def features(self) -> frozenset[str]:
        """What a worker needs to play it."""
        return self.config.features

    @property
    def turn(self) -> int:
        """Of those that a run is playing, the one with the lowest turn is leased first."""
        return 0

    @property
    def most_out(self) -> int:
        """How many of its pairs may be leased at once."""
        return self.config.most_pairs_out(self.run.pairs)

    def most_out_without_theta(self, sprt: SprtSpec | None) -> int:
        """With no θ to go stale, only an SPRT limits them."""
        progress = self.progress
        most = sprt_pairs_out(sprt.test, progress.pairs_done) if sprt else max(self.run.pairs, progress.pairs)
        return self.config.settings.max_pairs_out or max(most, FEWEST_OUT)

    @property
    def is_near_limit(self) -> bool:
        """Whether `most_out` is what holds it back. Half is enough, since unproven workers meet their quotas sooner."""
        progress, most_out = self.progress, self.most_out
        return most_out / 2 <= progress.pairs_out and most_out < progress.pairs - progress.pairs_done

    def spare_pairs(self, wanted: int) -> int:
        """How many of the pairs that a worker wants it can have now."""
        progress = self.progress
        return min(wanted, min(self.most_out, progress.pairs - progress.pairs_done) - progress.pairs_out)

    def pairs_left(self) -> int:
        """How many pairs to expect before it ends, for the time left."""
        return self.progress.pairs - self.progress.pairs_done

    def openings(self, ks: Integers) -> list[str]:
        return self.config.book.openings(self.db, self.config.seed, ks)

    def seed_numbers(self, ks: Integers) -> Integers:
        """Numbers that no other pair of the run has. Its own pairs take the even ones."""
        return 2 * ks

    def pair_keys(self, new: NewResults) -> bytes | None:
        """What the ledger keeps beside the results, to tell a repeated pair from a new one."""
        return None

    @abstractmethod
    def contents(self, ks: Integers) -> LeaseContents: ...

    @abstractmethod
    def apply(self, new: NewResults, pair_keys: bytes | None) -> None:
        """Count results that have just entered the ledger, audit their worker, and end if they were the last."""

    @property
    @abstractmethod
    def is_open(self) -> bool:
        """Whether results still count."""

    @abstractmethod
    def recount(self) -> Recount | None:
        """None if a purge leaves its results as they are."""


def lease_values(space: Space, side: Matrix) -> list[Any]:
    """A row for each pair, in which an `int` is written without a decimal point."""
    if not space.any_integer:
        return list(np.ascontiguousarray(side))
    if space.all_integer:
        return list(side.astype(np.int64, order="C"))
    mixed = side.astype(object)
    mixed[:, space.integer] = side[:, space.integer].astype(np.int64)
    rows: list[Any] = mixed.tolist()
    return rows
