"""Keeps a tune's estimated gain up to date as its results arrive."""

import math
import struct
from collections.abc import Callable
from functools import cached_property

import numpy as np

from thetatune.arrays import Integers, Vector
from thetatune.gain.attribution import Attribution
from thetatune.gain.estimate import GainEstimate, estimate_gain
from thetatune.gain.evidence import Evidence
from thetatune.gain.model import gain_posterior
from thetatune.optimisers import cubics
from thetatune.optimisers.base import Optimiser, batches

_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 1024  # in pairs
_REFIT_GROWTH = 0.1  # refit when the number of results has grown by this share
_LONGEST_WAIT = 2000  # pairs between fits, or 20 for each parameter if that is more
_NO_ESTIMATE = bytes(GainEstimate.PACKED.size)
_COUNT = struct.Struct("<q")


class GainTracker:
    """Tells an optimiser its results, and estimates the gain from them and the checks. It never affects the optimiser.

    Most results are only appended to the open block, which is all that `dump` holds besides the estimate. The larger
    `evidence` is loaded only for a check, or when a block ends. Blocks end at fixed counts of results, so the
    estimate doesn't depend on how results are grouped into reports.
    """

    def __init__(
        self,
        optimiser: Optimiser,
        state: bytes | None = None,
        load_evidence: Callable[[], bytes] | None = None,
        most_distinct: float = math.inf,
    ) -> None:
        """Without a `state`, the optimiser must be at its start. Check pairs beyond `most_distinct` may repeat."""
        state = state or _NO_ESTIMATE + _COUNT.pack(0)
        self.optimiser = optimiser
        self.estimate = GainEstimate.load(state)
        self.attribution: Attribution | None = None  # from the last fit that this object made
        self.evidence_changed = False
        self._most_distinct = most_distinct
        (self._fitted_at,) = _COUNT.unpack_from(state)
        (self._summed,) = _COUNT.unpack_from(state, len(_NO_ESTIMATE))
        self._block = state[len(_NO_ESTIMATE) + _COUNT.size :]  # int64s, each 8·k + match + 2
        self._load_evidence = load_evidence
        self.from_start = not self.results
        if self.from_start:
            self.evidence = Evidence.empty(optimiser)

    @cached_property
    def evidence(self) -> Evidence:
        assert self._load_evidence
        return Evidence.load(self._load_evidence(), len(self.optimiser.space))

    @property
    def results(self) -> int:
        return int(self._summed) + len(self._block) // 8

    def tell(self, ks: Integers, match: Vector, memo: bytes = b"") -> None:
        for batch, complete in batches(len(ks), self._room):
            self.optimiser.tell(ks[batch], match[batch], memo)
            self._block += (8 * ks[batch] + match[batch] + 2).astype("<i8").tobytes()
            if complete:
                self._end_block()
                if self._fit_is_due():
                    self.refit()

    def tell_checks(self, values: Vector, at_pairs: int, match: Vector) -> None:
        """Results of the values after `at_pairs` results against the start. The next fit takes them in."""
        if weight := min(at_pairs, self.results):  # a purge may have taken results away
            self.evidence.checks.add(self.optimiser.in_units(values), weight, match)
            self.evidence_changed = True

    def refit(self) -> None:
        """Bring the estimate up to the last result. Call it at a tune's end."""
        if self.results == self._fitted_at:
            return
        self._end_block()
        optimiser, evidence = self.optimiser, self.evidence
        position = optimiser.in_units(optimiser.space.round(optimiser.theta))
        fit = gain_posterior(evidence, position)
        evidence.cubic, self.evidence_changed = cubics.shifted_cubic(fit.cubic, -position), True
        self.estimate = estimate_gain(fit, evidence.checks, self.results, self._most_distinct)
        self.attribution, self._fitted_at = Attribution.of(fit), self.results

    def dump(self) -> bytes:
        estimate = self.estimate.dump() if self.estimate else GainEstimate.dump_none(self._fitted_at)
        return estimate + _COUNT.pack(self._summed) + self._block

    def _room(self) -> int:
        """How many results the open block lacks. A block is a power of two, and up to 3% of the results so far."""
        length = min(max(1 << (self.results // 64).bit_length(), _SHORTEST_BLOCK), _LONGEST_BLOCK)
        return length - self.results % length

    def _end_block(self) -> None:
        if self._block:
            ks, scores = np.divmod(np.frombuffer(self._block, "<i8"), 8)
            self.evidence.add_block(self.optimiser, ks, scores - 2.0)
            self._summed, self._block, self.evidence_changed = self.results, b"", True

    def _fit_is_due(self) -> bool:
        last, size = int(self._fitted_at), len(self.optimiser.space)
        return self.results - last >= min(max(_REFIT_GROWTH * last, size // 8), max(_LONGEST_WAIT, 20 * size))
