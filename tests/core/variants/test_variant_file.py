"""Variants of a user's own."""

import pickle

import pytest

from thetatune.errors import ThetatuneError
from thetatune.variants import find_variant, playable_variant

pytest.importorskip("pyffish")

NOSTALE = "[nostale:chess]\nstalemateValue = loss"
STALEMATE_IN_ONE = "7k/8/8/6Q1/8/8/8/K7 w - - 0 1"


def ending(game, fen, moves):
    rules = game.rules(fen)
    for move in moves.split():
        assert rules.play(move.encode())
        if review := rules.review(final=False):
            break
    else:
        review = rules.review(final=True)
    return review.plies, review.ending.white_score


def test_two_files_may_give_one_name_different_rules_in_one_process():
    loses, wins = (find_variant("nostale", NOSTALE.replace("loss", value)) for value in ("loss", "win"))
    assert [ending(game, STALEMATE_IN_ONE, "g5g6")[1] for game in (loses, wins, loses)] == [1, 0, 1]
    assert pickle.loads(pickle.dumps(loses)) == loses != wins
    with pytest.raises(ThetatuneError, match=r"unknown.*--variant-file"):
        find_variant("nostale")


def test_a_misspelt_rule_is_warned_of_in_a_template_too():
    text = f"{NOSTALE}\n[mine:nostale]\ncustomPiece2 = a:W\narchbishop = -\npieceValueMg = p:90\n[other]\nwrong = 1"
    assert find_variant("mine", text).launch_notes == []
    (note,) = find_variant("mine", text.replace("stalemateValue", "stalemateVaule")).launch_notes
    assert "sets stalemateVaule" in note and note.endswith("Did you mean stalemateValue?")


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_only_the_variant_and_its_templates_are_kept(newline):
    text = f"\ufeffNotes\n{NOSTALE}\n# é\n[other:chess]\n???\n[Quick:nostale] ; mine\n\nnMoveRule=2 # short\n[Quick]\n"
    game = playable_variant("chess", {"UCI_Variant": "quick"}, text.replace("\n", newline))
    assert (game.name, game.definition) == ("Quick", f"{NOSTALE}\n[Quick:nostale]\nnMoveRule = 2\n")
    assert find_variant(game.name, game.definition) == game
    assert ending(game, STALEMATE_IN_ONE, "g5g6") == (1, 1)


@pytest.mark.parametrize(("start", "rest"), [("KNR2rnk", " w - - 0 1"), ("r3k2r/r7/8/8/8/8/R7/R3K2R w KQkq - 0 1", "")])
def test_an_unusual_start_can_be_played(start, rest):
    game = find_variant("odd", f"[odd:chess]\nmaxRank = {start.count('/') + 1}\nstartFen = {start}")
    game.book_positions = 3
    assert game.read_opening("startpos") == start + rest
    assert all(game.rules(opening) for opening in game.generate_openings())


@pytest.mark.parametrize(
    ("rule", "quiet_plies", "moves", "plies"),
    [
        ("nMoveRule = 2", None, "b1b2 h8h7 b2b3 h7h6 b3a3", 4),
        ("nMoveRule = 1", 3, "b1b2 h8h7 b2b3 h7h6 b3a3", 3),
        ("nFoldRule = 2", None, "b1b3 h8h7 b3b1 h7h8 b1b3 h8g8 b3a3", 4),
    ],
)
def test_its_own_counts_end_a_game_although_a_capture_follows(rule, quiet_plies, moves, plies):
    game = find_variant("mine", f"[mine:chess]\n{rule}").with_quiet_plies(quiet_plies)
    assert ending(game, "7k/8/8/8/8/p7/8/KR6 w - - 0 1", moves) == (plies, 0.5)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("chess", NOSTALE, "doesn't define 'chess'. Give --variant one of its own, such as nostale"),
        ("a", "", "has no"),
        ("a", "[a:chess]\n\nstalemateValue loss", "line 3: 'stalemateValue loss' is no rule"),
        ("a", "[a:chess]\nstalemateValue = Loss", "Give win, loss, draw or none"),
        ("a", "[a b]", "line 1: .* is no heading"),
        ("a", "[a:chess]\nmaxRank = 0", "line 2: maxRank is '0'. Give a rank"),
        ("a", "[a:chess]\nmaxFile = m", "Give a file"),
        ("a", "[a:chess]\nmaxFile = e", "startFen of a doesn't fit"),
        ("a", "[a:b]\n[b:a]", "a builds on b, which is neither"),
        ("makruk", "[makruk:chess]", "has makruk built in"),
        ("a", "[a:chess]\nstartFen = " + "8/" * 9000, "up to 10,000 characters"),
    ],
    ids=range(11),
)
def test_a_mistake_is_named(name, text, words):
    with pytest.raises(ThetatuneError, match=words):
        find_variant(name, text).validate()
