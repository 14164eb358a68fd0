"""The advice that comes from a tune's own results: its faults, its parameters and its estimated gain."""

from thetatune.advice.gain import advise_on_gain, advise_on_unseen
from thetatune.advice.tuning import advise_on_tuning
from thetatune.gain.estimate import GainEstimate
from thetatune.protocol.views import Advice, RunSummary
from thetatune_server.runs.run import Run
from thetatune_server.views.parameter_state import ParameterState


def tuning_advice(run: Run, summary: RunSummary, state: ParameterState) -> list[Advice]:
    space, gain, algorithm = state.optimiser.space, GainEstimate.load(run.gain_state), summary.algorithm
    return [
        *advise_on_tuning(space, state.snapshot, state.assessment, state.width, run.tally, run.pairs, algorithm, gain),
        *(advise_on_gain(gain, algorithm, summary.limit, run.pairs, run.tuning) if gain else ()),
        *advise_on_unseen(space, state.unseen, summary.limit),
    ]
