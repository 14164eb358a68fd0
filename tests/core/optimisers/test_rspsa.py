import numpy as np
import pytest

from thetatune.optimisers.rprop import Rprop
from thetatune.optimisers.rspsa import Rspsa
from thetatune.parameters import Parameter, ParameterType, Space
from thetatune.spsa_schedule import Schedule

BATCH = 8  # in a run this short


def rspsa(size=1):
    space = Space([Parameter(f"p{i}", ParameterType.FLOAT, 0, -100, 100, c_end=1) for i in range(size)])
    return Rspsa(space, Schedule.over(300), seed=1)


def batch(optimiser, wins_of_the_higher_value):
    ks = np.arange(BATCH) + int(optimiser.results)
    optimiser.tell(ks, wins_of_the_higher_value * optimiser.delta(ks)[:, 0])
    return optimiser.theta[0], optimiser.probe_width(0)[0]


def test_a_step_grows_on_agreement_and_shrinks_and_pauses_on_a_sign_change_within_its_limits():
    rule = Rprop(smallest=np.full(5, 0.75), largest=np.full(5, 10.0))
    step, direction = rule.adapt(np.array([2, 2, 2, 9, 1.0]), np.array([1, 1, 0, -1, -1]), np.array([3, -3, -3, -1, 1]))
    assert step.tolist() == [2.4, 1, 2, 10, 0.75]
    assert direction.tolist() == [1, 0, -1, -1, 0]


def test_theta_moves_one_step_for_each_batch_and_the_probe_follows_the_step():
    optimiser = rspsa()
    assert batch(optimiser, 1) == pytest.approx((0.1, 2))
    assert batch(optimiser, 1) == pytest.approx((0.22, 2.4))
    assert batch(optimiser, -2) == pytest.approx((0.22, 1.2))


def test_earlier_batches_outweigh_a_weak_one():
    optimiser = rspsa()
    batch(optimiser, 2)
    batch(optimiser, 2)
    assert batch(optimiser, -1) == pytest.approx((0.364, 2.88))


def test_opposite_perturbations_never_share_an_opening_but_others_do():
    optimiser, ks = rspsa(size=30), np.arange(8)
    delta = optimiser.delta(ks)
    assert (delta[0::2] == -delta[1::2]).all()
    assert len({tuple(row) for row in delta}) == 8
    assert optimiser.openings(ks).tolist() == [0, 1, 0, 1, 2, 3, 2, 3]
