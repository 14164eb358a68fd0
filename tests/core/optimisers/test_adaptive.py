from dataclasses import replace

import numpy as np
import pytest

from thetatune.optimisers import OPTIMISERS, cubics
from thetatune.optimisers.adaptive import Adaptive
from thetatune.optimisers.posterior import posterior
from thetatune.simulation.comparison import AlgorithmSetting, Trial
from thetatune.simulation.landscapes import FAMILIES, Family
from thetatune.simulation.tunes import SimulatedFleet, tune
from thetatune.spsa_schedule import Schedule

FLEET = SimulatedFleet(workers=2, lease=250)


def tuned(family, pairs, seed, algorithm=Adaptive):
    rng = np.random.default_rng(seed)
    landscape = family.draw(rng)
    optimiser = algorithm(landscape.space, Schedule.over(pairs), seed)
    list(tune(optimiser, landscape, [pairs], FLEET, rng))
    return optimiser, landscape


def gain(family, algorithm, pairs, fleet=FLEET, replicas=3, **factors):
    setting = AlgorithmSetting(algorithm, algorithm, pairs, **factors)
    return np.mean([Trial(family, setting, fleet, 0, replica).run().gains[-1] for replica in range(replicas)])


def test_a_cubic_and_its_sums_mean_the_same_about_another_point():
    rng = np.random.default_rng(0)
    plus, minus, cubic = rng.normal(size=(3, 3, 5))
    shift = rng.normal(size=5)
    here, there = cubics.differences(plus, minus), cubics.differences(plus - shift, minus - shift)
    g, h, t = cubic
    exact = g * (plus - minus) + h * (plus**2 - minus**2) / 2 + t * (plus**3 - minus**3) / 6
    assert np.einsum("ikp,ip->kp", there, cubics.shifted_cubic(cubic, shift)) == pytest.approx(exact)
    assert cubics.shifted_sums(here.sum(axis=1), shift) == pytest.approx(there.sum(axis=1))
    before, after = (np.einsum("ikp,jkp->ijp", terms, terms) for terms in (here, there))
    assert cubics.shifted_gram(before, shift) == pytest.approx(after)


@pytest.mark.slow
def test_it_gains_more_than_spsa_does_with_four_times_the_pairs():
    assert gain(FAMILIES["young"], "adaptive", 5000) > gain(FAMILIES["young"], "spsa", 20_000)


def test_three_hundred_late_pairs_find_most_of_an_untuned_engines_elo():
    family, fleet = FAMILIES["untuned"], SimulatedFleet(workers=4, lease=16)
    assert gain(family, "adaptive", 300, fleet) > 2 * gain(family, "spsa", 600, fleet) > 0


@pytest.mark.slow
def test_it_leaves_a_tuned_engine_alone():
    assert gain(FAMILIES["done"], "adaptive", 10_000) > -0.3


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.2, 5])
def test_a_badly_chosen_c_end_costs_little(factor):
    family = FAMILIES["few"]
    assert gain(family, "adaptive", 20_000, c_end_factor=factor) > 0.8 * gain(family, "adaptive", 20_000)


def test_steep_parameters_get_narrow_probes_and_flat_ones_wide():
    optimiser, landscape = tuned(FAMILIES["mixed"], 20_000, seed=0)
    width = optimiser.probe_width(20_000)
    assert 0 < 2 * width[landscape.curvature > 3].max() < np.median(width[landscape.curvature < 0.05])


def test_it_finds_the_bottom_of_a_loss_so_steep_that_most_results_are_foregone():
    family = replace(FAMILIES["untuned"], curvature=3000, distance=1)
    setting, fleet = AlgorithmSetting("adaptive", "adaptive", 3000), SimulatedFleet(workers=2, lease=16)
    for replica in (1, 6):
        outcome = Trial(family, setting, fleet, 0, replica).run()
        assert outcome.elo_at_stake - outcome.gains[-1] < 4


def exact_equations(cubic, precision):
    rng = np.random.default_rng(0)
    terms = cubics.differences(*rng.normal(0.5, 1, (2, 20, cubic.shape[1])))
    gram = np.einsum("ikp,jkp->ijp", terms, terms) * precision
    return gram, cubics.product(gram, cubic)


def test_precise_results_give_the_true_cubic_for_every_one_of_thousands_of_parameters():
    h = np.geomspace(0.2, 400, 2500)
    cubic = np.array([h * np.cos(np.arange(2500)), h, h / 10])
    found = posterior(*exact_equations(cubic, 1e6 / h**2), np.zeros(2500))
    assert found.cubic / h == pytest.approx(cubic / h, abs=0.01)


def test_held_parameters_do_not_change_the_prior_of_the_others():
    free = np.arange(5000) % 250 == 7
    gram, moments = exact_equations(np.tile([[0.0], [2.0], [0.0]], 5000), 0.1 * free)
    alone = posterior(gram[..., free], moments[..., free], np.zeros(20))
    assert posterior(gram, moments, np.zeros(5000)).error[free] == pytest.approx(alone.error)


@pytest.mark.slow
def test_uncertainty_is_about_the_size_of_the_error():
    errors = []
    for seed in range(4):
        optimiser, landscape = tuned(FAMILIES["young"], 10_000, seed)
        errors += list(((optimiser.theta - landscape.best) / optimiser.uncertainty())[landscape.curvature > 0])
    assert 0.6 < np.mean(np.abs(errors) < 1) < 0.9
    assert np.mean(np.abs(errors) < 2) > 0.9


@pytest.mark.parametrize("algorithm", OPTIMISERS.values())
def test_chance_matches_the_movement_when_no_parameter_matters(algorithm):
    nothing = replace(FAMILIES["young"], size=200, idle=1.0)
    tunes = [tuned(nothing, pairs, pairs, algorithm)[0] for pairs in (300, 1000, 3000, 10_000)]
    z = np.concatenate([(each.theta - each.space.start) / each.chance() for each in tunes])
    assert z.std() < 1.1
    assert np.mean(np.abs(z) > 2) < 0.06
    assert np.abs(z).max() < 4.2


@pytest.mark.parametrize("algorithm", OPTIMISERS.values())
def test_parameters_that_matter_move_far_beyond_chance(algorithm):
    optimiser, landscape = tuned(Family("steep", 12, 2.0, 5.0, spread=0.2, idle=0), 5000, 0, algorithm)
    far = np.abs(landscape.best - landscape.space.start) > 3
    assert np.median(np.abs(optimiser.theta - landscape.space.start)[far] / optimiser.chance()[far]) > 4.5
