"""The record of a match, as `match` prints it and a verification shows it."""

from typing import Literal

from thetatune.games import FaultReason
from thetatune.protocol.compatibility import Open
from thetatune.protocol.fields import LenientModel
from thetatune.protocol.launch import SprtSpec
from thetatune.stats.match import FEWEST_PAIRS, Tally, estimate_elo


class SprtRecord(LenientModel):
    test: SprtSpec
    llr: float
    lower: float  # H0 is accepted when `llr` falls to this
    upper: float  # H1 is accepted when `llr` rises to this
    decision: Open[Literal["H0", "H1"]] | None
    pairs_left: int | None = None  # the pairs to expect before a decision, while there is none

    @classmethod
    def of(cls, tally: Tally, spec: SprtSpec) -> "SprtRecord":
        test = spec.test
        llr = test.llr(tally.pentanomial)
        decision = test.decision(llr, tally.pairs)
        left = None if decision else test.expected_pairs_left(llr, tally.pentanomial)
        return cls(test=spec, llr=llr, lower=test.lower, upper=test.upper, decision=decision, pairs_left=left)


class MatchRecord(LenientModel):
    """Scores and Elo are from the first side's point of view."""

    pairs: int
    wins: int
    draws: int
    losses: int
    pentanomial: list[int]
    elo: float
    elo_low: float
    elo_high: float
    los: float
    faults: int
    faults_by_reason: dict[Open[FaultReason], int]
    sprt: SprtRecord | None = None
    repeats: int = 0  # pairs that repeated an earlier one exactly; the Elo, the LOS and the SPRT leave them out

    @property
    def distinct_pairs(self) -> int:
        return self.pairs - self.repeats

    @property
    def has_elo(self) -> bool:
        """Whether there are enough pairs for a page or a terminal to show the Elo and its interval."""
        return self.distinct_pairs >= FEWEST_PAIRS

    @classmethod
    def of(cls, tally: Tally, sprt: SprtSpec | None = None, distinct: Tally | None = None) -> "MatchRecord":
        """`distinct` is the tally without its repeats, if it can have any."""
        distinct = distinct or tally
        estimate = estimate_elo(distinct.pentanomial)
        return cls(
            pairs=tally.pairs,
            wins=tally.wins,
            draws=tally.draws,
            losses=tally.losses,
            pentanomial=list(tally.pentanomial),
            elo=estimate.elo,
            elo_low=estimate.low,
            elo_high=estimate.high,
            los=estimate.los,
            faults=tally.faults,
            faults_by_reason=tally.faults_by_reason,
            sprt=SprtRecord.of(distinct, sprt) if sprt else None,
            repeats=tally.pairs - distinct.pairs,
        )
