import pytest

from tests.playing import fake, setup_of


@pytest.mark.slow
def test_a_pairs_digest_depends_on_the_moves_of_each_game_and_on_nothing_else(play, tmp_path):
    usual, other = fake(tmp_path), fake(tmp_path, moves=["f2f4", "e7e5", "g2g4", "d8h4"])
    setups = [setup_of(usual), setup_of(usual, pgn=True), setup_of(usual, other), setup_of(other, usual)]
    results = [play(setup) for setup in setups]
    assert {result.scores for result in results} == {(0, 1)}
    assert results[0].digest == results[1].digest
    assert len({result.digest for result in results}) == 3
