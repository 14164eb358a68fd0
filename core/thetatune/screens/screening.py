"""A screen's statistics: which side gets each change in a pair, and what the results decide.

Δ has a row for each pair and a column for each change: +1 if only the plus side has the change on, −1 if only the minus
side has, and 0 if it doesn't vary. It follows from the pair's k and from a memo of each change's status when the pair
was handed out. So a late result counts for what was really played, and the ledger can rebuild everything.
"""

import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from thetatune import seeded_random
from thetatune.arrays import Integers, Mask, Matrix, Vector
from thetatune.protocol.screens import MAX_CHANGES
from thetatune.screens.blame import is_to_blame
from thetatune.screens.changes import ChangeSet
from thetatune.stats.match import FEWEST_PAIRS
from thetatune.stats.repeats import repeats_at_end
from thetatune.stats.sprt import Sprt


class Status(IntEnum):
    """The values are stored."""

    UNDECIDED = 0
    PASSED = 1
    FAILED = 2
    DISPLACED = 3  # it had passed, and then a rival beat it
    DROPPED = 4  # for its faults


_HEADER = struct.Struct("<qq")
# What is stored of each change.
_ROW = np.dtype(
    [
        ("status", "u1"),
        ("displaced_by", "<u2"),
        ("starts", "<u2"),  # how often it has started afresh
        ("against", "u1", MAX_CHANGES // 8),  # a bit for each rival that had passed when it last did so
        ("clean", "<i4", 5),  # the pentanomial of its pairs without a fault
        ("faulted", "<i4", 5),  # and of those with one that no dropped change accounts for
        ("faults_on", "<i4"),  # these two are for `is_to_blame`
        ("faults_off", "<i4"),
        ("log_ratios", "<f8", 5),  # `Sprt.log_ratios`, when it had `fitted` pairs
        ("fitted", "<i4"),
        ("llr", "<f8"),  # exact once it is decided; until then, by those ratios
    ]
)
_REFIT_MARGIN = 4  # since its fit, an LLR may have strayed by this many times the relative growth of its pairs
# While faults are this common, but so few that their culprit may yet be found, the SPRT waits.
_MANY_FAULTS, _FAULTS_TO_BLAME = 0.05, 100


@dataclass(frozen=True)
class Pairs:
    """One report's results."""

    ks: Integers
    scores: Integers  # the plus side's in each of the two games, in half points
    faults: Mask  # for each game, whether its loser lost it by a fault
    new: Mask  # whether the pair repeats no earlier one


@dataclass(frozen=True)
class Told:
    """What a report has done."""

    decided: list[int]  # the changes whose status it has changed
    audited: Mask  # its pairs that can be compared with other workers': those without a dropped change's fault
    delta: Matrix  # of those pairs, for the changes that it still spoke about


class Screening:
    def __init__(self, changes: ChangeSet, sprt: Sprt | None, seed: int, state: bytes = b"") -> None:
        self.changes, self.sprt, self._seed = changes, sprt, seed
        self.rows = np.frombuffer(state, _ROW, offset=_HEADER.size).copy() if state else np.zeros(len(changes), _ROW)
        self.repeats, self.repeats_in_a_row = _HEADER.unpack_from(state) if state else (0, 0)

    def dump(self) -> bytes:
        return _HEADER.pack(self.repeats, self.repeats_in_a_row) + self.rows.tobytes()

    def have(self, status: Status) -> Mask:
        found: Mask = self.rows["status"] == status
        return found

    @property
    def pentanomials(self) -> Integers:
        """A fault is a loss like any other, until a change is blamed for it."""
        counts: Integers = self.rows["clean"] + self.rows["faulted"]
        return counts

    def against(self, change: int) -> Mask:
        return np.unpackbits(self.rows["against"][change], count=len(self.changes)).astype(np.bool_)

    # Handing pairs out

    @property
    def memo(self) -> bytes:
        return self.rows["status"].tobytes()

    def delta(self, ks: Integers, memo: bytes) -> Matrix:
        """Of each group of rivals one varies, drawn at random."""
        status = np.frombuffer(memo, np.uint8)
        undecided = status == Status.UNDECIDED
        delta: Matrix = seeded_random.signs("screen", self._seed, ks, len(status)) * undecided
        linked = (group[undecided[group]] for group in self.changes.groups(status <= Status.PASSED))
        if groups := [group for group in linked if len(group) > 1]:
            for group, draws in zip(
                groups, seeded_random.uniforms("turns", self._seed, ks, len(groups)).T, strict=True
            ):
                delta[:, group] *= np.arange(len(group)) == (draws[:, None] * len(group)).astype(np.int64)
        return delta

    def sides(self, ks: Integers) -> tuple[Integers, Integers]:
        """The plus and the minus sides. Both have a change that has passed, unless one has its rival on."""
        delta, passed, changes = self.delta(ks, self.memo), self.have(Status.PASSED), self.changes
        plus, minus = (changes.places(on | (passed & ~changes.rivals_of(on))) for on in (delta > 0, delta < 0))
        return plus, minus

    # Taking results

    def tell(self, pairs: Pairs, memo: bytes) -> Told:
        rows, before, played = self.rows, self.rows["status"].copy(), np.frombuffer(memo, np.uint8)
        delta, faulted = self.delta(pairs.ks, memo), pairs.faults.any(axis=1)
        in_play = (delta != 0) | (played == Status.PASSED)

        def explained() -> Mask:
            found: Mask = faulted & in_play[:, self.have(Status.DROPPED)].any(axis=1)
            return found

        if faulted.any():
            unexplained = ~explained()
            side_at_fault = np.sign((pairs.faults * (1 - pairs.scores)).sum(axis=1))
            self._blame(delta[unexplained] * side_at_fault[unexplained, None])
            self._restart_rivals()
        # A pair against another opponent than a change now has says nothing about that change.
        delta *= (self._passed_rivals(played) == rows["against"]).all(axis=1)
        kept, score = ~explained(), pairs.scores.sum(axis=1)
        rows["clean"] += _pentanomials(delta, score, pairs.new & ~faulted)
        if faulted.any():
            rows["faulted"] += _pentanomials(delta, score, pairs.new & faulted & kept)
            rows["faulted"] += _pentanomials(delta * self.have(Status.DROPPED), score, pairs.new & ~kept)
        self.repeats += int((~pairs.new).sum())
        self.repeats_in_a_row = repeats_at_end(pairs.new, self.repeats_in_a_row)
        if self.sprt:
            self._decide(self.sprt)
        decided = np.flatnonzero(rows["status"] != before).tolist()
        return Told(decided, kept, delta[kept] * (before == Status.UNDECIDED))

    def _blame(self, on_at_fault: Matrix) -> None:
        """Drop the culprits, and take the faults so far out of the other changes' results."""
        rows, suspects = self.rows, ~self.have(Status.DROPPED)
        rows["faults_on"] += (on_at_fault > 0).sum(axis=0)
        rows["faults_off"] += (on_at_fault < 0).sum(axis=0)
        if (culprits := suspects & is_to_blame(rows["faults_on"], rows["faults_off"])).any():
            rows["status"][culprits] = Status.DROPPED
            for field in ("faulted", "faults_on", "faults_off", "fitted"):
                rows[field][suspects & ~culprits] = 0

    def _decide(self, sprt: Sprt) -> None:
        """An exact LLR takes a root search, so it is found only near a bound, and whenever the pairs have doubled."""
        rows, counts, undecided = self.rows, self.pentanomials, self.have(Status.UNDECIDED)
        pairs, faulted, fitted = counts.sum(axis=1), rows["faulted"].sum(axis=1), rows["fitted"]
        rows["llr"][undecided] = (counts * rows["log_ratios"]).sum(axis=1)[undecided]
        reach: Vector = rows["llr"] * (1 + _REFIT_MARGIN * (pairs - fitted) / np.maximum(fitted, 1))
        waits = (faulted > _MANY_FAULTS * pairs) & (faulted < _FAULTS_TO_BLAME)
        due = (pairs >= 2 * fitted) | (reach <= sprt.lower) | (reach >= sprt.upper)
        passing = []
        for change in np.flatnonzero(undecided & due & (pairs >= FEWEST_PAIRS)).tolist():
            pentanomial = counts[change].tolist()
            rows["log_ratios"][change] = ratios = sprt.log_ratios(pentanomial)
            rows["llr"][change], fitted[change] = sprt.llr(pentanomial, ratios), pairs[change]
            decision = None if waits[change] else sprt.decision(rows["llr"][change], pairs[change])
            if decision == "H0":
                rows["status"][change] = Status.FAILED
            elif decision == "H1":
                passing.append(change)
        for change in sorted(passing, key=lambda change: -rows["llr"][change]):
            if fitted[change]:  # else a rival has just passed before it, and it has started afresh
                displaced = self.have(Status.PASSED) & self.changes.rivals[change]
                rows["status"][displaced], rows["displaced_by"][displaced] = Status.DISPLACED, change
                rows["status"][change] = Status.PASSED
                self._restart_rivals()

    def _restart_rivals(self) -> None:
        """An undecided change whose opponent is no longer the same starts afresh."""
        rows, against = self.rows, self._passed_rivals(self.rows["status"])
        afresh = self.have(Status.UNDECIDED) & (against != rows["against"]).any(axis=1)
        rows["against"][afresh] = against[afresh]
        rows["starts"][afresh] += 1
        for field in ("clean", "faulted", "log_ratios", "fitted", "llr"):
            rows[field][afresh] = 0

    def _passed_rivals(self, status: NDArray[np.uint8]) -> Integers:
        """For each change, as `against` holds them."""
        packed = np.zeros_like(self.rows["against"])
        bits = np.packbits(self.changes.rivals & (status == Status.PASSED), axis=1)
        packed[:, : bits.shape[1]] = bits
        return packed


def _pentanomials(delta: Matrix, score: Integers, chosen: Mask) -> Integers:
    """Each change's counts of the chosen pairs, seen from the side that had it on."""
    delta, by_score = delta[chosen].T, np.eye(5)[score[chosen]]
    counts: Integers = ((delta > 0) @ by_score + (delta < 0) @ by_score[:, ::-1]).astype(np.int32)
    return counts
