"""What every game and every protocol must do. A new one is picked up from its line of registration."""

import pickle
import subprocess
import sys

import pytest

from thetatune.engine_protocols import PROTOCOLS
from thetatune.engine_protocols.uci import SideTime
from thetatune.errors import ThetatuneError
from thetatune.formats.books import read_book
from thetatune.protocol.features import offered_features
from thetatune.protocol.game_settings import Adjudication
from thetatune.protocol.leases import FaultRecord
from thetatune.variants import FAMILIES, VARIANTS, find_variant, playable_variant
from thetatune.variants.base import BadGame, BadPosition, Ending, GameRecord, Termination


@pytest.fixture(scope="module", params=FAMILIES, ids=lambda family: family.family)
def variant(request):
    if not request.param.is_installed():
        pytest.skip("needs the games extra")
    game = request.param(request.param.names[0])
    game.book_positions = 40  # where that can be set, since a whole book takes seconds
    return game


@pytest.fixture(scope="module")
def openings(variant):
    return variant.generate_openings()


def test_no_two_games_share_a_name():
    assert len(VARIANTS) == sum(len(family.names) for family in FAMILIES)
    assert all(find_variant(name.upper()).name == name for name in VARIANTS)


def test_no_two_games_share_a_family():
    """A worker that has the older one would be leased the newer."""
    assert len({family.family for family in FAMILIES}) == len(FAMILIES)


def test_every_protocol_serves_a_game():
    assert {name for family in FAMILIES for name in family.protocols} == set(PROTOCOLS)


def test_a_run_keeps_a_protocol_that_is_added_to_its_game(variant, monkeypatch):
    monkeypatch.setattr(variant, "protocols", (*variant.protocols, "later"))
    assert [variant.protocol(variant.stated_protocol(name)) for name in variant.protocols] == list(variant.protocols)


def test_a_games_settings_are_valid(variant):
    assert Adjudication().suited_to(variant).model_dump().items() >= variant.adjudication.items()
    assert Adjudication(resign_score=600).suited_to(variant).resign_score == 600
    assert f"game:{variant.family}" in offered_features()


def test_the_built_in_openings_differ_and_can_be_played(variant, openings):
    assert len(set(openings)) == len(openings) >= 40
    for opening in openings[:20]:
        rules = variant.rules(opening)
        assert rules.ending() is None
        assert rules.review(final=True) is None


def test_a_book_reads_back_and_names_its_bad_line(variant, openings, tmp_path):
    book = tmp_path / "book.txt"
    book.write_text("# openings\n" + "\n".join(openings[:20]))
    assert list(read_book(book, variant.name)) == list(map(variant.read_opening, openings[:20])) == openings[:20]
    book.write_text(f"{openings[0]}\n{openings[1].replace('/', '', 1)}\n")
    with pytest.raises(ThetatuneError, match="line 2"):
        read_book(book, variant.name)


@pytest.mark.parametrize("text", ["", "x", "8/8 w", "9/9/9/9/9/9/9/9/9 b - 1", "é/é/é w - - 0 1", "9" * 5000 + " w"])
def test_nonsense_is_no_opening(variant, text):
    for read in (variant.read_opening, variant.rules):
        with pytest.raises(BadPosition):
            read(text)


def test_an_opening_cannot_carry_a_command(variant, openings):
    with pytest.raises(BadPosition):
        variant.rules(f"{openings[0]}\nquit")


@pytest.mark.parametrize(
    "move", [b"", b"(none)", b"0000", b"\xff\xfe\xfd\xfc", b"z9z8", b"a1a1", b"1a1a", b"K@e4", b"win"]
)
def test_nonsense_is_no_move_in_any_protocol(variant, openings, move):
    rules = variant.rules(openings[0])
    for protocol in variant.protocols:
        assert rules.play(variant.notation(protocol).from_engine(move)) is None
    assert rules.claim(move) is None


def test_a_game_without_moves_can_be_saved(variant, openings):
    record = GameRecord("Event", "1.1", "One", "Two", "-", openings[0], False, [], [], [], Ending(1.0, "Two crashes"))
    assert all(word in variant.format_game(record) for word in ("One", "Two crashes"))


@pytest.mark.parametrize("termination", Termination)
def test_saved_games_read_back_with_their_results_and_nothing_else(variant, openings, termination):
    def saved(score):
        ending = Ending(score, 'It said {"a",\nb}', termination)
        return variant.format_game(GameRecord('"E"\\', "1.1", "A,\n", "B", "-", openings[0], False, [], [], [], ending))

    scores = (
        [1.0, 0.5, 0.0] if variant.file_suffix == ".pgn" else [0.5, float(not variant.rules(openings[0]).white_to_move)]
    )
    text = "".join(map(saved, scores))
    assert variant.saved_results(text, openings[0]) == scores
    for wrong, opening in ((text, openings[1]), (f"<html>\n{text}", openings[0]), (text[:-1], openings[0])):
        with pytest.raises(BadGame):
            variant.saved_results(wrong, opening)


def test_a_missing_library_gets_one_line_that_names_the_extra(variant, monkeypatch):
    monkeypatch.setattr(type(variant), "library", "no_such_library")
    with pytest.raises(ThetatuneError, match=r"^[^\n]*thetatune\[games\]'$"):
        playable_variant(variant.name)
    assert f"game:{variant.family}" not in offered_features()


def test_a_game_process_starts_without_any_heavy_library():
    code = "import sys, thetatune_worker.games.process; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "pyffish", "rsshogi"}.intersection(loaded)


@pytest.mark.parametrize("protocol", PROTOCOLS.values(), ids=PROTOCOLS)
def test_a_protocol_writes_whole_commands_that_a_fault_record_can_hold(protocol):
    assert pickle.loads(pickle.dumps(protocol)) == protocol
    assert b"isready\n" in protocol.new_game
    assert protocol.setter(b"Margin").endswith(b" ")
    for own, moves_to_go in ((SideTime(7000, 100), None), (SideTime(7000, 0, 100), None), (SideTime(7000), 40)):
        go = protocol.go_by_clock(own, own._replace(left=3000), True, moves_to_go)
        assert FaultRecord(side="plus", go=go.decode())
        assert go != protocol.go_by_clock(own._replace(left=6000), own._replace(left=3000), True, moves_to_go)
    assert b" 250" in protocol.go_for(250)
    plain = b"id name Engine\ninfo depth 3 score cp -20 nodes 9\nreadyok\nbestmove a1a2\n"
    assert protocol.as_uci(plain) == plain
