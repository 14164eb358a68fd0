"""Settings as they are typed for thetatune and for its peers."""

import pytest

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import Limit
from thetatune.protocol.launch import SprtSpec
from thetatune.spellings import (
    format_options,
    parse_count,
    parse_draw,
    parse_limit,
    parse_options,
    parse_resign,
    parse_sprt,
)

LIMITS = [
    (Limit(tc="10+0.1"), ["10+0.1", "inf/10+0.1", "infinite/10+0.1", "0/10+0.1", "10s+0.1s", "10s + 100ms", "10+0,1"]),
    (Limit(tc="10+0.1"), ["tc=10+0.1", "-each tc=10+0.1", "“10+0.1”", " 10+0.1\r\n", "10＋0.1"]),
    (Limit(tc="10.0+0.10"), ["10.0+0.10"]),
    (Limit(tc="40/1:30+1"), ["40/1:30+1"]),
    (Limit(tc="40/90+1"), ["40/1:30s+1s", "40/1.5m+1s"]),
    (Limit(tc="60"), ["inf/1:00", "60s"]),
    (
        Limit(nodes=25_000),
        ["N=25000", "n=25000", "nodes=25,000", "N = 25k", "tc=inf nodes=25000", "nodes=25000 tc=inf"],
    ),
    (Limit(depth=8), ["D=8", "depth=8", "plies=8", "inf depth=8"]),
    (Limit(movetime=100), ["MT=100", "movetime=100", "st=0.1", "st=0.1s", "MT=100ms", "mt=0.1s", "st=100ms"]),
    (Limit(movetime=2000), ["MT=2,000", "st=2"]),
]


@pytest.mark.parametrize(("limit", "texts"), LIMITS)
def test_a_limit_is_read_as_its_tool_means_it(limit, texts):
    assert {text: parse_limit(text) for text in [*texts, str(limit)]} == dict.fromkeys([*texts, str(limit)], limit)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("inf", "sets no limit"),
        ("", "sets no limit"),
        ("tc=10+0.1 nodes=5000", "2 limits"),
        ("tc=10+0.1 timemargin=50", "timemargin"),
        ("hg60", "hourglass"),
        ("0+0", "no time control"),
        ("1,000+1", "no time control"),
        ("fast", "no time control"),
        ("N=0", "nodes"),
        ("D=999", "depth"),
        ("N=2.5", "whole number"),
        ("st=0.0005", "milliseconds"),
        ("MT=0.1", "whole number"),
    ],
)
def test_a_limit_that_cannot_be_played_is_refused_with_its_cause(text, cause):
    with pytest.raises(ThetatuneError, match=cause):
        parse_limit(text)


def test_a_count_may_be_grouped_scaled_or_labelled():
    texts = ["4123356", "4,123,356", "4.123.356", "4 123 356", "4\u202f123\u202f356", "4'123'356", "4_123_356"]
    assert {parse_count(text) for text in [*texts, "41,23,356", "Bench: 4,123,356", "4123356 nodes"]} == {4_123_356}
    assert [parse_count(text) for text in ("25k", "1.5M", "1e6", "25.000", "0")] == [25e3, 1.5e6, 1e6, 25e3, 0]


