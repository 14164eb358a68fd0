"""The present value, gains, verdict and share of the gain of each of a run's parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from thetatune.arrays import Mask, Vector
from thetatune.gain.curves import Curves
from thetatune.optimisers.base import Optimiser
from thetatune.protocol.views import ParameterView
from thetatune.stats import audit, signal
from thetatune_server.runs import gain, history
from thetatune_server.runs.config import optimiser_of
from thetatune_server.runs.run import Run

_PARAMETER_FIELDS = ("name", "type", "start", "min", "max", "c_end", "r_end")


@dataclass(frozen=True)
class ParameterState:
    """Kept as vectors, since a page needs views of only a few of what may be thousands of parameters."""

    optimiser: Optimiser
    snapshot: signal.Snapshot
    width: Vector  # c_k
    step_ratio: Vector  # r_k
    assessment: signal.Assessment
    gain_share: Vector | None  # from 0 to 1, with a sum of 1; None unless the estimate is a gain
    lean: Vector | None
    unseen: Mask
    finds_gain: bool  # the model does, whether or not check games have measured it
    curves: Curves | None

    def parameters(self, columns: Sequence[int]) -> Iterator[ParameterView]:
        optimiser, assessment = self.optimiser, self.assessment
        uncertainty = optimiser.uncertainty()
        return (
            ParameterView(
                **{field: getattr(optimiser.space.parameters[i], field) for field in _PARAMETER_FIELDS},
                value=optimiser.theta[i],
                c_k=self.width[i],
                r_k=self.step_ratio[i],
                uncertainty=None if uncertainty is None else uncertainty[i],
                chance=assessment.band[i],
                verdict=assessment.verdicts[i],
                moved=bool(assessment.moved[i]),
                gain_share=None if self.gain_share is None else self.gain_share[i],
                lean_value=None if self.lean is None else self.lean[i],
                unseen=bool(self.unseen[i]),
            )
            for i in columns
        )


def parameter_state(db: Connection, run: Run) -> ParameterState:
    optimiser, k = optimiser_of(db, run), min(run.pairs_done, run.pairs - 1)
    now, width = signal.Snapshot(run.pairs_done, optimiser.theta, optimiser.chance()), optimiser.probe_width(k)
    earlier = history.snapshot_before(db, run.id, signal.LOOK_BACK * run.pairs_done)
    pull = audit.AuditSums.load(run.conduct, len(optimiser.space)).gradient_sum()
    assessment = signal.assess(optimiser.space, now, earlier, width, pull)
    shares, lean, unseen = None, None, np.zeros(len(optimiser.space), np.bool_)
    if found := gain.attribution_of(db, run):
        shares, lean, unseen = found.shares(), found.lean(optimiser.space, optimiser.theta), found.unseen
    fit = (found.finds_gain, found.curves) if found else (False, None)
    return ParameterState(optimiser, now, width, optimiser.step_ratio(k), assessment, shares, lean, unseen, *fit)
