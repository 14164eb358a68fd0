from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from benchmarks.statistics.gain import NOTHING_TO_GAIN, tracked_tune
from thetatune.advice.tuning import advise_on_gain, advise_on_small_gain, advise_on_unseen
from thetatune.gain.attribution import Attribution, clock_parameters
from thetatune.gain.checks import FEWEST_CHECKS, CheckSums
from thetatune.gain.estimate import GainEstimate
from thetatune.gain.tracker import GainTracker
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Parameter, ParameterType, Space
from thetatune.protocol.game_settings import Limit
from thetatune.simulation.landscapes import Family, kink
from thetatune.spsa_schedule import Schedule
from thetatune.stats.match import Tally, estimate_elo

every_algorithm = pytest.mark.parametrize("algorithm", OPTIMISERS)
NODES = Limit(nodes=1000)


class FourMatter(Family):
    """A third of its parameters are 50 Elo from their best, and the others do nothing."""

    def draw(self, rng):
        landscape = super().draw(rng)
        return replace(landscape, best=landscape.space.start + 6, curvature=np.resize([3.0, 0, 0], self.size))


class OneMatters(Family):
    """Like a skill level, with 75 Elo in each step."""

    def draw(self, rng):
        landscape = super().draw(rng)
        return replace(landscape, best=landscape.space.start + 8, curvature=np.array([75.0]))


FOUR_MATTER = FourMatter("", size=12, curvature=0, distance=0, skew=0.05, draw_rate=0.4)


def space_named(*names):
    return Space([Parameter(name, ParameterType.FLOAT, 10, 0, 20, 1) for name in names])


@every_algorithm
def test_a_large_gain_is_shown_and_its_lean_values_keep_it(algorithm):
    runs = [tracked_tune(FOUR_MATTER, algorithm, seed, 1000) for seed in range(2)]
    for run in runs:
        assert 0 < run.estimate.low < run.gain < run.estimate.high < 1.5 * run.gain + 60
        assert run.attribution.shares()[run.landscape.curvature > 0].sum() > 0.8
        assert run.landscape.gain(run.lean) > 0.9 * run.gain
        assert np.mean(run.lean != run.landscape.space.start) <= 0.6


@pytest.mark.parametrize("seed", range(3))
def test_the_interval_holds_a_huge_gain_from_one_value_whose_loss_is_no_cubic(seed):
    family = OneMatters("", size=1, curvature=0, distance=0, skew=0, shape=kink, draw_rate=0.05)
    run = tracked_tune(family, "adaptive", seed, 400)
    assert 0 < run.estimate.low < run.gain < run.estimate.high


@pytest.mark.slow
def test_where_nothing_can_be_gained_a_gain_is_seldom_shown():
    cases = product(NOTHING_TO_GAIN.values(), OPTIMISERS, range(2))
    assert sum(tracked_tune(*case, pairs=400).ever_claimed for case in cases) <= 1


@every_algorithm
@pytest.mark.filterwarnings("error")
def test_the_fit_is_not_carried_away_by_decisive_games_and_many_parameters(algorithm):
    family = Family("like a search's parameters", 108, 1.0, 4.0, steps=40, draw_rate=0.1)
    for seed in range(2):
        run = tracked_tune(family, algorithm, seed, 300)
        shown = [estimate.elo for estimate, _ in run.looks.values() if estimate]
        assert max(map(abs, shown)) < run.at_stake


def test_parameters_that_do_nothing_are_unseen():
    run = tracked_tune(FOUR_MATTER, "adaptive", 0, 1000)
    idle, unseen = run.landscape.curvature == 0, run.attribution.unseen
    assert unseen[idle].mean() >= 0.5
    assert run.landscape.gain(np.where(unseen, run.landscape.space.start, run.landscape.best)) > 0.95 * run.at_stake


@every_algorithm
def test_the_estimate_depends_neither_on_reports_nor_on_restarts_and_leaves_the_optimiser_alone(algorithm):
    space, ks = space_named("a", "b", "c"), np.arange(200)
    plain, whole, restarted = (OPTIMISERS[algorithm](space, Schedule.over(200), 1) for _ in range(3))
    match, memo = plain.delta(ks)[:, 0] * (ks % 3), plain.ask(ks).memo
    plain.tell(ks, match, memo)
    at_once = GainTracker(whole)
    at_once.tell(ks[:70], match[:70], memo)
    at_once.tell_checks(whole.theta, 70, match[:30])
    at_once.tell(ks[70:], match[70:], memo)
    tracker = GainTracker(restarted)
    for part in np.array_split(ks, 29):
        tracker.tell(part, match[part], memo)
        if tracker.results == 70:
            tracker.tell_checks(restarted.theta, 70, match[:30])
        evidence = tracker.evidence.dump()
        tracker = GainTracker(restarted, tracker.dump(), lambda stored=evidence: stored)
    assert vars(tracker.estimate) == pytest.approx(vars(at_once.estimate))
    assert whole.theta == pytest.approx(plain.theta)


