import math

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from thetatune.engine_protocols.uci import Uci
from thetatune.variants.base import Score
from thetatune_worker.engine.uci import (
    OptionType,
    best_move,
    decode,
    encode_number,
    find_reply,
    last_count,
    last_score,
    parse_option,
)

KEYWORDS = ["option", "name", "type", "default", "min", "max", "var", "value", "spin", "string", "combo", "check"]
INFO_WORDS = ["info", "score", "cp", "mate", "depth", "nodes", "multipv", "lowerbound", "pv", "bestmove", "string"]
NOISE = st.lists(
    st.sampled_from([word.encode() for word in [*KEYWORDS, *INFO_WORDS, "-3", "nan", "1e999", "9" * 5000, "\n", "\r"]])
    | st.binary(max_size=6),
    max_size=30,
).map(b" ".join)


@pytest.mark.parametrize(
    ("line", "name", "kind", "default", "bounds"),
    [
        (
            "Mobility (Middle Game) type spin default 100 min 0 max 200",
            "Mobility (Middle Game)",
            "spin",
            "100",
            (0, 200),
        ),
        ("psqt[1][-2] type spin default -5 min -10 max 10\r", "psqt[1][-2]", "spin", "-5", (-10, 10)),
        ("Piece type value type spin default 1 min 0 max 2", "Piece type value", "spin", "1", (0, 2)),
        ("min max default type spin max 9 min 1 default 3", "min max default", "spin", "3", (1, 9)),
        ("Bonus type check bonus type spin default 1 min 0 max 2", "Bonus type check bonus", "spin", "1", (0, 2)),
        ("Lmr type spin default 0.75 min 0.1 max 1.5e0", "Lmr", "spin", "0.75", (0.1, 1.5)),
        ("Lmr type float default 0.75 min 0 max 2", "Lmr", "spin", "0.75", (0, 2)),
        ("Lmr type string default 0.75 min 0 max 2", "Lmr", "spin", "0.75", (0, 2)),
        ("Odd type spin default 500 min 0 max 100", "Odd", "spin", "500", (0, 100)),
        ("Loose type spin", "Loose", "spin", "", None),
        ("Debug Log File type string default ", "Debug Log File", "string", "", None),
        ("Path type string default <empty>", "Path", "string", "", None),
        ("Path type string", "Path", "string", "", None),
        ("About type string default a type spin min 3", "About", "string", "a type spin min 3", None),
        ("\tPonder\ttype  check  default  TRUE", "Ponder", "check", "true", None),
        ("Clear Hash type button", "Clear Hash", "button", "", None),
    ],
)
def test_option_lines_are_read(line, name, kind, default, bounds):
    option = parse_option(b"option name " + line.encode())
    assert (option.name, option.type, option.default) == (name, kind, default)
    assert (option.min, option.max) == (bounds or (-math.inf, math.inf))


def test_a_combo_keeps_choices_with_spaces():
    option = parse_option(b"option name Null type combo default Fail High var Always var Fail High var variable")
    assert (option.default, option.choices) == ("Fail High", ("Always", "Fail High", "variable"))


def test_a_latin_1_name_is_shown_as_text_and_sent_back_as_it_came():
    option = parse_option(b"option name K\xf6nig type spin default 1 min 0 max 2")
    assert (option.name, Uci().setter(option.spelling)) == ("König", b"setoption name K\xf6nig value ")


def test_a_name_with_a_control_character_is_no_option():
    assert parse_option(b"option name A\x1bB type spin default 1 min 0 max 2") is None


@given(
    st.lists(st.sampled_from([*KEYWORDS, "King", "(mg)", "[3]"]), min_size=1, max_size=6).filter(
        lambda words: "type" not in words[:-2]
    ),
    st.integers(),
    st.tuples(st.integers(-(10**9), 10**9), st.integers(-(10**9), 10**9)),
    st.sampled_from([" ", "  ", "\t"]),
)
def test_a_spin_survives_keywords_in_its_name_and_any_spacing(words, default, bounds, gap):
    fields = ["option", "name", *words, "type", "spin", "default", default, "min", bounds[0], "max", bounds[1]]
    option = parse_option(gap.join(map(str, fields)).encode())
    assert (option.name.split(), option.type) == (words, OptionType.SPIN)
    assert (option.default, option.min, option.max) == (str(default), *bounds)


@given(NOISE)
def test_no_output_can_break_the_readers(noise):
    option = parse_option(b"option name " + noise)
    assert option is None or (option.name and b"\n" not in Uci().setter(option.spelling))
    lines = b"info " + noise + b"\n"
    assert last_score(lines) is None or b"score" in lines
    assert isinstance(last_count(lines, b"nodes"), int)
    assert not {"\n", "\x1b"} & set(decode(noise))


@given(NOISE, st.sampled_from([b"\n", b"\r\n"]))
def test_the_first_line_that_begins_with_bestmove_is_the_answer(noise, newline):
    chatter = b"".join(b"info string " + line + newline for line in noise.splitlines())
    lines = chatter + newline.join([b"bestmoves", b" bestmove e2e4 ponder e7e5", b"bestmove a2a3", b""])
    assert best_move(lines, find_reply(lines, b"bestmove")) == b"e2e4"
    assert find_reply(chatter, b"bestmove") == -1


@given(
    st.integers(-30000, 30000),
    st.lists(
        st.sampled_from(
            [
                b"info depth 9 score cp 900 lowerbound",
                b"info depth 9 score upperbound cp -900",
                b"info depth 9 multipv 2 score cp 900",
                b"info score",
                b"info depth nodes score cp",
                b"info depth score mate pv e2e4",
                b"info string score cp 900",
                b"score cp 900",
                b"\xff\xfe score",
            ]
        )
    ),
)
def test_the_best_lines_exact_score_counts_and_a_bound_only_without_one(centipawns, later):
    lines = [b"info depth 1 score cp 1", b"info depth 8 seldepth 12 multipv 1 score cp %d pv e2e4" % centipawns, *later]
    assert last_score(b"\r\n".join(lines) + b"\r\n") == Score(centipawns, False, 8)
    bounds = [Score(900 if b"lower" in line else -900, False, 9, bound=True) for line in later if b"bound" in line]
    assert last_score(b"\n".join(later) + b"\n") == (bounds[-1] if bounds else None)
    assert last_score(b"\n".join(later) + b"\n", earlier=Score(1, False, 1)) == Score(1, False, 1)


def test_a_mate_outweighs_any_score_and_mate_0_is_a_loss():
    assert last_score(b"info score mate 30\n").centipawns > 100_000
    assert last_score(b"info score mate 0\n").centipawns < -100_000


@given(st.floats(-1e15, 1e15))
@example(1e-7)
@example(-0.0)
def test_a_number_is_sent_exactly_and_without_an_exponent(number):
    text = encode_number(number).decode()
    assert set(text) <= set("-.0123456789")
    assert float(text) == number
    assert not text.endswith(".0")
