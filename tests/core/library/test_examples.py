import re
import sys
from pathlib import Path

import numpy as np
import pytest

from examples.library import autoencoder, local_minima, one_dimension, spsa_and_fdsa

pytestmark = pytest.mark.slow

PNG = b"\x89PNG"


@pytest.mark.parametrize(("problem", "within"), list(zip(one_dimension.PROBLEMS, [1e-6, 1e-4, 1e-6], strict=True)))
def test_functions_of_one_variable_reach_their_minima(problem, within):
    assert problem.by_spsa() == pytest.approx(problem.best, abs=within)
    assert problem.by_default_spsa() == pytest.approx(problem.best, abs=within)
    assert problem.by_gradient_descent() == pytest.approx(problem.best, abs=1e-2)


@pytest.mark.parametrize(("size", "replicas"), [(2, 12), (20, 2), (200, 1)])
def test_spsa_does_as_well_as_fdsa_with_p_times_fewer_evaluations(size, replicas):
    spsa, spsa_cost = spsa_and_fdsa.error_and_cost("spsa", size, replicas)
    fdsa, fdsa_cost = spsa_and_fdsa.error_and_cost("fdsa", size, replicas)
    assert spsa < 0.3
    assert 0.65 < spsa / fdsa < 1.5
    assert fdsa_cost - 1 == size * (spsa_cost - 1)


def test_wide_probes_escape_local_minima_that_hold_gradient_descent():
    assert local_minima.escapes(local_minima.wide_spsa, size=5, starts=6) >= 5
    assert local_minima.escapes(local_minima.gradient_descent, size=5, starts=6) == 0


def test_spsa_trains_the_autoencoder_to_98_percent():
    weights = autoencoder.TRAINERS["SPSA, best gains found"](autoencoder.STEPS, 0, None)
    assert min(autoencoder.accuracy_and_f1(weights, 2000)) >= 0.98


def test_the_autoencoders_backpropagation_gives_the_true_gradient():
    weights = autoencoder.first_weights(1)
    nudge = 1e-7 * np.random.default_rng(0).standard_normal(len(weights))
    change = autoencoder.loss(weights + nudge, seed=3) - autoencoder.loss(weights - nudge, seed=3)
    assert change / 2 == pytest.approx(autoencoder.gradient(weights, seed=3) @ nudge, rel=1e-4)


@pytest.mark.parametrize(
    ("example", "shortened", "arguments", "rows"),
    [
        (one_dimension, {"ITERATIONS": 50}, [], 3),
        (spsa_and_fdsa, {"ITERATIONS": 5}, ["--plot", "plot.png"], 3),
        (local_minima, {"ITERATIONS": 5, "STARTS": 2}, [], 4),
        (autoencoder, {}, ["--steps", "8", "--seeds", "1", "--plot", "plot.png"], 4),
    ],
)
def test_each_example_prints_its_table(example, shortened, arguments, rows, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example", *arguments])
    for name, value in shortened.items():
        monkeypatch.setattr(example, name, value)
    example.main()
    assert len(capsys.readouterr().out.splitlines()) == 2 + rows
    assert [file.read_bytes()[:4] for file in tmp_path.iterdir()] == [PNG] * ("--plot" in arguments)


def test_the_manuals_code_runs():
    manual = (Path(__file__).parents[3] / "docs" / "library.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), names)
    assert names["result"].x == pytest.approx(np.full(10, 3), abs=0.1)
    assert names["minimizer"].result.x == pytest.approx([3, 3], abs=0.1)
