"""Shogi, xiangqi and Fairy-Stockfish's variants, between real engines and scripted ones."""

import sys
from functools import partial
from pathlib import Path

import pytest

from tests.playing import lines_of, setup_of
from tests.system import require
from thetatune.errors import ThetatuneError
from thetatune.games import FaultReason
from thetatune.protocol.game_settings import NO_ADJUDICATION, Adjudication, Limit
from thetatune.spellings import parse_limit
from thetatune.variants import FAMILIES
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe
from thetatune_worker.engine.validation import free_text, option_commands, option_problems
from thetatune_worker.games.clock import Clock
from thetatune_worker.games.messages import PairRequest
from thetatune_worker.games.pair_player import PairPlayer

pytest.importorskip("pyffish")
pytest.importorskip("rsshogi")

OPENINGS = {
    "shogi": "lnsgkgsnl/1r5b1/ppppppppp/9/9/9/PPPPPPPPP/1B5R1/LNSGKGSNL b - 1",
    "xiangqi": "rnbakabnr/9/1c5c1/p1p1p1p1p/9/9/P1P1P1P1P/1C5C1/9/RNBAKABNR w - - 0 1",
    "makruk": "rnsmksnr/8/pppppppp/8/8/PPPPPPPP/8/RNSKMSNR w - - 0 1",
}
BISHOPS_IN_HAND = "lnsgkg1nl/1r5s1/pppppp1pp/6p2/9/2P6/PP1PPPPPP/7R1/LNSGKGSNL b Bb 5"
SOON = Adjudication(resign_moves=1, resign_score=300, draw_from_move=25, draw_moves=1, draw_score=10_000)

# It answers each `go` with the script's line for that ply, and logs what it is told.
SCRIPTED = """
import sys
protocol, log, option, *answers = sys.argv[1:]
for line in sys.stdin:
    with open(log, "a") as file:
        file.write(line)
    words = line.split()
    if words == [protocol]:
        print("id name Scripted", option, protocol + "ok", sep="\\n", flush=True)
    elif words == ["isready"]:
        print("readyok", flush=True)
    elif words[0] == "position":
        ply = len(line.partition(" moves ")[2].split())
    elif words[0] == "go":
        print(answers[ply], flush=True)
"""


def scripted(folder, protocol, answers, option=""):
    (script := folder / "engine.py").write_text(SCRIPTED)
    said = [answer if "bestmove" in answer else f"info score cp 5\nbestmove {answer}" for answer in answers]
    return EngineCommand(Path(sys.executable), ("-S", str(script), protocol, str(folder / "log"), option, *said))


def real(program, protocol):
    return probe(EngineCommand.parse(require(program)), protocol=protocol)


def play(setup, opening=None):
    player = PairPlayer()
    plus, minus = ([value] * len(setup.names) for value in (7, 9))
    try:
        return player.play(
            setup.game_config, PairRequest(None, opening or OPENINGS[setup.games.variant], plus, minus, 1)
        )
    finally:
        player.stop_engines()


def play_setup(*engines, **settings):
    return setup_of(*engines, **{"names": ["Hash"], "adjudication": SOON, "pgn": True} | settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "protocol"), [(family, protocol) for family in FAMILIES for protocol in family.protocols]
)
def test_fairy_stockfish_plays_each_game_over_each_of_its_protocols(family, protocol):
    variant, engine = family(family.names[0]), real("fairy-stockfish", protocol)
    if option_problems(engine, {}, variant.name):
        pytest.skip(f"Fairy-Stockfish doesn't play {variant.name}")
    variant.book_positions = 1
    result = play(play_setup(engine, variant=variant.name, options={"Skill Level": 20}), variant.generate_openings()[0])
    assert result.forfeits == (None, None)
    assert result.plies >= 4
    assert result.pgn.count("(plus)") == 2


@pytest.mark.slow
@pytest.mark.parametrize(("variant", "protocol"), [("shogi", "usi"), ("xiangqi", "ucci")])
def test_two_engines_with_different_notations_play_each_other(variant, protocol):
    engines = real("sjaakii", protocol), real("fairy-stockfish", protocol)
    setup = play_setup(*engines, variant=variant, limit=Limit(depth=2), names=[])
    result = play(setup, BISHOPS_IN_HAND if variant == "shogi" else None)
    assert result.forfeits == (None, None)
    assert result.plies >= 4


def test_a_chess_engine_is_refused_another_game():
    assert "doesn't play xiangqi" in option_problems(real("stockfish", "uci"), {}, "xiangqi")[0]


@pytest.mark.slow
def test_a_usi_engine_hears_what_shogi_engines_expect(tmp_path):
    option = "option name Hash type spin default 1 min 1 max 9\noption name Net type filename default <empty>"
    answers = ["7g7f", "info score mate -3\nbestmove 3c3d", "resign"]
    engine = probe(scripted(tmp_path, "usi", answers, option), protocol=None)
    assert free_text(engine, {"Net": 5}) == ["Net"]
    result = play(play_setup(engine, variant="shogi", limit=parse_limit("0 byoyomi 20")))
    assert (result.scores, result.forfeits) == ((0, 1), (None, None))
    assert "'Sente resigns" in result.pgn
    heard = lines_of(tmp_path / "log")
    assert {"setoption name USI_Ponder value false", "setoption name Hash value 7", "gameover win"} <= set(heard)
    at = heard.index(f"position sfen {OPENINGS['shogi']}")
    assert heard[at + 1] == "go btime 1 wtime 1 byoyomi 20000"


