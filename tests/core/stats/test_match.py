import json

import pytest

from tests.system import CASES
from thetatune.games import FaultReason
from thetatune.protocol.records import MatchRecord
from thetatune.stats.match import Tally, estimate_elo


@pytest.mark.parametrize("case", json.loads((CASES / "match_stats.json").read_text())["cases"])
def test_elo_agrees_with_fishtest(case):
    estimate = estimate_elo(case["pentanomial"])
    assert estimate.elo == pytest.approx(case["elo"], abs=1e-4)
    assert (estimate.high - estimate.low) / 2 == pytest.approx(case["half_width_95"], abs=1e-4)
    assert estimate.los == pytest.approx(case["los"], abs=1e-5)


def test_an_even_match_is_exactly_level():
    assert estimate_elo([3, 0, 7, 0, 3]).elo == 0


def test_a_tally_tells_two_draws_from_a_win_and_a_loss():
    tally = Tally.of([(1, 0), (0.5, 0.5)]) + Tally.of([(1, 1), (0, 0.5)], [FaultReason.TIME])
    assert tally.pentanomial == (0, 1, 2, 0, 1)
    assert (tally.wins, tally.draws, tally.losses, tally.faults) == (3, 3, 2, 1)


@pytest.mark.parametrize("pairs", [[], [(1, 1)] * 9, [(0.5, 0.5)] * 9])
def test_a_record_is_finite_without_any_spread(pairs):
    record = MatchRecord.of(Tally.of(pairs))
    assert -1200 <= record.elo_low <= record.elo <= record.elo_high <= 1200
