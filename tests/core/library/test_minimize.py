import json
import pickle
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import thetatune
from thetatune import LossError, Minimizer, OptionError, check_gains, minimize

pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("method", ["spsa", "fdsa", "rspsa"])


def bowl(x, centre=1.0, seed=None):
    noise = 0 if seed is None else np.random.default_rng(seed).normal(0, 100)
    return float(np.sum((x - centre) ** 2)) + noise


def noisy(loss, standard_deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: loss(x) + standard_deviation * rng.standard_normal()


class Spy:
    def __init__(self, loss=bowl):
        self.loss, self.points = loss, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.loss(x)


def test_importing_the_library_loads_nothing_heavy():
    code = (
        "import sys, thetatune; assert 'numpy' not in sys.modules; from thetatune import *; minimize(abs, 1);"
        "print(*{'scipy', 'pydantic', 'chess', 'fastapi', 'sqlalchemy', 'httpx'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
    assert set(thetatune.__all__) <= set(dir(thetatune))


@pytest.mark.parametrize(("a", "c"), [(0.1, 0.2), ([0.1, 0.02, 0.05], [0.3, 0.1, 0.2])])
@pytest.mark.parametrize(("alpha", "gamma"), [(0.602, 0.101), (1, 1 / 6), (0, 0)])
def test_given_gains_follow_the_formula_exactly(a, c, alpha, gamma):
    spy, x = Spy(), np.array([3.0, -1, 2])
    result = minimize(spy, x, iterations=20, a=a, c=c, A=3, alpha=alpha, gamma=gamma, seed=1)
    for k in range(20):
        plus, minus = spy.points[2 * k : 2 * k + 2]
        offset = np.array(c) / (k + 1) ** gamma * np.sign(plus - minus)
        np.testing.assert_allclose([plus, minus], [x + offset, x - offset])
        x = x - np.array(a) / (k + 4) ** alpha * (bowl(plus) - bowl(minus)) / (2 * offset)
    np.testing.assert_allclose(result.x, x)
    assert (result.nit, result.nfev, result.fun) == (20, 41, bowl(result.x))


@pytest.mark.parametrize("size", [3, 300])
def test_fdsa_takes_central_differences(size):
    result = minimize(bowl, np.arange(size), method="fdsa", iterations=1, a=0.25, c=0.1, A=0)
    np.testing.assert_allclose(result.x, (np.arange(size) + 1) / 2)
    assert result.nfev == 2 * size + 1


def test_a_full_batch_of_gradients_is_exact_on_a_quadratic():
    result = minimize(bowl, np.arange(7), iterations=1, gradients=8, a=0.25, c=0.1, A=0)
    np.testing.assert_allclose(result.x, (np.arange(7) + 1) / 2)
    assert result.nfev == 17


def test_an_iteration_takes_two_evaluations_at_any_size():
    for size in (2, 500):
        short, long = (minimize(bowl, np.full(size, 3), iterations=n, seed=1).nfev for n in (500, 600))
        assert long - short == 200


def test_gains_that_are_left_out_follow_spall():
    result = minimize(noisy(bowl, 0.3), [4, 4, 4], iterations=500, seed=1)
    assert result.A == 50
    assert result.c == pytest.approx(result.noise)
    assert 0.15 < result.noise < 0.6
    assert minimize(bowl, [4, 4, 4], iterations=0).c == pytest.approx(0.04)
    assert minimize(bowl, [4], iterations=1, first_step=0.125).x == pytest.approx(3.875)


def test_the_reported_gains_are_the_ones_used():
    chosen = minimize(bowl, [4], iterations=30, adapt=False)
    assert minimize(bowl, [4], iterations=30, a=chosen.a, c=chosen.c, A=chosen.A).x == chosen.x


ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
LANDSCAPES = {  # the loss, the start, the noise, and the share of the first loss that may be left
    "noiseless": (bowl, [5, -3, 0, 2], 0, 1e-12),
    "noisy": (bowl, [5, -3, 0, 2], 1, 1e-3),
    "huge losses": (lambda x: 1e30 * bowl(x), [5, -3, 0], 1e29, 1e-3),
    "tiny losses": (lambda x: 1e-30 * bowl(x), [5, -3, 0], 1e-31, 1e-3),
    "a distant minimum": (lambda x: bowl(x / 1e5), [0, 0, 0], 0, 1e-6),
    "a distant minimum in noise": (lambda x: bowl(x / 1e4), [0, 0, 0], 0.05, 1e-2),
    "tiny distances": (lambda x: bowl(x * 1e4), [0, 0, 0], 0.1, 1e-3),
    "a start of nearly 0": (bowl, [1e-12, 1e-12], 0.05, 1e-2),
    "a narrow well far from 0": (lambda x: 1 - np.exp(-bowl(x, 1e4) / 4), [10_001] * 3, 0.01, 1e-2),
    "mixed scales": (lambda x: bowl(x / [1e-2, 1, 1e2]), [3e-2, 3, 3e2], 0, 1e-6),
    "a tilted valley": (lambda x: bowl(np.geomspace(1, 10, 6) * (ROTATION @ x), 0), [1] * 6, 0.1, 1e-2),
    "kinks": (lambda x: np.abs(x - 1).sum(), [5, -3, 0, 2], 0, 1e-3),
    "exponential walls": (lambda x: np.sum(np.exp(x) - x - 1), [8, -4, 3], 0, 1e-6),
    "stairs": (lambda x: bowl(np.round(x)), [7.2, 7.2, -5], 0, 0.05),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spsa", "rspsa"])
@pytest.mark.parametrize("name", LANDSCAPES)
def test_the_defaults_suit_any_scale_and_shape(name, method):
    loss, start, standard_deviation, share = LANDSCAPES[name]
    ends = [
        minimize(noisy(loss, standard_deviation, seed), start, method=method, maxfev=2000, seed=seed).x
        for seed in range(3)
    ]
    assert np.median([loss(x) for x in ends]) <= share * loss(np.array(start, float))


def test_the_defaults_stay_stable_with_many_parameters():
    assert minimize(bowl, np.zeros(300), iterations=1500, seed=1).fun < 0.03 * 300


def test_outliers_do_not_throw_the_search_away():
    rng = np.random.default_rng(1)
    assert bowl(minimize(lambda x: bowl(x) + 0.1 * rng.standard_t(1.5), np.full(5, 3), seed=1).x) < 0.1


@every_method
def test_a_flat_loss_leaves_the_start_alone(method):
    assert minimize(lambda x: 7, [1, 0], method=method, iterations=200).x == pytest.approx([1, 0])


@every_method
def test_the_loss_is_never_called_outside_the_bounds(method):
    spy = Spy(noisy(lambda x: bowl(x, np.array([5, -5, 0.5, 0])), 0.01))
    result = minimize(spy, [9, 0, 0, 2], method=method, bounds=[(0, 1), (-1, None), (None, 3), (2, 2)], seed=1)
    assert (np.array(spy.points) >= [0, -1, -np.inf, 2]).all()
    assert (np.array(spy.points) <= [1, np.inf, 3, 2]).all()
    assert result.x == pytest.approx([1, -1, 0.5, 2], abs=0.05)


@every_method
def test_a_constraint_holds_after_every_step(method):
    path = []
    result = minimize(
        bowl, [-3, 0], method=method, constraint=lambda x: x / max(np.hypot(*x), 1), callback=path.append, seed=1
    )
    assert np.hypot(*np.transpose(path)).max() <= 1 + 1e-12
    assert result.x == pytest.approx([0.5**0.5] * 2, abs=0.05)


@every_method
def test_it_can_maximise(method):
    result = minimize(lambda x: 5 - bowl(x), [3, 0], method=method, maximize=True, iterations=200, seed=1)
    assert [*result.x, result.fun] == pytest.approx([1, 1, 5], abs=1e-3)


@given(st.sampled_from(["spsa", "fdsa", "rspsa"]), st.integers(1, 6), st.integers(17, 600), st.booleans())
def test_the_budget_is_kept_and_every_evaluation_is_counted(method, size, maxfev, rough):
    spy = Spy(noisy(bowl, 50 * rough))
    result = minimize(spy, np.full(size, 3), method=method, maxfev=maxfev, seed=1)
    assert maxfev * 0.9 - 16 <= len(spy.points) == result.nfev <= maxfev
    assert result.nit >= 1
    assert "budget" in result.message


def test_it_stops_on_small_steps_but_not_on_one_unlucky_direction():
    for seed in range(20):  # from this start, half of all Δ's see no slope
        result = minimize(bowl, [3, 3], tol=1e-6, iterations=5000, seed=seed)
        assert (result.status, result.success) == (0, True)
        assert result.nit < 500
        assert result.fun < 1e-8


def test_callbacks_follow_scipy():
    def with_result(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    assert minimize(bowl, [3, 0], callback=with_result).nit == 3
    seen = []
    result = minimize(bowl, [3, 0], callback=lambda x: seen.append(x) or len(seen) == 5)
    assert (result.nit, result.success, result["status"]) == (5, False, 99)
    assert (seen[-1] == result.x).all()


def test_it_is_a_method_for_scipy():
    result = scipy.optimize.minimize(
        bowl,
        [0, 0],
        args=(3,),
        method=minimize,
        bounds=scipy.optimize.Bounds(-1, [2, 5]),
        tol=1e-9,
        options={"maxiter": 300, "method": "rspsa", "seed": 1},
    )
    assert result.x == pytest.approx([2, 3], abs=1e-4)


def test_it_is_a_local_method_for_scipys_basinhopping():
    local = {"method": minimize, "options": {"maxiter": 60, "seed": np.random.RandomState(1)}}
    assert scipy.optimize.basinhopping(bowl, [3, 0], niter=2, minimizer_kwargs=local, seed=1).fun < 1e-3


def test_options_may_name_the_method_and_a_bare_start_may_have_bare_bounds():
    assert minimize(bowl, [3, 0], options={"method": "fdsa", "disp": False, "maxiter": 1, "a": 1, "c": 1}).nfev == 5
    assert minimize(bowl, 3, bounds=(2, None), iterations=100, seed=1).x == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("method", ["spsa", "fdsa"])
def test_a_search_that_diverges_is_not_a_success(method):
    result = minimize(bowl, [3, 0], method=method, a=100, c=1, tol=1e-6, seed=1)
    assert (result.status, result.success) == (4, False)
    assert minimize(lambda x: bowl(x / 1e9), [0, 0], method=method, seed=1).success


@every_method
def test_a_seed_fixes_the_result_even_if_the_loss_spoils_its_argument(method):
    def spoiler(x):
        loss = bowl(x)
        x[:] = np.nan
        return loss

    start = np.arange(20.0)
    first, again, other = (
        minimize(loss, start, method=method, iterations=10, seed=seed).x
        for loss, seed in [(bowl, 1), (spoiler, 1), (bowl, 2)]
    )
    assert (first == again).all()
    assert (first != other).any()
    assert (start == np.arange(20)).all()


@every_method
def test_common_random_numbers_cancel_shared_noise(method):
    result = minimize(bowl, [3, -2], method=method, common_random_numbers=True, iterations=200, a=0.5, c=0.1, seed=1)
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_an_executor_evaluates_side_by_side_with_the_same_result():
    options = {"iterations": 5, "a": 0.1, "c": 0.1, "gradients": 2, "seed": 1, "common_random_numbers": True}
    alone = minimize(bowl, [3, 0], **options)
    with ProcessPoolExecutor(2) as processes:
        assert (minimize(bowl, [3, 0], executor=processes, **options).x == alone.x).all()

    together, calls = threading.Barrier(4, timeout=60), iter(range(99))

    def waits_for_the_others(x, seed):
        if next(calls) < 20:
            together.wait()
        return bowl(x, seed=seed)

    with ThreadPoolExecutor(4) as threads:
        assert (minimize(waits_for_the_others, [3, 0], executor=threads, **options).x == alone.x).all()


def two_segments(rng, size):
    return rng.uniform(0.5, 1.5, size) * rng.choice([-1, 1], size)


def test_a_distribution_that_keeps_away_from_zero_is_used():
    spy = Spy()
    result = minimize(spy, [3, 0], perturbation=two_segments, iterations=1, a=0.1, c=1, A=0, seed=1)
    delta = spy.points[0] - [3, 0]
    assert abs(delta[0]) != abs(delta[1])
    assert result.x == pytest.approx([3, 0] - 0.1 * (bowl(spy.points[0]) - bowl(spy.points[1])) / (2 * delta))
    assert minimize(bowl, [3, 0], perturbation=two_segments, iterations=300, seed=1).fun < 1e-6


@pytest.mark.parametrize("size", [1, 5, 20_000])
@pytest.mark.parametrize(
    "perturbation", ["uniform", "normal", lambda rng, n: rng.uniform(-9, 9, n), lambda rng, n: rng.normal(0, 1e-3, n)]
)
def test_uniform_and_normal_perturbations_are_refused_with_the_reason(perturbation, size):
    with pytest.raises(OptionError, match="inverse moments"):
        minimize(bowl, np.zeros(size), perturbation=perturbation, seed=1)


@pytest.mark.parametrize("bad", [np.nan, -np.inf, np.ones(2), [], None, "1", 1j, 10**400])
def test_a_bad_loss_names_the_iteration_and_carries_the_last_good_point(bad):
    spy, path = Spy(lambda x: bad if len(spy.points) == 14 else bowl(x)), []
    with pytest.raises(LossError, match=r"^at iteration 7 the loss returned") as caught:
        minimize(spy, [3, 0], a=0.1, c=0.1, callback=path.append, seed=1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.iteration == 7
    assert (error.x == path[4]).all()  # the centre of the sixth iteration's probes


def test_a_loss_that_fails_at_once_carries_the_start():
    with pytest.raises(LossError, match="before the first step") as caught:
        minimize(lambda x: x, [3, 0])
    assert list(caught.value.x) == [3, 0]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"x0": []}, "x0"),
        ({"x0": [[1, 2]]}, "x0"),
        ({"x0": [1, np.nan]}, "x0"),
        ({"x0": "one"}, "x0"),
        ({"fun": 3}, "fun"),
        ({"method": "bfgs"}, "method"),
        ({"iteration": 5}, "Did you mean iterations"),
        ({"iterations": 2.5}, "iterations"),
        ({"iterations": 5, "maxiter": 5}, "maxiter"),
        ({"maxfev": 4, "method": "fdsa"}, "maxfev"),
        ({"a": -1}, "a:"),
        ({"c": [1, 2, 3]}, "c:"),
        ({"a": 1, "first_step": 1}, "first_step"),
        ({"alpha": np.nan}, "alpha"),
        ({"seed": -1}, "seed"),
        ({"gradients": 0}, "gradients"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": [(0, 1), (2, 1)]}, r"x\[1\]"),
        ({"bounds": (0, 1)}, "bounds"),
        ({"constraint": lambda x: None}, "constraint"),
        ({"constraints": {"type": "eq"}}, "constraint"),
        ({"callback": 3}, "callback"),
        ({"callback": 0}, "callback"),
        ({"executor": 4}, "executor"),
        ({"options": [1]}, "options"),
        ({"gamma": 1000}, "gamma"),
        ({"A": 10**400}, "A:"),
        ({"constraint": lambda x: x < 9}, "constraint"),
        ({"perturbation": np.random.normal}, "inverse moments"),
        ({"perturbation": lambda rng, n: np.ones(n)}, "symmetric"),
        ({"perturbation": np.ones(2)}, "perturbation"),
    ],
)
def test_an_invalid_option_is_named_in_the_error(options, named):
    with pytest.raises(OptionError, match=named):
        minimize(**{"fun": bowl, "x0": [3, 0], **options})


@pytest.mark.parametrize(
    ("alpha", "gamma", "converges", "normal"),
    [
        (0.602, 0.101, True, True),
        (1, 1 / 6, True, True),
        (1, 0.1, True, False),
        (0.6, 0.1, False, False),
        (0, 0, False, False),
        (0.9, 0, False, False),
        (1.1, 0.2, False, False),
    ],
)
def test_the_conditions_on_the_gains(alpha, gamma, converges, normal):
    check = check_gains(alpha, gamma)
    assert (bool(check), check.asymptotically_normal, not check.problems) == (converges, normal, normal)


@every_method
@pytest.mark.parametrize(
    "save",
    [
        lambda m: pickle.loads(pickle.dumps(m)),
        lambda m: Minimizer.from_state(json.loads(json.dumps(m.state(), allow_nan=False))),
    ],
)
def test_ask_and_tell_with_saves_end_where_minimize_does(method, save):
    options = {"iterations": 90, "seed": 5, "maximize": True, "bounds": [(None, 0.5), (-9, 9)]}
    expected = minimize(noisy(lambda x: -bowl(x), 0.1), [0, 3], method=method, **options)
    loss, minimizer, rounds = noisy(lambda x: -bowl(x), 0.1), Minimizer([0, 3], method, **options), 0
    while not minimizer.done:
        points = minimizer.ask()
        if (rounds := rounds + 1) % 30 == 1:
            minimizer = save(minimizer)
        minimizer.tell([loss(x) for x in points])
    result = save(minimizer).result
    assert (list(result.x), result.fun, result.nfev) == (list(expected.x), expected.fun, expected.nfev)


def test_a_refused_tell_loses_nothing():
    def fussy(x):
        return x if x[0] > -50 else None

    minimizer = Minimizer([3.0], a=1, c=1, A=0, constraint=fussy, common_random_numbers=True)
    minimizer.tell([2, 2])
    points, seeds = minimizer.ask(), minimizer.seeds
    for losses in ([1], [1, np.nan], 1e6 * points[:, 0]):
        with pytest.raises((OptionError, LossError)):
            minimizer.tell(losses)
        assert (minimizer.ask() == points).all()
    assert minimizer.seeds == seeds == [seeds[0]] * 2
    minimizer.tell([1, 2])
    assert (minimizer.result.nit, minimizer.result.nfev) == (2, 4)


def test_a_state_that_cannot_be_replayed_is_refused():
    minimizer = Minimizer([3.0], a=1, c=1, constraint=abs)
    minimizer.tell([1, 2])
    state = minimizer.state()
    for spoilt, constraint, reason in [
        ({}, abs, "not a"),
        (state, None, "again"),
        ({**state, "x": [9]}, abs, "edited"),
    ]:
        with pytest.raises(OptionError, match=reason):
            Minimizer.from_state(spoilt, constraint)


@pytest.mark.parametrize(("method", "size", "iterations"), [("spsa", 50_000, 100), ("fdsa", 4000, 1)])
def test_memory_is_linear_in_the_parameters(method, size, iterations):
    tracemalloc.start()
    minimize(lambda x: x[0] ** 2, np.ones(size), method=method, iterations=iterations)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (30 if method == "spsa" else 1000) * 8 * size
