import struct

import numpy as np
import pytest

from benchmarks.calibration import SABOTEURS, flags
from thetatune.stats.audit import AuditSums, add_report, flag_reason, match_outliers

NAMES = ["Material", "King Safety", "Mobility"]


class Run:
    """Goes through the stored bytes on every report, as the server does."""

    def __init__(self):
        self.rng, self.stored, self.flags = np.random.default_rng(1), {}, {}

    def report(self, worker, pairs, slopes=(0, 0, 0), lie=None):
        delta = self.rng.choice([-1.0, 1.0], (pairs, 3))
        match = np.clip(np.round(delta @ slopes + self.rng.normal(0, 0.7, pairs)), -2, 2)
        own, fleet = (AuditSums.load(self.stored.get(key, b""), 3) for key in (worker, "fleet"))
        add_report(own, fleet, delta, lie(delta, match) if lie else match, np.zeros(pairs, np.int64))
        self.stored |= {worker: own.dump(), "fleet": fleet.dump()}
        if reason := flag_reason(own, fleet, len(self.stored) - 1, NAMES):
            self.flags.setdefault(worker, reason)


def test_an_honest_fleet_of_200_is_left_alone():
    families = ["young", "untuned", "sharp", "few"] * 5
    assert sum(bool(flags(family, 200, 3000, seed)) for seed, family in enumerate(families)) <= 1


@pytest.mark.parametrize(
    ("saboteur", "family", "within", "says"),
    [
        ("θ+ always wins", "few", 60, "θ+ scored 100%"),
        ("always draws", "few", 120, "too many draws"),
        ("never draws", "few", 100, "too few draws"),
        ("a fault in a tenth of its pairs", "few", 700, "fault"),
        ("pushes one parameter", "few", 60, '"p0" to push it up'),
        ("the same in a fifth of its pairs", "few", 500, '"p0"'),
        ("pushes one, with an honest draw rate", "few", 200, '"p0"'),
        ("pushes all, with an honest draw rate", "young", 500, "several parameters"),
        ("inverts its results", "untuned", 600, "inverted"),
    ],
)
def test_a_saboteur_with_a_tenth_of_the_pairs_is_flagged_alone(saboteur, family, within, says):
    (flag,) = flags(family, 10, 10 * within, 1, SABOTEURS[saboteur])
    assert flag.worker == 0
    assert says in flag.reason


def test_a_lone_worker_is_never_flagged():
    run = Run()
    for _ in range(20):
        run.report("alone", 50, lie=lambda delta, _: 2 * delta[:, 0])
    assert not run.flags


def test_taking_over_after_the_gradient_has_faded_is_not_suspicious():
    run = Run()
    for worker, slopes in [("early", (0.7, -0.5, 0.2))] * 20 + [("late", (0, 0, 0.2))] * 10 + [("early", (0, 0, 0.2))]:
        run.report(worker, 100, slopes)
    assert not run.flags


def test_a_lease_from_the_steep_start_may_come_back_late():
    run = Run()
    run.report("fast", 50, (1.5, 0, 0))
    run.report("fast", 5000)
    run.report("slow", 50, (1.5, 0, 0))
    assert not run.flags


@pytest.mark.parametrize(
    "lie",
    [lambda _, match: -match, lambda _, match: 0 * match, lambda delta, _: 2 * delta[:, 1], lambda _, m: 0 * m + 2],
)
def test_the_one_honest_worker_is_not_blamed_for_the_one_saboteur(lie):
    run = Run()
    for _ in range(100):
        run.report("honest", 27, (0.5, 0, 0))
        run.report("saboteur", 3, (0.5, 0, 0), lie)
    assert list(run.flags) == ["saboteur"]


def test_a_saboteur_who_plays_in_one_block_is_flagged():
    run = Run()
    run.report("honest", 900)
    for _ in range(100):
        run.report("saboteur", 1, lie=lambda delta, _: -2 * delta[:, 1])
    assert '"King Safety" to push it down' in run.flags["saboteur"]


def test_the_stored_layout_stays_as_databases_have_it():
    first, second, fleet = (AuditSums.empty(1) for _ in range(3))
    add_report(first, fleet, np.array([[1.0], [-1.0]]), np.array([0.0, 2.0]), np.array([0, 1]))
    add_report(second, fleet, np.array([[-1.0]]), np.array([-1.0]), np.array([0]))
    own, rest, both = (1, 0, 0, 1, -1, 0), (2, 1, 1, 4, 2, -2), (3, 1, 1, 5, 1, -1)
    assert fleet.dump() == struct.pack("<6d", *both)
    assert second.dump() == struct.pack("<35d", *both, *own, *rest, *[0] * 17)
    assert (AuditSums.load(second.dump(), 1).sums == second.sums).all()


def played_match(rng, pairs, speeds, win=0.14, loss=0.14):
    """Each machine has up to a quarter more or fewer decisive games."""
    workers = rng.choice(len(speeds), pairs, p=speeds / speeds.sum())
    sharpness, luck = rng.uniform(0.75, 1.25, len(speeds))[workers, None], rng.random((pairs, 2))
    match = ((luck < win * sharpness) * 1.0 - (luck > 1 - loss * sharpness)).sum(axis=1)
    return workers, match, rng.binomial(2, 0.002, pairs)


@pytest.mark.parametrize("win, loss", [(0.14, 0.14), (0.16, 0.12), (0.7, 0.05)])
def test_an_honest_fleet_of_200_is_left_alone_in_a_match(win, loss):
    rng = np.random.default_rng(1)
    matches = [played_match(rng, 20_000, 1000 ** rng.random(200), win, loss) for _ in range(20)]
    assert sum(bool(match_outliers(*match, since=0, ended=True)) for match in matches) <= 1


@pytest.mark.parametrize(
    "lie, faults, says",
    [(2, 0, "scored 100%"), (-1, 0, "scored 25%"), (0, 0, "too many draws"), (None, 1, "ended in a fault")],
)
def test_only_the_worker_that_rigs_a_match_is_flagged_and_only_once(lie, faults, says):
    workers, match, faulted = played_match(np.random.default_rng(2), 5000, np.ones(10), win=0.16)
    faulted[workers == 3] = faults
    if lie is not None:
        match[workers == 3] = lie
    found = match_outliers(workers, match, faulted, since=0, ended=True)
    assert list(found) == [3] and says in found[3]
    assert match_outliers(workers, match, faulted, since=4096, ended=True) == {}