@every_algorithm
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "parameters",
    [
        [Parameter("held", ParameterType.INT, 3, 0, 9, 0)],
        [Parameter("no room", ParameterType.FLOAT, 1, 1, 1, 1), Parameter("switch", ParameterType.INT, 0, 0, 1, 0.05)],
        [
            Parameter("tiny", ParameterType.FLOAT, 0, -1e15, 1e15, 1e-9),
            Parameter("vast", ParameterType.FLOAT, 0, 0, 1, 1e15),
        ],
        [Parameter(f"p{i}", ParameterType.INT, 5, 0, 9, i % 2) for i in range(1100)],
    ],
    ids=["held", "cramped", "extreme", "many"],
)
def test_odd_parameters_give_a_finite_estimate(algorithm, parameters):
    space, ks = Space(parameters), np.arange(40)
    optimiser = OPTIMISERS[algorithm](space, Schedule.over(40), 1)
    tracker = GainTracker(optimiser)
    tracker.tell(ks, 2 * optimiser.delta(ks)[:, -1], optimiser.ask(ks).memo)
    tracker.tell_checks(space.round(optimiser.theta), 40, ks % 5 - 2.0)
    tracker.refit()
    assert np.isfinite(tracker.attribution.curves.across(1.0)).all()
    assert -1e5 < tracker.estimate.low <= tracker.estimate.elo <= tracker.estimate.high < 1e5
    assert not tracker.attribution.gains[space.held].any()


def tracker_after(pairs, lead_of_first=0.0):
    """A tune of three parameters, in which θ+ wins this often when it has more of the first."""
    optimiser, rng = OPTIMISERS["spsa"](space_named("a", "b", "c"), Schedule.over(pairs), 1), np.random.default_rng(0)
    tracker, ks = GainTracker(optimiser), np.arange(pairs)
    tracker.tell(ks, np.where(rng.random(pairs) < lead_of_first, optimiser.delta(ks)[:, 0], rng.choice([-1, 1], pairs)))
    return tracker


def test_without_enough_checks_there_are_shares_but_no_estimate():
    tracker = tracker_after(500, 0.5)
    tracker.tell_checks(tracker.optimiser.theta, 500, np.ones(FEWEST_CHECKS - 1))
    tracker.refit()
    assert tracker.estimate is None and GainEstimate.load(tracker.dump()) is None
    assert tracker.attribution.finds_gain and tracker.attribution.shares()[0] > 0.9


@pytest.mark.parametrize("lead_of_first", [0, 0.5])
@pytest.mark.parametrize("pentanomial", [(20, 40, 100, 120, 120), (120, 120, 100, 40, 20)])
def test_checks_of_the_present_values_decide_whatever_the_model_finds(pentanomial, lead_of_first):
    tracker, match = tracker_after(500, lead_of_first), estimate_elo(pentanomial)
    tracker.tell_checks(tracker.optimiser.theta, 500, np.repeat(np.arange(-2.0, 3), pentanomial))
    tracker.refit()
    found = tracker.estimate
    assert (found.elo, found.low, found.high) == pytest.approx((match.elo, match.low, match.high), abs=1)


def test_checks_of_earlier_values_are_brought_up_to_the_present_with_a_wider_interval():
    found = []
    for share_of_way in (1, 0.5):
        tracker = tracker_after(500, 0.3)
        start, theta = tracker.optimiser.space.start, tracker.optimiser.theta
        tracker.tell_checks(start + share_of_way * (theta - start), 250, np.resize([1.0, 0, 0, 1, -1], 400))
        tracker.refit()
        found.append(tracker.estimate)
    present, earlier = found
    assert earlier.elo > present.elo + 5
    assert earlier.high - earlier.low > 1.1 * (present.high - present.low)


def test_equal_results_and_repeated_openings_leave_doubt():
    checks = CheckSums(np.zeros((3, 1)))
    checks.add(np.ones(1), 10, np.zeros(400))
    assert checks.measured(400)[2] > 2
    assert checks.measured(40)[2] > 20


