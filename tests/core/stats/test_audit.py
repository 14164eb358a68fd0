import struct

import numpy as np
import pytest

from benchmarks.statistics.audits import SABOTEURS, audited_match, flags, played_match
from thetatune.stats.audit import AuditSums, add_report, report_totals
from thetatune.stats.audit_match import MatchAudit
from thetatune.stats.audit_tune import WHOLE_ACCOUNT, Party, PartyId, TuneAudit

NAMES = ["Material", "King Safety", "Mobility"]


class Run:
    """Goes through the stored bytes on every report, as the server does."""

    def __init__(self):
        self.rng, self.flags, self.ids, self.parties = np.random.default_rng(1), {}, {}, {}
        self.audit = TuneAudit(NAMES, 0, AuditSums.empty(3), {})

    def report(self, worker, pairs, slopes=(0, 0, 0), lie=None):
        delta = self.rng.choice([-1.0, 1.0], (pairs, 3))
        match = np.clip(np.round(delta @ slopes + self.rng.normal(0, 0.7, pairs)), -2, 2)
        key = self.ids.setdefault(worker, PartyId(1, len(self.ids) + 1))
        own, audit = self.parties.setdefault(key, Party(key, AuditSums.empty(3), np.zeros(8))), self.audit
        own.sums, audit.fleet = (AuditSums.load(sums.dump(), 3) for sums in (own.sums, audit.fleet))
        audit.workers, ks = len(self.ids), audit.fleet.totals[0] + np.arange(pairs)
        report = report_totals(delta, lie(delta, match) if lie else match, np.zeros(pairs, np.int64))
        audit.judge(own, None, ks, report, self.parties.get)
        if own.flag:
            self.flags[worker] = own.flag


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("win, loss", [(0.14, 0.14), (0.16, 0.12), (0.7, 0.05)])
def test_an_honest_fleet_of_200_is_left_alone_in_a_match(win, loss):
    rng = np.random.default_rng(1)
    matches = [played_match(rng, 20_000, 1000 ** rng.random(200), win, loss) for _ in range(20)]
    assert sum(bool(found.flags or found.dispute) for found in (audited_match(*match) for match in matches)) <= 1


@pytest.mark.parametrize(
    "lie, faults, says",
    [(2, 0, "scored 100%"), (-1, 0, "scored 25%"), (0, 0, "too many draws"), (None, 1, "ended in a fault")],
)
def test_only_the_worker_that_rigs_a_match_is_flagged_and_only_once(lie, faults, says):
    workers, match, faulted = played_match(np.random.default_rng(2), 5000, np.ones(10), win=0.16)
    faulted[workers == 3] = faults
    if lie is not None:
        match[workers == 3] = lie
    found = audited_match(workers, match, faulted)
    assert list(found.flags) == [(4, 4)] and says in found.flags[4, 4]
    sums = np.array([np.bincount(workers, column) for column in (None, faulted, match == 0, match**2, match)]).T
    assert MatchAudit(np.arange(1, 11), np.arange(1, 11), sums, flagged=[4]).findings().flags == {}


@pytest.mark.parametrize("saboteur", ["always draws", "never draws", "pushes one parameter"])
@pytest.mark.parametrize("workers", [3, 10])
def test_a_saboteur_with_a_third_of_the_pairs_gets_nobody_else_flagged(saboteur, workers):
    found = flags("few", workers, 4000, 2, SABOTEURS[saboteur], 1 / 3, stops=False, late=True)
    assert [flag.worker for flag in found] == [0]


def test_a_saboteur_that_pushes_nothing_is_left_out_of_the_comparison_too():
    found = flags("untuned", 10, 6000, 1, SABOTEURS["always draws"], 1 / 3, stops=False, late=True)
    assert [flag.worker for flag in found] == [0]


def test_a_saboteur_with_most_of_a_tune_is_outvoted_by_workers_that_agree():
    run = Run()
    for _ in range(40):
        run.report("saboteur", 30, lie=lambda delta, match: np.abs(match) * delta[:, 0])
        for worker in "abc":
            run.report(worker, 5, (-0.3, 0, 0))
    assert list(run.flags) == ["saboteur"]


def test_a_new_name_for_each_lease_does_not_hide_a_saboteur():
    (flag,) = flags("few", 10, 3000, 1, SABOTEURS["pushes one, with an honest draw rate"], renames=True)
    assert flag.worker == 0 and '"p0"' in flag.reason


def rigged_match(speeds, liars, lie=lambda match: 0 * match + 2, accounts=None):
    """The patch is a loss, and the first workers lie about it."""
    workers, match, faults = played_match(np.random.default_rng(3), 2000, np.array(speeds, float), 0.1, 0.2)
    return audited_match(workers, np.where(workers < liars, lie(match), match), faults, accounts)


@pytest.mark.parametrize("share", [1, 2, 6, 18])
@pytest.mark.parametrize("lie", [lambda match: 0 * match + 2, np.abs])
def test_in_a_match_two_workers_that_agree_outvote_a_liar_of_any_share(share, lie):
    found = rigged_match([share, 1, 1], 1, lie)
    assert (list(found.flags), found.dispute) == ([(1, 1)], None)


@pytest.mark.parametrize("share", [0.6, 1, 9])
@pytest.mark.parametrize("lie", [lambda match: 0 * match + 2, np.abs, np.negative])
def test_two_workers_that_disagree_are_a_dispute(share, lie):
    found = rigged_match([share, 1], 1, lie)
    assert found.dispute and not found.flags


def test_one_account_does_not_outvote_an_honest_worker_with_many_names():
    found = rigged_match([1] * 6, 5, accounts=np.array([1, 1, 1, 1, 1, 2]))
    assert found.dispute and not found.flags


def test_in_a_match_an_account_is_flagged_though_each_of_its_names_plays_little():
    found = rigged_match([1] * 500 + [300] * 2, 500, accounts=np.array([1] * 500 + [2, 3]))
    assert (1, WHOLE_ACCOUNT) in found.flags and {party.account for party in found.flags} == {1}


def test_one_bad_worker_does_not_condemn_its_account():
    assert list(rigged_match([1] * 5, 1, accounts=np.array([1, 1, 1, 2, 3])).flags) == [(1, 1)]
