from dataclasses import replace

import numpy as np
import pytest

from thetatune.errors import ThetatuneError
from thetatune.optimisers.spsa import Spsa
from thetatune.protocol.planning import PlanRequest
from thetatune.simulation.comparison import AlgorithmSetting, Trial
from thetatune.simulation.forecasts import ForecastModel
from thetatune.simulation.landscapes import FAMILIES
from thetatune.simulation.plan import plan
from thetatune.simulation.tunes import SimulatedFleet, tune
from thetatune.spsa_schedule import Schedule

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def params(count=40, **fields):
    return [{"name": f"p{i}", "start": 100, "min": 0, "max": 200} | fields for i in range(count)]


@pytest.mark.parametrize("name", FAMILIES)
def test_nothing_nearby_beats_a_landscapes_best_values(name):
    rng = np.random.default_rng(0)
    landscape = FAMILIES[name].draw(rng)
    assert landscape.loss(landscape.best) == pytest.approx(0)
    assert (landscape.loss(landscape.best + rng.normal(0, 2, (50, len(landscape.best)))) > 0).all()
    assert (landscape.gain(landscape.best) > 0) == (name != "done")


@pytest.mark.parametrize("draw_rate", [0, 0.3, 0.9])
def test_games_follow_the_draw_rate_and_the_elo_between_the_sides(draw_rate):
    rng = np.random.default_rng(0)
    landscape = replace(FAMILIES["untuned"], draw_rate=draw_rate).draw(rng)
    best, start = (np.tile(values, (40_000, 1)) for values in (landscape.best, landscape.space.start))
    assert landscape.play(start, start, rng).var() == pytest.approx(2 * (1 - draw_rate), rel=0.04)
    score = 0.5 + landscape.play(best, start, rng).mean() / 4
    assert score == pytest.approx(1 / (1 + 10 ** (-landscape.gain(landscape.best) / 400)), abs=0.006)


def test_a_fleet_reports_every_pair_once_and_out_of_order():
    rng, told = np.random.default_rng(0), []
    landscape = FAMILIES["few"].draw(rng)
    optimiser = Spsa(landscape.space, Schedule.over(205), seed=0)
    optimiser.tell = lambda ks, match, memo: told.extend(ks.tolist())
    counts = [len(told) for _ in tune(optimiser, landscape, [0, 33, 205], SimulatedFleet(workers=5, lease=10), rng)]
    assert counts == [0, 33, 205]
    assert told != sorted(told) == list(range(205))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "algorithm", "pairs", "factor"),
    [
        ("young", "spsa", 8000, 2),
        ("sharp", "spsa", 5000, 1),
        ("young", "adaptive", 4000, 1),
        ("untuned", "spsa", 600, 1),
    ],
)
def test_forecasts_agree_with_the_simulator(name, algorithm, pairs, factor):
    family, setting = FAMILIES[name], AlgorithmSetting(algorithm, algorithm, pairs, c_end_factor=factor)
    space = family.draw(np.random.default_rng(0)).space
    stakes, played, forecast = 0, 0, 0
    for replica in range(8):
        outcome = Trial(family, setting, SimulatedFleet(lease=pairs // 40), 0, replica).run()
        outlook = ForecastModel.of(space, family.draw_rate, outcome.elo_at_stake, family.distance / 20)
        stakes, played = stakes + outcome.elo_at_stake, played + outcome.gains[-1]
        forecast += outlook.spsa(pairs, factor) if algorithm == "spsa" else outlook.adaptive(pairs)
    assert forecast / stakes == pytest.approx(played / stakes, abs=0.1)


def test_a_plan_raises_gains_that_are_too_small_and_lowers_those_too_large():
    for c_end, widened in ((2, True), (100, False)):
        found = plan(PlanRequest(params=params(c_end=c_end), pairs=30_000, elo_at_stake=20))
        given, suited, adaptive = found.forecasts
        assert (suited.c_end_factor > 1) == widened
        assert given.elo + 3 < min(suited.elo, adaptive.elo)
        assert adaptive.curve == sorted(adaptive.curve)
        assert adaptive.curve[-1] < 20
        assert adaptive.elo == adaptive.curve[found.budgets.index(30_000)]


def test_a_plan_reads_a_parameter_file_and_leaves_out_held_parameters():
    assert plan(PlanRequest(params="A, int, 5, 0, 10, 1, 0.002\nB, int, 5, 0, 10, 0, 0", pairs=100)).parameters == 1
    with pytest.raises(ThetatuneError, match="every parameter is held"):
        plan(PlanRequest(params=params(c_end=0), pairs=100))


@pytest.mark.parametrize(
    ("fields", "guesses"),
    [
        ({"c_end": 1e15, "r_end": 1e15}, {"pairs": 10**9, "elo_at_stake": 2000, "distance": 0.001}),
        ({"c_end": 5e-324, "r_end": 0}, {"pairs": 1, "elo_at_stake": 0.01, "distance": 0.5, "draw_rate": 0.99}),
        ({"type": "float", "start": 0, "max": 5e-324, "c_end": 1}, {"pairs": 5, "draw_rate": 0}),
    ],
)
def test_a_plan_is_finite_at_the_limits_of_a_request(fields, guesses):
    found = plan(PlanRequest(params=params(3, **fields), **guesses))
    curves = np.array([forecast.curve for forecast in found.forecasts])
    assert np.isfinite(curves).all()
    assert (curves <= found.elo_at_stake).all()
