import numpy as np
import pytest

from thetatune.protocol.screens import Change
from thetatune.screens.blame import is_to_blame
from thetatune.screens.changes import ChangeSet
from thetatune.screens.results import winners
from thetatune.screens.screening import Pairs, Screening, Status
from thetatune.stats.sprt import Sprt


def screening_of(*options, sprt=None):
    """A change for each text, that sets the options named by its letters."""
    changes = [
        Change(name=f"c{place}", off=dict.fromkeys(letters, 0), on=dict.fromkeys(letters, place + 1))
        for place, letters in enumerate(options)
    ]
    return Screening(ChangeSet(changes), sprt, seed=1)


def play(screening, ks, leads, rng, crashes=()):
    """`leads` is what each change adds to a game's score, and `crashes` is how often it loses one by a fault."""
    delta = screening.delta(ks, screening.memo)
    draws, wins = rng.random((len(ks), 2)), 0.25 + (delta @ leads)[:, None]
    scores, faults = (draws < wins).astype(np.int64) + (draws < wins + 0.5), np.zeros((len(ks), 2), bool)
    for change, rate in enumerate(crashes):
        crashed = (rng.random((len(ks), 2)) < rate * abs(delta[:, [change]])) & ~faults
        scores, faults = np.where(crashed, 1 - delta[:, [change]], scores).astype(np.int64), faults | crashed
    return Pairs(ks, scores, faults, np.ones(len(ks), bool))


@pytest.mark.parametrize("model", ["normalized", "logistic"])
def test_it_decides_when_an_exact_llr_after_every_report_would_but_seldom_works_one_out(model, monkeypatch):
    sprt, rng, fits, log_ratios = Sprt(0, 25, model=model), np.random.default_rng(1), [], Sprt.log_ratios
    screening, exact, checks = screening_of(*"abcdefgh", sprt=sprt), 0, 0
    monkeypatch.setattr(Sprt, "log_ratios", lambda *given: fits.append(1) or log_ratios(*given))
    for first in range(0, 10**6, 5):
        if not (open_before := np.flatnonzero(screening.have(Status.UNDECIDED))).size:
            break
        screening.tell(play(screening, np.arange(first, first + 5), np.linspace(-0.02, 0.05, 8), rng), screening.memo)
        for change in open_before:
            decision = sprt.decision(sprt.llr(counts := screening.pentanomials[change].tolist()), sum(counts))
            assert screening.rows["status"][change] == {None: 0, "H1": Status.PASSED, "H0": Status.FAILED}[decision]
            checks += 1
        exact = len(fits) - checks
    assert exact < checks / 3


def test_linked_rivals_take_turns_until_the_link_fails():
    screening, ks = screening_of("x", "xy", "y", "z"), np.arange(600)
    varies = screening.delta(ks, screening.memo) != 0
    assert (varies[:, :3].sum(axis=1) == 1).all() and varies[:, 3].all()
    assert varies[:, :3].sum(axis=0).min() > 160
    screening.rows["status"][1] = Status.FAILED
    assert (abs(screening.delta(ks, screening.memo)) == [1, 0, 1, 1]).all()


def test_a_challenger_plays_the_winner_whole_and_is_never_on_beside_it():
    screening = screening_of("x", "xy")
    screening.rows["status"][1] = Status.PASSED
    plus, minus = map(screening.changes.values_at, screening.sides(np.arange(20)))
    assert {(*first, *second) for first, second in zip(plus, minus, strict=True)} == {(1, 0, 2, 2), (2, 2, 1, 0)}


@pytest.mark.parametrize("crashes", [(1, 0, 0), (0.05, 0, 0), (1, 1, 1), (0.3, 0.02, 0)])
def test_exactly_the_changes_that_crash_are_dropped_and_the_others_keep_none_of_their_faults(crashes):
    screening, rng = screening_of(*"abcdefgh"), np.random.default_rng(2)
    for first in range(0, 1500, 10):
        screening.tell(play(screening, np.arange(first, first + 10), np.zeros(8), rng, crashes), screening.memo)
    dropped = screening.have(Status.DROPPED)
    assert dropped.tolist() == [rate > 0 for rate in crashes] + [False] * 5
    assert not screening.rows["faulted"][~dropped].any()


def test_faults_that_follow_no_change_blame_none():
    on = np.cumsum(np.random.default_rng(3).random((400, 256)) < 0.5, axis=0)
    assert not any(is_to_blame(row, pairs - row).any() for pairs, row in enumerate(on, 1))


def test_without_an_sprt_only_the_best_of_rivals_wins():
    screening, rng = screening_of("x", "x", "y", "z"), np.random.default_rng(4)
    screening.tell(play(screening, np.arange(3000), np.array([0.05, 0.12, 0.05, -0.05]), rng), screening.memo)
    assert winners(screening).tolist() == [False, True, True, False]
