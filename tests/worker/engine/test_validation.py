import pytest

from tests.playing import fake
from thetatune.errors import ThetatuneError
from thetatune.parameters import Parameter, ParameterType
from thetatune.protocol.leases import ParameterRange
from thetatune_worker.engine.validation import (
    floats_for_whole_options,
    free_text,
    option_commands,
    option_problems,
    parameter_problems,
)


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    options = [
        "option name King Safety type spin default 100 min 0 max 400",
        "option name Pawn value (mg) type spin default 500 min 0 max 200",
        "option name Rook Open File type string default 0.25",
        "option name Cpuct type string default",
        "option name EvalFile type string default net.nnue",
        "option name Lmr type spin default 1.0 min 0 max 2",
        "option name Clear Hash type button",
        "option name UCI_Variant type combo default chess var chess var Atomic var threecheck",
    ]
    return fake(tmp_path_factory.mktemp("engine"), options=options)


def problems(engine, name, low, high, kind="int"):
    return parameter_problems(engine, [ParameterRange(name=name, type=kind, min=low, max=high)])


def commands(engine, options, **settings):
    return option_commands(engine, options, **settings).decode().replace("setoption name ", "").splitlines()


def test_bounds_wider_than_the_engines_are_named(engine):
    assert problems(engine, "King Safety", 0, 500) == [
        '"King Safety" goes up to 500, but Fake 1.0 accepts 0 to 400. Lower its max.'
    ]
    assert "Raise its min" in problems(engine, "King Safety", -1, 400)[0]
    assert "Narrow its bounds" in problems(engine, "King Safety", -1, 401)[0]
    assert problems(engine, "King Safety", 0, 400.5, "float")


def test_what_fits_has_no_problem(engine):
    assert problems(engine, "king  SAFETY", -0.5, 400.5) == []
    assert problems(engine, "Pawn value (mg)", 0, 200) == []
    assert problems(engine, "Rate", -1e9, 1e9, "float") == []


def test_a_missing_or_untunable_option_is_named(engine):
    assert problems(engine, "KingSafety", 0, 1) == [
        '"KingSafety" is not an option of Fake 1.0. Did you mean "King Safety"?'
    ]
    assert "is a check option" in problems(engine, "Ponder", 0, 1)[0]


def test_a_float_for_an_option_that_is_declared_whole_is_noticed(engine):
    floats = [Parameter(name, ParameterType.FLOAT, 1, 0, 2, 0.1) for name in ("Alpha", "Rate", "Lmr")]
    assert floats_for_whole_options(engine, [*floats, Parameter("Beta", ParameterType.INT, 1, 0, 2, 1)]) == ["Alpha"]


def test_threads_go_first_and_pondering_and_the_own_book_are_off(engine):
    assert commands(engine, {"hash": 4}) == [
        "Threads value 1",
        "Ponder value false",
        "OwnBook value false",
        "Hash value 4",
    ]
    assert commands(engine, {"ownbook": True, "THREADS": 4}) == [
        "Threads value 4",
        "Ponder value false",
        "OwnBook value true",
    ]


@pytest.mark.parametrize(
    ("name", "value", "sent"),
    [
        ("rate", 1e-7, "Rate value 0.0000001"),
        ("Alpha", "1e1", "Alpha value 10"),
        ("Alpha", 7.0, "Alpha value 7"),
        ("Pawn value (mg)", 500, "Pawn value (mg) value 500"),
        ("style", "very wild", "Style value Very Wild"),
        ("EvalFile", "", "EvalFile value <empty>"),
        ("Clear Hash", "", "Clear Hash"),
    ],
)
def test_a_value_is_sent_in_the_engines_own_spelling(engine, name, value, sent):
    assert commands(engine, {name: value})[-1] == sent


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("Hash", 0, "accepts 1 to 1024"),
        ("Hash", "big", "accepts 1 to 1024"),
        ("Hash", True, "accepts 1 to 1024"),
        ("Ponder", "maybe", "accepts true or false"),
        ("Style", "Solid value x", "accepts Solid, Very Wild"),
        ("Log File", "a\nquit", "without control characters"),
        ("Style", "Very\nWild", "accepts Solid"),
        ("Log File value /etc/passwd", 1, "is not an option"),
        ("Hash\nquit", 1, "is not an option"),
        ("UCI_Variant", "atomic", "Use --variant"),
    ],
)
def test_a_value_that_the_engine_does_not_take_is_never_sent(engine, name, value, words):
    (problem,) = option_problems(engine, {name: value})
    assert words in problem
    assert "\n" not in problem
    with pytest.raises(ThetatuneError):
        option_commands(engine, {name: value})


def test_the_variant_is_set_by_the_name_that_the_engine_has_for_it(engine):
    assert commands(engine, {}, variant="atomic")[-1] == "UCI_Variant value Atomic"
    assert commands(engine, {}, variant="3check")[-1] == "UCI_Variant value threecheck"
    assert commands(engine, {"UCI_Chess960": False}, chess960=True)[-1] == "UCI_Chess960 value true"
    assert "doesn't play horde" in option_problems(engine, {}, "horde")[0]


def test_numbers_booleans_and_the_engines_choices_are_no_free_text(engine):
    options = {"Hash": "8", "Ponder": "true", "Style": "Solid", "Rate": "0.1", "Cpuct": 2.5, "EvalFile": "net.nnue"}
    assert free_text(engine, options, ["Alpha", "Rate", "Rook Open File"]) == []


@pytest.mark.parametrize("options", [{"Log File": "x"}, {"log file": 5}, {"EvalFile": True}, {"Rate": "../x"}])
def test_whatever_could_name_a_file_is_free_text(engine, options):
    assert free_text(engine, options) == list(options)


def test_tuning_an_option_that_names_a_file_is_free_text(engine):
    assert free_text(engine, {}, ["Alpha", "Log File"]) == ["Log File"]
