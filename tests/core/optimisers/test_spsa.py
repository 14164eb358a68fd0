import json

import numpy as np
import pytest

from tests.system import CASES
from thetatune import seeded_random
from thetatune.optimisers.spsa import Spsa
from thetatune.parameters import Parameter, ParameterType, Space
from thetatune.protocol.launch import ParameterSpec
from thetatune.spsa_schedule import Schedule

INT, FLOAT = ParameterType.INT, ParameterType.FLOAT


def spsa(*parameters, pairs=1000):
    return Spsa(Space(parameters), Schedule.over(pairs), seed=1)


def test_forty_steps_agree_with_fishtest():
    case = json.loads((CASES / "spsa_steps.json").read_text())
    optimiser = spsa(*(Parameter(**p | {"type": FLOAT}) for p in case["params"]), pairs=case["pairs"])
    optimiser.delta = lambda ks: np.array([case["steps"][k]["delta"] for k in ks], dtype=float)
    for step in case["steps"]:
        ks = np.array([step["k"]])
        probes = optimiser.ask(ks)
        optimiser.tell(ks, np.array([float(step["match"])]))
        assert probes.plus[0] == pytest.approx(step["plus"], abs=1e-9, rel=0)
        assert probes.minus[0] == pytest.approx(step["minus"], abs=1e-9, rel=0)
        assert optimiser.theta == pytest.approx(step["theta"], abs=1e-9, rel=0)


def test_int_sides_differ_and_are_rounded_without_bias():
    probes = spsa(Parameter("x", INT, 3.3, 0, 9, c_end=0.01)).ask(np.arange(20_000))
    assert (np.abs(probes.plus - probes.minus) == 1).all()
    assert (probes.plus % 1 == 0).all()
    assert (probes.plus + probes.minus).mean() / 2 == pytest.approx(3.3, abs=0.01)


def test_an_ints_narrowest_probe_is_also_the_divisor():
    optimiser, ks = spsa(Parameter("x", INT, 3, 0, 9, c_end=0.1)), np.array([999])
    optimiser.tell(ks, np.array([2.0]))
    assert optimiser.theta[0] - 3 == pytest.approx(0.002 * 0.1**2 * 2 / 0.5 * optimiser.delta(ks)[0, 0])


def test_a_held_parameter_stays_at_its_start_on_both_sides():
    optimiser = spsa(Parameter("x", INT, 64.4, 0, 128, c_end=0), Parameter("y", FLOAT, 0.3, 0, 1, c_end=0))
    ks = np.arange(50)
    probes = optimiser.ask(ks)
    optimiser.tell(ks, np.full(50, 2.0))
    assert probes.plus.tolist() == probes.minus.tolist() == [[64, 0.3]] * 50
    assert optimiser.theta.tolist() == [64.4, 0.3]


def test_gains_given_directly_are_the_ones_used():
    schedule = Schedule.over(500)
    parameter = ParameterSpec(name="x", type="float", start=0, min=-9, max=9, a=0.7, c=2).resolve(schedule)
    gains = Spsa(Space([parameter]), schedule, seed=1).gains
    assert (gains.a[0], gains.c[0]) == pytest.approx((0.7, 2))


def test_delta_is_the_bits_of_a_standard_hash():
    # SHAKE-128("delta:1:7") starts with these two bytes. Every stored ledger depends on it.
    bits = "1111001010001011"
    assert seeded_random.signs("delta", 1, np.array([7]), 16)[0].tolist() == [1 if bit == "1" else -1 for bit in bits]
