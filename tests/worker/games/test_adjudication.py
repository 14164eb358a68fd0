from types import SimpleNamespace

from thetatune.protocol.game_settings import NO_ADJUDICATION, Adjudication
from thetatune.variants import VARIANTS
from thetatune.variants.base import Score
from thetatune_worker.games.adjudication import Adjudicator, Thresholds

USUAL = Adjudication()


def verdict(for_white, first_move=1, adjudication=USUAL, captures=()):
    """White's score and the ply at which it is called, given each ply's score from White's side."""
    adjudicator = Adjudicator(Thresholds(**adjudication.model_dump()), VARIANTS["chess"])
    for ply, value in enumerate(for_white, start=1):
        score = None if value is None else Score(value if ply % 2 else -value, False, 1)
        position = SimpleNamespace(
            white_to_move=ply % 2 == 0, move_number=first_move + ply // 2, halfmove_clock=int(ply not in captures)
        )
        if ending := adjudicator.judge(score, position):
            return ending.white_score, ply
    return None


def test_a_win_takes_three_moves_by_each_engine_at_600_or_more():
    assert verdict([601] * 20) == verdict([600] * 20) == (1, 6)
    assert verdict([0] + [-601] * 20) == (0, 7)
    assert verdict([599] * 20) is None


def test_an_engine_resigns_only_with_its_own_move():
    assert verdict([0] + [601] * 20) == (1, 8)
    assert verdict([-601] * 20) == (0, 7)


def test_one_engines_opinion_is_not_enough():
    assert verdict([900, 100] * 20) is None
    assert verdict([900, -900] * 20) is None
    assert verdict([-900, 900] * 20) is None
    assert verdict([900, None] * 20) is None


def test_a_draw_takes_eight_level_moves_each_and_waits_for_34_whole_moves():
    assert verdict([20, -20] * 50) == (0.5, 68)
    assert verdict([0] * 50, first_move=40) == (0.5, 16)
    assert verdict(([0] * 15 + [21]) * 5, first_move=40) is None


def test_a_capture_or_a_pawn_move_is_the_first_ply_of_a_new_count_for_a_draw_only():
    assert verdict([0] * 50, first_move=40, captures=[10]) == (0.5, 25)
    assert verdict([0] * 99, first_move=40, captures=range(0, 99, 15)) is None
    assert verdict([600] * 20, captures=range(20)) == (1, 6)


def test_adjudication_can_be_turned_off():
    assert verdict([900] * 99 + [0] * 99, adjudication=NO_ADJUDICATION) is None