@pytest.mark.parametrize("text", ["", "4,12", "4,123.356", "-5", "2.5", "many", "1e99", "9" * 5000])
def test_what_is_no_count_is_refused(text):
    with pytest.raises(ThetatuneError):
        parse_count(text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Threads=1 Hash=16", {"Threads": 1, "Hash": 16}),
        ("Threads = 1, Hash = 16;", {"Threads": 1, "Hash": 16}),
        ("Threads=1,Hash=16", {"Threads": 1, "Hash": 16}),
        ("Threads=1\r\n\r\nHash=16", {"Threads": 1, "Hash": 16}),
        ("“Threads=1\xa0Hash=16”", {"Threads": 1, "Hash": 16}),
        ("option.Threads=1 option.Hash=16", {"Threads": 1, "Hash": 16}),
        ("Hash=16 3Check=true", {"Hash": 16, "3Check": True}),
        ("Move Overhead=30", {"Move Overhead": 30}),
        ("Hash=16 Move Overhead=30 Use NNUE=False", {"Hash": 16, "Move Overhead": 30, "Use NNUE": False}),
        ('Style=Risky "Move Overhead=30" Hash=16', {"Style": "Risky", "Move Overhead": 30, "Hash": 16}),
        ("Style=Risky option.Move Overhead=30", {"Style": "Risky", "Move Overhead": 30}),
        ("'option.King Safety=118' option.Up=-3", {"King Safety": 118, "Up": -3}),
        ('option."King Safety"=118', {"King Safety": 118}),
        ("Style=Very Solid Hash=16", {"Style": "Very Solid", "Hash": 16}),
        ("Net=runs/lr=0.1/a=b.nnue", {"Net": "runs/lr=0.1/a=b.nnue"}),
        ("Net = a=b", {"Net": "a=b"}),
        ('Args="a=1 b=2" Hash=16', {"Args": "a=1 b=2", "Hash": 16}),
        (r"SyzygyPath=C:\Program Files\tb;D:\tb Hash=16", {"SyzygyPath": r"C:\Program Files\tb;D:\tb", "Hash": 16}),
        ("SyzygyPath= Hash=16", {"SyzygyPath": "", "Hash": 16}),
        ("Opponent=2800 computer", {"Opponent": "2800 computer"}),
        ("Bob's Bonus=5 Id=007 Scale=0.5 Code='12'", {"Bob's Bonus": 5, "Id": "007", "Scale": 0.5, "Code": "12"}),
        ("setoption name Move Overhead value 30", {"Move Overhead": 30}),
        ("hash=1 Hash=16", {"Hash": 16}),
    ],
)
def test_options_are_split_where_the_next_name_begins(text, options):
    read = parse_options([text])
    assert [(name, value, type(value)) for name, value in read.items()] == [(*o, type(o[1])) for o in options.items()]
    assert parse_options(format_options(options)) == options


@pytest.mark.parametrize("text", ["Hash", "=16", "Hash 16"])
def test_an_option_needs_a_name_and_a_value(text):
    with pytest.raises(ThetatuneError, match="NAME=VALUE"):
        parse_options([text])


def test_a_one_sided_resignation_gets_a_note():
    fields = {"resign_moves": 3, "resign_score": 400}
    for text in ("3,400", "movecount=3 score=400 twosided=true", "-resign twosided=True score=400 movecount=3"):
        assert parse_resign(text) == (fields, [])
    for text in ("movecount=3 score=400", "movecount=3, score=400, twosided=false"):
        read, (note,) = parse_resign(text)
        assert read == fields and "both engines" in note
    assert parse_resign("None") == parse_resign("off") == ({"resign_moves": 0, "resign_score": 0}, [])


def test_a_draw_rule_takes_the_defaults_of_fastchess():
    fields = {"draw_from_move": 40, "draw_moves": 8, "draw_score": 10}
    assert parse_draw("movenumber=40 movecount=8 score=10") == parse_draw("40, 8, 10") == (fields, [])
    read, (note,) = parse_draw("movecount=8 score=10")
    assert read == fields | {"draw_from_move": 0} and "movenumber=0" in note


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_resign, "3", "MOVES,CP"),
        (parse_resign, "movecount=3", "no score"),
        (parse_resign, "movenumber=3 score=400", "movenumber"),
        (parse_resign, "score=1 score=2", "twice"),
        (parse_resign, "score=400 twosided=maybe", "true or false"),
        (parse_draw, "40,8,999999", "draw_score"),
        (parse_draw, "score=10 soon", "soon"),
        (parse_sprt, "0", "ELO0,ELO1"),
        (parse_sprt, "elo0=0", "ELO0,ELO1"),
        (parse_sprt, "2,0", "below"),
        (parse_sprt, "nan,1", "elo0"),
        (parse_sprt, "elo0=0 elo1=2 model=bayesian", "BayesElo"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(parse, text, cause):
    with pytest.raises(ThetatuneError, match=cause):
        parse(text)


def test_sprt_bounds_are_read_as_each_peer_shows_them():
    for text in ("-1.75,0.25", "[-1.75, 0.25]", "<−1.75,0.25>", "{-1.75, 0.25}", "-sprt elo0=-1.75 elo1=0.25"):
        assert parse_sprt(text) == SprtSpec(elo0=-1.75, elo1=0.25)
    full = SprtSpec(elo0=0, elo1=5, alpha=0.05, beta=0.1, model="logistic")
    assert (
        parse_sprt("elo0=0 elo1=5 alpha=0.05 beta=0.1 model=logistic") == parse_sprt("0,5,.05,.1", "logistic") == full
    )