def test_a_usi_engines_reserves_of_time_are_at_their_least_unless_the_user_sets_them(tmp_path):
    declared = [
        "option name MinimumThinkingTime type spin default 2000 min 1000 max 100000",
        "option name NetworkDelay type spin default 120 min 0 max 10000",
        "option name NetworkDelay2 type spin default 1120 min 0 max 10000",
        "option name RoundUpToFullSecond type check default true",
    ]
    engine = probe(scripted(tmp_path, "usi", [], "\n".join(declared)), protocol="usi")

    def sent(**options):
        words = (line.split() for line in option_commands(engine, options, "shogi").decode().splitlines())
        return sorted(f"{name}={value}" for _, _, name, _, value in words if name != "USI_Ponder")

    assert sent() == ["MinimumThinkingTime=1000", "NetworkDelay2=0", "NetworkDelay=0", "RoundUpToFullSecond=false"]
    assert sent(networkdelay=30, RoundUpToFullSecond=True)[2:] == ["NetworkDelay=30", "RoundUpToFullSecond=true"]


@pytest.mark.parametrize(
    ("protocol", "encoding", "name", "option", "choice"),
    [
        ("usi", "cp932", "技巧", "表示ソート", "能力"),  # some of their second bytes are backslashes
        ("usi", "utf-8", "技巧", "表示ソート", "能力"),
        ("ucci", "gbk", "象眼", "风格", "冒进"),
        ("uci", "cp1252", "Café", "Stärke", "Größe"),
    ],
)
def test_an_engine_is_read_and_written_in_its_own_encoding(tmp_path, protocol, encoding, name, option, choice):
    said = f"id name {name}\noption name {option} type combo default a var a var {choice}\n"
    (tmp_path / "said").write_bytes(f"{said}option name Dir type string default b\n{protocol}ok\n".encode(encoding))
    engine = probe(EngineCommand(Path("/bin/cat"), (str(tmp_path / "said"),)), protocol=protocol)
    assert (engine.name, engine.option(option).choices) == (name, ("a", choice))
    *_, chosen, text = option_commands(engine, {option: choice, "Dir": name}).splitlines()
    assert chosen == engine.protocol.setter(option.encode(encoding)) + choice.encode(encoding)
    assert text.endswith(name.encode("utf-8" if encoding == "cp1252" else encoding))
    assert bool(option_problems(engine, {"Dir": "한"})) == (encoding == "cp932")


def test_a_false_claim_of_a_win_is_a_fault(tmp_path):
    engine = probe(scripted(tmp_path, "usi", ["7g7f", "win"]), protocol="usi")
    result = play(setup_of(engine, variant="shogi", names=["USI_Hash"]))
    assert result.scores == (1, 0)
    assert (result.forfeits[0].reason, result.forfeits[0].moves) == (FaultReason.ILLEGAL_MOVE, [b"7g7f"])


def test_a_ucci_engine_hears_its_own_words_and_ranks(tmp_path):
    option = "option usemillisec type check default false\noption Hash type spin min 1 max 9 default 1"
    engine = probe(scripted(tmp_path, "ucci", ["h2e2", "h9g7", "nobestmove"], option), protocol="ucci")
    result = play(play_setup(engine, variant="xiangqi", limit=Limit(tc="60+1")))
    assert (result.forfeits[0].reason, result.forfeits[0].moves) == (FaultReason.ILLEGAL_MOVE, [b"h2e2", b"h9g7"])
    go = "go time 61000 increment 1000 opptime 61000 oppincrement 1000"
    assert {"setoption usemillisec true", "setoption Hash 7", go} <= set(lines_of(tmp_path / "log"))


def first_go(engine, limit, **settings):
    player = setup_of(engine, variant="xiangqi", limit=parse_limit(limit), **settings).game_config.plus
    clock = Clock(player.limit, player.engine.protocol)
    return clock.search(clock, clock).go.decode()


@pytest.mark.parametrize("options", [{}, {"usemillisec": False}])
def test_a_ucci_engine_without_usemillisec_gets_seconds(tmp_path, options):
    declared = "option usemillisec type check default true" * len(options)
    go = partial(first_go, probe(scripted(tmp_path, "ucci", [], declared), protocol="ucci"), options=options)
    assert go("60+1") == "go time 61 increment 1 opptime 61 oppincrement 1"
    assert go("60+1", time_scale=0.4) == "go time 25 increment 1 opptime 25 oppincrement 1"
    assert go("MT=2000") == "go time 2 movestogo 1"
    assert go("D=3") == "go depth 3"
    for limit in ("10+0.1", "0.5", "MT=100"):
        with pytest.raises(ThetatuneError, match="whole seconds"):
            go(limit)


def test_fairy_stockfish_gets_milliseconds_over_ucci_whether_or_not_it_declares_them():
    assert first_go(real("fairy-stockfish", "ucci"), "MT=100") == "go time 100 movestogo 1"


@pytest.mark.parametrize(
    ("fen", "answers", "scores", "loser"),
    [
        (OPENINGS["makruk"], ["a3a4", "a8a2", "b3b4", "h6h5"], (1, 0), "minus"),
        ("7k/8/6K1/8/8/8/8/R7 w - - 0 1", ["a1a8"], (1, 0), None),
    ],
)
def test_an_engine_is_not_blamed_for_crashing_after_the_games_end(tmp_path, fen, answers, scores, loser):
    option = "option name UCI_Variant type string default chess\noption name Hash type spin default 1 min 1 max 9"
    engine = probe(scripted(tmp_path, "uci", answers, option))
    result = play(play_setup(engine, variant="makruk", adjudication=NO_ADJUDICATION), fen)
    assert (result.scores, result.plies) == (scores, 2)
    forfeit = result.forfeits[0]
    assert (forfeit and forfeit.side) == loser
    assert not forfeit or "`bestmove a8a2` at move 1" in forfeit.detail
