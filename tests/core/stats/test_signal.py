from dataclasses import replace

import numpy as np
import pytest

from benchmarks.statistics.calibration import (
    elo_share_with_verdicts,
    false_verdicts,
    flat_landscape,
    verdicts_over_time,
)
from thetatune.advice.tuning import advise_on_tuning
from thetatune.games import FaultReason
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Parameter, ParameterType, Space
from thetatune.stats.match import Tally
from thetatune.stats.signal import Snapshot, assess, band

every_algorithm = pytest.mark.parametrize("algorithm", OPTIMISERS)


def space_of(*starts, c_end=1):
    return Space([Parameter(f"p{i}", ParameterType.FLOAT, start, 0, 20, c_end) for i, start in enumerate(starts)])


@pytest.mark.slow
@every_algorithm
def test_where_nothing_matters_at_most_one_run_in_twenty_ever_shows_a_verdict(algorithm):
    ints = [Parameter(f"i{i}", ParameterType.INT, i, 0, 3, 0.15) for i in range(4)]
    space = Space([*space_of(0, 0.1, 10, 10, 10, 20).parameters, *ints])
    assert false_verdicts(space, algorithm, pairs=1500, runs=40)[1] <= 2


@every_algorithm
def test_parameters_that_matter_get_a_verdict(algorithm):
    assert elo_share_with_verdicts("untuned", algorithm, pairs=1200, runs=4) > 0.6


def test_a_tune_shows_each_verdict_where_it_belongs():
    space = Space([*space_of(8, 2, 17, 0, 10).parameters, Parameter("held", ParameterType.INT, 3, 0, 9, 0)])
    best, curvature = np.array([11, 18, 30, -9, 10, 0]), np.array([8, 0.25, 1, 1.5, 0, 0])
    landscape = replace(flat_landscape(space), best=best, curvature=curvature, skew=np.zeros(6))
    *_, verdicts = verdicts_over_time(landscape, "spsa", 12_000, seed=1)
    assert verdicts == ["settled", "moving", "at_bound", "at_bound", "no_evidence", "held"]


def test_the_band_widens_with_chance_and_with_the_number_of_parameters():
    few = band(space_of(5, 5), np.array([[0, 0], [0.1, 0.5]]))
    assert list(few[0]) == [0, 0]
    assert 0.3 < few[1, 0] < few[1, 1] < band(space_of(*[5] * 1000), np.full(1000, 0.5))[0] < 3


@pytest.mark.filterwarnings("error")
def test_a_c_end_of_next_to_nothing_gives_a_finite_band():
    assert np.isfinite(band(space_of(5, 5, c_end=5e-324), np.array([0, 3.0]))).all()


def advice_for(theta, earlier=None, pairs=10_000, tally=None, algorithm="spsa"):
    space, theta = space_of(*[10] * len(theta)), np.array(theta, float)
    now = Snapshot(pairs, theta, np.full(len(theta), 0.3))
    before = Snapshot(pairs * 2 // 3, theta if earlier is None else np.array(earlier, float), 0.9 * now.chance)
    assessment = assess(space, now, before, space.c_end)
    advice = advise_on_tuning(space, now, assessment, space.c_end, tally or Tally(), 10_000, algorithm)
    return {item.kind: item.text for item in advice}


WANDERED = 10 + 0.3 * np.resize([1, -1], 40)


def test_a_run_that_settled_or_has_just_begun_gets_no_advice():
    assert not advice_for([15, 10])
    assert not advice_for(WANDERED, pairs=500)
    assert not advice_for([15, 10], earlier=[13, 10], pairs=3000)


def test_advice_names_a_few_parameters_however_many_there_are():
    advice = advice_for([20] * 20_000 + [0, 15, 17], earlier=[20] * 20_000 + [0, 13, 13])
    assert list(advice) == ["widen_max", "widen_min", "extend"]
    assert '"p0", "p1", "p2" and 19,997 more' in advice["widen_max"]
    assert '"p20000"' in advice["widen_min"]
    assert '"p20002", "p20001"' in advice["extend"]


def test_parameters_without_a_verdict_are_judged_together():
    assert list(advice_for(WANDERED)) == ["narrow_probes"]
    assert not advice_for(WANDERED, algorithm="adaptive")
    assert list(advice_for(10 + (WANDERED - 10) * 2)) == ["extend"]
    assert list(advice_for(10 + (WANDERED - 10) / 3)) == ["near_best"]
    assert not advice_for(10 + (WANDERED - 10) / 3, algorithm="adaptive")
    assert not advice_for(10 + (WANDERED - 10) / 3, algorithm="rspsa")
    assert list(advice_for(WANDERED, tally=Tally.of([(1, 0)] * 300))) == ["level_pairs"]


@pytest.mark.parametrize(
    ("faults", "kinds"),
    [
        ([FaultReason.TIME] * 6 + [FaultReason.CRASH] * 6, []),
        ([FaultReason.TIME] * 30, ["time_losses"]),
        ([FaultReason.CRASH, FaultReason.HANG] * 15, ["faults"]),
    ],
)
def test_only_many_faults_are_worth_advice(faults, kinds):
    assert list(advice_for([15], tally=Tally.of([(1, 0.5)] * 1000, faults))) == kinds
