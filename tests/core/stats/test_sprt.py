import json
import math

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.statistics.calibration import sprt_errors
from tests.system import CASES
from thetatune.protocol.launch import SprtSpec
from thetatune.protocol.records import MatchRecord
from thetatune.stats.match import PAIR_SCORES, Tally
from thetatune.stats.sprt import Sprt

models = st.sampled_from(["logistic", "normalized"])


@pytest.mark.parametrize("case", json.loads((CASES / "match_stats.json").read_text())["cases"])
def test_the_ratio_agrees_with_fishtest(case):
    assert Sprt(0, 5, model="logistic").llr(case["pentanomial"]) == pytest.approx(case["llr_logistic_0_5"], abs=1e-4)
    assert Sprt(0, 2).llr(case["pentanomial"]) == pytest.approx(case["llr_normalized_0_2"], abs=1e-4)


@pytest.mark.parametrize("counts", [[1, 5, 20, 9, 2], [30, 9, 4, 1, 1], [1, 1, 3, 40, 2], [1, 1, 90, 1, 1]])
@pytest.mark.parametrize("elo", [-300, 40, 400])
def test_wide_normalised_bounds_agree_with_a_general_solver(counts, elo):
    scores = np.array(PAIR_SCORES)

    def best_likelihood(elo):
        def t_value(p):
            return (p @ scores - 0.5) / np.sqrt(p @ (scores - p @ scores) ** 2)

        fits = [
            scipy.optimize.minimize(
                lambda z: -np.dot(counts, scipy.special.log_softmax(z)),
                start,
                constraints={
                    "type": "eq",
                    "fun": lambda z: t_value(scipy.special.softmax(z)) - elo * math.log(10) / 800 * 2**0.5,
                },
            )
            for start in (np.zeros(5), np.log(counts))
        ]
        return max(-fit.fun for fit in fits if fit.success)

    assert Sprt(0, elo).llr(counts) == pytest.approx(best_likelihood(elo) - best_likelihood(0), rel=1e-3, abs=1e-3)


@given(st.lists(st.sampled_from([0, 0, 1, 7, 1000, 10**8]), min_size=5, max_size=5), st.integers(-400, 399), models)
def test_any_counts_give_a_finite_ratio_that_mirrors(counts, elo, model):
    ratio = Sprt(elo, 400, model=model).llr(counts)
    assert math.isfinite(ratio)
    assert Sprt(-400, -elo, model=model).llr(counts[::-1]) == pytest.approx(-ratio, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("model", ["logistic", "normalized"])
@pytest.mark.parametrize("pair", [(1, 1), (1, 0.5), (0.5, 0.5), (0, 0.5), (0, 0)])
def test_a_streak_decides_only_once_it_is_long(model, pair):
    def decision(pairs, elo1=5):
        return MatchRecord.of(Tally.of([pair] * pairs), SprtSpec(elo0=0, elo1=elo1, model=model)).sprt.decision

    assert [decision(0), decision(30), decision(19, elo1=400)] == [None] * 3
    assert decision(2000, elo1=30) == ("H1" if sum(pair) > 1 else "H0")


def test_a_record_shows_its_test_only_if_it_has_one():
    record = MatchRecord.of(Tally(), SprtSpec(elo0=0, elo1=2, beta=0.1)).sprt
    assert (record.llr, record.lower, record.upper) == pytest.approx((0, -2.2513, 2.8904), abs=1e-4)
    assert MatchRecord.of(Tally()).sprt is None


@pytest.mark.parametrize("test", [Sprt(0, 10, 0.1, 0.2), Sprt(0, 5, 0.1, 0.2, "logistic")])
def test_the_error_rates_are_those_asked_for(test):
    alpha, beta, _ = sprt_errors(test, draw_rate=0.72, batch=400, runs=150)
    assert 0.02 < alpha < 0.13
    assert 0.06 < beta < 0.24
