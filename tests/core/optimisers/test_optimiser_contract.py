"""What the server relies on, for every algorithm."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Parameter, ParameterError, ParameterType, Space
from thetatune.spsa_schedule import Schedule

INT, FLOAT = ParameterType.INT, ParameterType.FLOAT
SPACE = Space(
    [
        Parameter("plain", FLOAT, 0.3, -1, 1, 0.1),
        Parameter("whole", INT, 100, 0, 400, 20),
        Parameter("switch", INT, 0, 0, 1, 0.05),
        Parameter("on a bound", FLOAT, 5, -5, 5, 0.5),
        Parameter("no steps", FLOAT, 0, -5, 5, 0.5, r_end=0),
        Parameter("no room", INT, 7, 7, 7, 1),
        Parameter("held", INT, 64.4, 0, 128, 0),
    ]
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=OPTIMISERS, scope="module")
def algorithm(request):
    return OPTIMISERS[request.param]


def state(optimiser):
    return np.frombuffer(optimiser.dump())


def late_reports(optimiser, leases=12, size=40):
    """Tell an optimiser shuffled parts of leases, two leases late, and return those reports. Less is better."""
    rng, out, reports = np.random.default_rng(0), [], []
    for lease in range(leases):
        ks = np.arange(lease * size, (lease + 1) * size)
        probes = optimiser.ask(ks)
        lead = ((probes.minus - probes.plus) / np.maximum(SPACE.high - SPACE.low, 1)).sum(axis=1)
        match = np.rint(lead + rng.normal(size=size)).clip(-2, 2)
        played = rng.permutation(size)[: size - 3]
        out.append((ks[played], match[played], probes.memo))
        if len(out) > 2:
            reports.append(out.pop(rng.integers(3)))
            optimiser.tell(*reports[-1])
    return reports


def fresh(algorithm, space=SPACE, pairs=300):
    return algorithm(space, Schedule.over(pairs), seed=5)


def assert_sound(optimiser, k):
    space, probes = optimiser.space, optimiser.ask(np.arange(k, k + 4))
    assert np.isfinite(state(optimiser)).all()
    for values in (optimiser.theta, probes.plus, probes.minus):
        assert ((space.low <= values) & (values <= space.high)).all()
    assert (np.array([probes.plus, probes.minus])[..., space.integer] % 1 == 0).all()
    uncertainty = optimiser.uncertainty()
    shown = [optimiser.probe_width(k), optimiser.step_ratio(k), optimiser.chance()]
    for values in shown if uncertainty is None else [*shown, uncertainty]:
        assert values.shape == (len(space),)
        assert (np.isfinite(values) & (values >= 0)).all()
        assert (values[space.held] == 0).all()
    assert (optimiser.theta == space.start)[space.held].all()


def test_asking_changes_nothing_and_a_pair_depends_only_on_its_k(algorithm):
    optimiser = fresh(algorithm)
    late_reports(optimiser)
    before = optimiser.dump()
    many, one = optimiser.ask(np.arange(500, 520)), optimiser.ask(np.array([507]))
    assert optimiser.dump() == before
    assert (one.plus[0].tolist(), one.minus[0].tolist()) == (many.plus[7].tolist(), many.minus[7].tolist())
    assert one.memo == many.memo
    assert len(many.memo) <= 16 * len(SPACE)


def test_results_told_one_by_one_across_restarts_give_the_same_state(algorithm):
    together, template = fresh(algorithm), fresh(algorithm)
    untouched = stored = template.dump()
    for ks, match, memo in late_reports(together):
        for i in range(len(ks)):
            optimiser = template.restored(stored)
            optimiser.tell(ks[i : i + 1], match[i : i + 1], memo)
            stored = optimiser.dump()
    assert np.frombuffer(stored) == pytest.approx(state(together), rel=1e-8, abs=1e-9)
    assert template.dump() == untouched
    assert len(stored) == len(untouched)


def test_copies_share_nothing_that_telling_changes(algorithm):
    template = fresh(algorithm)
    first, second = (template.restored(template.dump()) for _ in range(2))
    late_reports(first)
    late_reports(second)
    assert first.dump() == second.dump()


def test_late_results_and_ks_past_the_end_move_theta_the_right_way(algorithm):
    optimiser = fresh(algorithm)
    assert optimiser.theta.tolist() == SPACE.start.tolist()
    assert not optimiser.chance().any()
    late_reports(optimiser, leases=60)
    assert (optimiser.theta < SPACE.start)[[0, 1, 3]].all()
    assert_sound(optimiser, 2400)


def test_a_replay_without_some_leases_is_sound_and_still_finds_the_way(algorithm):
    purged = fresh(algorithm)
    for report in late_reports(fresh(algorithm), leases=60)[1::2]:
        purged.tell(*report)
    assert (purged.theta < SPACE.start)[[0, 1, 3]].all()
    assert_sound(purged, 2400)


def test_a_held_parameter_has_its_start_on_both_sides_and_a_switch_is_tried_both_ways(algorithm):
    optimiser = fresh(algorithm)
    late_reports(optimiser)
    probes = optimiser.ask(np.arange(1000, 1200))
    assert set(probes.plus[:, -1]) == set(probes.minus[:, -1]) == {64}
    assert (probes.plus[:, 2] != probes.minus[:, 2]).mean() > 0.3


def test_no_opening_is_ahead_of_its_pair(algorithm):
    ks = np.arange(100)
    places = fresh(algorithm).openings(ks)
    assert (places <= ks).all()
    assert set(places) == set(range(places.max() + 1))


@st.composite
def legal_parameters(draw):
    numbers = st.floats(-1e15, 1e15) | st.sampled_from([0.0, 1.0, 5e-324, 1e-160, 1e-90, 1e15, -1e15])
    low, start, high = sorted(draw(numbers) for _ in range(3))
    gains = abs(draw(numbers)), abs(draw(numbers))
    try:
        return Parameter("x", draw(st.sampled_from(ParameterType)), start, low, high, *gains)
    except ParameterError:  # no whole number in the range
        return Parameter("x", FLOAT, start, low, high, *gains)


@pytest.mark.slow
@settings(max_examples=100)
@given(legal_parameters(), st.sampled_from([1, 50, 10**9]), st.sampled_from(["draws", "wins", "up", "down"]))
def test_every_legal_parameter_stays_finite_and_in_bounds(algorithm, parameter, pairs, results):
    optimiser = fresh(algorithm, Space([parameter]), pairs)
    for ks in np.arange(90).reshape(3, -1):
        probes = optimiser.ask(ks)
        up = 2 * np.sign(probes.plus - probes.minus)[:, 0]
        optimiser.tell(ks, {"draws": 0 * up, "wins": 0 * up + 2, "up": up, "down": -up}[results], probes.memo)
    assert_sound(optimiser, 90)


@pytest.mark.slow
def test_fifty_thousand_parameters_keep_a_few_numbers_each(algorithm):
    space = Space([Parameter(f"p{i}", INT, 0, -100, 100, 10) for i in range(50_000)])
    optimiser, ks = fresh(algorithm, space, pairs=8), np.arange(8)
    optimiser.tell(ks, 2.0 * (ks % 2), optimiser.ask(ks).memo)
    assert optimiser.theta.any()
    assert len(state(optimiser)) <= 25 * len(space)
    assert_sound(optimiser, 8)