def test_a_curve_has_the_parameters_gain_at_theta_and_covers_what_was_probed():
    tracker = tracker_after(500, 0.3)
    tracker.refit()
    curves, gains = tracker.attribution.curves, tracker.attribution.gains
    elo, variance = curves.across((curves.centre - curves.probed[0]) / (curves.probed[1] - curves.probed[0]))
    assert elo == pytest.approx(gains) and (variance > 0).all()
    assert (curves.probed[0] < -1).all() and (curves.probed[1] > curves.centre + 0.9).all()


def test_what_release_0_2_0_stored_is_read():
    tracker = tracker_after(500, 0.3)
    tracker.refit()
    evidence, fit = tracker.evidence.dump()[: 8 * (17 * 3 + 2)], tracker.attribution.dump()[:30]
    state = GainEstimate(500, 9, 1, 20, 3).dump() + tracker.dump()[GainEstimate.PACKED.size :]
    assert Attribution.load(fit, 3).shares() == pytest.approx(tracker.attribution.shares())
    later = GainTracker(tracker.optimiser, state, lambda: evidence)
    assert later.estimate.elo == 9
    later.tell_checks(later.optimiser.theta, 500, np.resize([1.0, 0], 100))
    later.tell(np.arange(500, 600), np.zeros(100))
    assert later.estimate.low > 50 and later.attribution.shares()[0] > 0.9


def test_a_gain_too_small_to_see_is_said_with_the_pairs_that_would_show_it():
    tally, small = Tally((200, 2400, 4800, 2400, 200)), GainEstimate(10_000, 3, -5, 11, 4)
    (advice,) = advise_on_small_gain(small, False, tally, 10_000, playing=False)
    assert "between -5.0 and +11 Elo" in advice.text and "about 6,100 pairs" in advice.text
    assert advice.action == "verify"
    assert list(advise_on_small_gain(None, False, tally, 20_000, playing=True))
    assert not list(advise_on_small_gain(None, True, tally, 20_000, playing=True))
    assert not list(advise_on_small_gain(small, False, tally, 30_000, playing=True))
    assert not list(advise_on_small_gain(replace(small, low=1), False, tally, 10_000, playing=False))
    assert not list(advise_on_small_gain(replace(small, elo=50, high=105), False, tally, 10_000, playing=False))


def test_the_clocks_parameters_are_known_by_whole_words():
    clock = ["softTimeScale", "nodeTMBase", "NODE_TM_SCALE", "Move Overhead", "bmStabilityMin"]
    others = ["timesSeen", "nonPawnStmCorrWeight", "Outpost", "ATM"]
    assert clock_parameters(space_named(*clock, *others)).tolist() == [True] * 5 + [False] * 4


def test_without_a_clock_its_parameters_are_unseen_unless_their_effect_is_clear():
    space, none = space_named("softTime", "hardTime", "margin"), np.zeros(3, bool)
    found = Attribution(np.ones(3), none, np.array([False, True, False])).without_clock(space)
    assert found.unseen.tolist() == [True, False, False]
    assert found.lean(space, np.full(3, 12.0)).tolist() == [10, 12, 12]
    (advice,) = advise_on_unseen(space, np.array([True, False, True]), NODES)
    assert 'by their names: "softTime". The games at 1,000 nodes show no effect of "margin"' in advice.text


def advice_for(elo, low, high, shortfall, algorithm="spsa", pairs=10_000, playing=True):
    advice = advise_on_gain(GainEstimate(pairs, elo, low, high, shortfall), algorithm, NODES, 10_000, playing)
    return {item.kind: item for item in advice}


def test_advice_says_when_to_stop_and_names_the_limit():
    assert "+30 Elo (+20 to +45) at 1,000 nodes" in advice_for(30, 20, 45, 2)["gain_level"].text
    assert advice_for(-9, -15, -2, 20)["gain_falling"].urgent
    rising = advice_for(20, 10, 35, 50, "rspsa")
    assert (list(rising), rising["gain_rising"].action) == (["gain_rising"], "extend")
    assert "Another 10,000 pairs should add about 10 Elo" in rising["gain_rising"].text
    assert "r_end multiplied by 4" in advice_for(30, 20, 45, 90)["timid_gains"].text


def test_there_is_no_advice_where_it_would_be_a_guess():
    assert not advice_for(3, -2, 9, 90)
    assert not advice_for(30, 20, 45, 20)
    assert not advice_for(30, 20, 45, 90, "adaptive")
    assert not advice_for(30, 20, 45, 2, pairs=100)
    assert not advice_for(30, 20, 45, 2, playing=False)
    assert "timid_gains" not in advice_for(30, 20, 45, 90, pairs=1000)
