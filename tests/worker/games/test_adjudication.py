from thetatune.protocol.game_settings import NO_ADJUDICATION, Adjudication
from thetatune_worker.engine.uci import Score
from thetatune_worker.games.adjudication import Adjudicator, Thresholds

USUAL = Adjudication()


def verdict(for_white, first_move=1, adjudication=USUAL):
    """White's score and the ply at which it is called, given each ply's score from White's side."""
    adjudicator = Adjudicator(Thresholds(**adjudication.model_dump()))
    for ply, value in enumerate(for_white):
        score = None if value is None else Score(-value if ply % 2 else value, False, 1)
        if ending := adjudicator.judge(score, ply % 2 == 0, first_move + ply // 2):
            return ending.white_score, ply + 1
    return None


def test_a_win_takes_three_moves_by_each_engine_beyond_600():
    assert verdict([601] * 20) == (1, 6)
    assert verdict([0] + [-601] * 20) == (0, 7)
    assert verdict([600] * 20) is None


def test_one_engines_opinion_is_not_enough():
    assert verdict([900, 100] * 20) is None
    assert verdict([900, -900] * 20) is None
    assert verdict([900, None] * 20) is None


def test_a_draw_takes_eight_level_moves_each_and_waits_for_move_34():
    assert verdict([20, -20] * 50) == (0.5, 67)
    assert verdict([0] * 50, first_move=40) == (0.5, 16)
    assert verdict(([0] * 15 + [21]) * 5, first_move=40) is None


def test_adjudication_can_be_turned_off():
    assert verdict([900] * 99 + [0] * 99, adjudication=NO_ADJUDICATION) is None
