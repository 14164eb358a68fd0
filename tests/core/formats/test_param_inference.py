"""What a parameter file doesn't say outright: types, scales, and the program that it was made for."""

import json
from dataclasses import astuple

import numpy as np
import pytest

from tests.system import CASES
from thetatune.formats.params import ParamFileError, read_params, table
from thetatune.formats.template import template
from thetatune.optimisers import OPTIMISERS
from thetatune.parameters import Space
from thetatune.spsa_schedule import Schedule

RESULTS = (CASES / "input" / "results_table.csv").read_text()
PLACEHOLDERS = (CASES / "input" / "placeholder_bounds.txt").read_text()
SCALED = [
    ("ReductionBase", "int", 48, 1, 96, 4.8, 0.002),
    ("ReductionDivisor", "int", 343, 1, 686, 34.3, 0.002),
    ("NullDepth", "int", 4, 1, 9, 0.5, 0.002),
    ("Margin", "int", 256, 1, 512, 25.6, 0.002),
]
HEADER = RESULTS.splitlines()[0]
WITHOUT_ZEROS = f"{HEADER}\nUp,52.3172,50,0,100,9.102,8,0.0031,0.002\nTemp,3.4127,3.25,1,10,0.6843,0.6,0.0031,0.002\n"
UP, TEMP = ("Up", "int", 52.3172, 0, 100, 8, 0.002), ("Temp", "float", 3.4127, 1, 10, 0.6, 0.002)


def read(data):
    return [astuple(parameter) for parameter in read_params(data).parameters]


def spins(low, high, *starts):
    return "".join(f"option name P{n} type spin default {s} min {low} max {high}\n" for n, s in enumerate(starts))


@pytest.mark.parametrize("text", [RESULTS, WITHOUT_ZEROS], ids=["as served", "from a spreadsheet"])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), ("\t", "."), (";", ","), ("\t", ","), ("  ", ".")])
def test_the_floats_of_an_openbench_table_stay_floats(text, separator, mark):
    saved = text.replace(",", separator).replace(".", mark).replace("\n", "\r\n")
    assert read(saved.encode("utf-16")) == [UP, TEMP]


def test_an_openbench_table_may_have_floats_only():
    assert read(f"{HEADER}\nT,3.4,3.0000,1.0000,10.0000,0.7,0.6,0.003,0.002")[0][1] == "float"


def test_an_openbench_table_that_lost_its_zeros_says_so():
    assert "four decimals" not in str(read_params(RESULTS).warnings)
    as_floats = WITHOUT_ZEROS.replace("50,0,100", "50.0,0.0,100.0").replace(",1,10,", ",1.0,10.0,")
    narrow_probe = WITHOUT_ZEROS.replace("3.25", "3").replace("0.6843", "0.3")
    for text in (WITHOUT_ZEROS, as_floats, narrow_probe):
        assert read(text) == [UP, TEMP]
        assert "four decimals" in str(read_params(text).warnings)


def test_decimals_in_some_bounds_mark_floats_in_a_table_and_warn_elsewhere():
    rows = "Up,50,0,100,8,0.002\nTemp,3.0,1.0,30.0,0.6,0.002"
    assert [p[1] for p in read(f"name,start,min,max,c_end,r_end\n{rows}")] == ["int", "float"]
    (warning,) = read_params(rows).warnings
    assert '"Temp" is read as an int' in warning


@pytest.mark.parametrize("declared", ["string default 3.25", "spin default 3.25 min 1 max 10"])
def test_an_option_with_decimals_makes_its_untyped_line_a_float(declared):
    assert read(f"Temp,3.4127,1,10,0.6,0.002\noption name Temp type {declared}") == [TEMP]


def test_placeholder_bounds_are_scaled_to_each_start():
    file = read_params(PLACEHOLDERS)
    assert read(PLACEHOLDERS) == SCALED
    assert sum("placeholders" in warning for warning in file.warnings) == 4
    assert not any("twentieth" in warning for warning in file.warnings)


@pytest.mark.parametrize(
    ("text", "scaled"),
    [
        (spins(-(2**31), 2**31 - 1, -60, 0, 1), [(-120, -1, 6), (-5, 5, 0.5), (0, 6, 0.5)]),
        (spins(0, 10_000, 30, 0, 200, 9000), [(1, 60, 3), (0, 5, 0.5), (1, 400, 20), (1, 10_000, 900)]),
        (spins(-1000, 1000, 4, 48, 343), [(1, 9, 0.5), (1, 96, 4.8), (1, 686, 34.3)]),
        (spins(-100_000, 100_000, 256), [(1, 512, 25.6)]),
        ("Lmr, float, 0.77, -1000, 1000", [(0.077, 1.54, 0.077)]),
        (json.dumps([{"name": "A", "start": 40, "min": 0, "max": 99_999}]), [(1, 80, 4)]),
    ],
)
def test_placeholders_of_any_size_sign_and_form(text, scaled):
    assert [p[3:6] for p in read(text)] == scaled


@pytest.mark.parametrize(
    "text", [spins(0, 400, 100, 100, 5), spins(0, 4096, 1024, 700, 90), spins(-16_384, 16_384, 0), spins(0, 2000, 120)]
)
def test_wide_bounds_that_fit_their_values_are_kept(text):
    file = read_params(text)
    assert all(p.c_end == (p.max - p.min) / 20 for p in file.parameters)
    assert not file.earlier_readings and "placeholder" not in str(file.warnings)


def test_two_offsets_that_share_real_bounds_are_kept():
    file = read_params("A,-44,-384,768\nB,200,-384,768\nC,9,0,20\nD,50,0,99\nE,70,0,400")
    assert [(p.min, p.max) for p in file.parameters[:2]] == [(-384, 768)] * 2


@pytest.mark.parametrize(("c_end", "advice"), [(10_000, "c_end of 0.5"), (1, "adaptive")])
def test_a_given_c_end_is_kept_with_a_warning(c_end, advice):
    file = read_params(f"NullDepth, int, 4, -100000, 100000, {c_end}, 0.002")
    assert astuple(file.parameters[0])[3:6] == (-100_000, 100_000, c_end)
    assert advice in file.warnings[0]


@pytest.mark.parametrize("algorithm", OPTIMISERS)
def test_every_algorithm_probes_placeholders_in_scale(algorithm):
    space = Space(read_params(PLACEHOLDERS).parameters)
    probes = OPTIMISERS[algorithm](space, Schedule.over(1000), 1).ask(np.arange(20))
    assert (abs(np.vstack([probes.plus, probes.minus]) - space.start) <= space.start / 2).all()


def test_the_earlier_reading_of_a_file_is_known():
    (earlier,) = read_params(PLACEHOLDERS).earlier_readings
    assert astuple(earlier[2]) == ("NullDepth", "int", 4, -100_000, 100_000, 10_000, 0.002)
    assert [p.type for p in read_params(RESULTS).earlier_readings[0]] == ["int", "int"]


def test_a_template_scales_placeholders_and_reads_back_without_warnings():
    hash_option = "option name Hash type spin default 16 min 1 max 33554432"
    text, count, warnings = template("E", [*PLACEHOLDERS.splitlines(), hash_option])
    assert (read(text), count, len(warnings)) == (SCALED, 4, 4)
    assert "# BookLimit" in text and "# Hash, int, 16, 1, 33554432" in text
    assert not read_params(text).warnings


@pytest.mark.parametrize(
    ("printed", "r_end"),
    [
        (["Up, int, 50, 0, 100, 12, 0.01"] * 2, 0.01),
        (["info string Up, int, 50.0, 0.0, 100.0, 12.0, 0.01"], 0.01),
        (["Up,50,0,100,12,0.0100"], 0.01),
        (["{", '"Up": {', '"value": 50, "min_value": 0, "max_value": 100,', '"step": 12', "}", "}"], 0.002),
    ],
)
def test_a_line_that_the_engine_prints_wins_in_a_template(printed, r_end):
    options = [f"option name {name} type spin default 50 min 0 max 100" for name in ("Up", "Down")]
    banner = ["Engine 2.1 by A. N. Author", "info string layers 22528, 3072, 15, 32, 1"] if r_end == 0.01 else ["E 2"]
    text, _, _ = template("E", options, [*banner, *printed, "id name E", "uciok"])
    assert read(text) == [("Up", "int", 50, 0, 100, 12, r_end), ("Down", "int", 50, 0, 100, 5, 0.002)]


@pytest.mark.parametrize(
    "text",
    [
        "[Razor]\nvalue = 240\nmin = 100\nmax = 400\n\n[Lmr]\nvalue = 1.125\nmin = 0.5\nmax = 2.5",
        "pairs = 5\n[params]\nRazor = {start = 240, min = 100, max = 400}\nLmr = {start=1.125, min=0.5, max=2.5}",
        '[[p]]\nname = "Razor"\nstart = 240\nmin = 100\nmax = 400\n[[p]]\nname = "Lmr"\nstart=1.125\nmin=0.5\nmax=2.5',
        "```toml\n[Razor]\nstart\xa0= 240\nmin = 100\nmax = 400\n[Lmr]\nstart = 1.125\nmin = 0.5\nmax = 2.5\n```",
        "[search.Razor]\ndefault = 240\nmin = 100\nmax = 400\n[search.Lmr]\ndefault = 1.125\nmin = 0.5\nmax = 2.5",
    ],
)
def test_toml_tables_are_read(text):
    saved = text.replace("\n", "\r\n").encode("utf-8-sig")
    assert read(saved) == [("Razor", "int", 240, 100, 400, 15, 0.002), ("Lmr", "float", 1.125, 0.5, 2.5, 0.1, 0.002)]
    assert read_params(saved).format == "toml"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('{"engines": [{"command": "lc0"}], "parameter_ranges": {"C": "Real(0.0, 1.0)"}}', "chess-tuning-tools"),
        ('{"parameter_ranges": {"A": "(1, 10)", "B": [1, 5]}}', "chess-tuning-tools"),
        ("Name Test\nScript ./run.py\nIntegerParameter Razor 100 400\n", "CLOP"),
        ('{"nps": 1000, "test_presets": {"STC": {}}}', "OpenBench engine"),
        ('[{"name": "E", "command": "./e", "protocol": "uci"}]', "list of engines"),
        ('<?xml version="1.0"?>\n<param name="A" min="1" max="5"/>', "XML"),
        ("params:\n  Razor:\n    start: 240\n    min: 100\n    max: 400\n", "YAML"),
        ("#pragma once\nTUNE_INT(razor, 240, 100, 400, 15);\n", "source code"),
        ("TUNE_INT(razor, 240, 100, 400, 15, 0.002)\n", "source code"),
        ("[Razor]\ntype = int\nstart = 240\nmin = 100\nmax = 400\n", "INI or TOML"),
        ("[params]\nRazor = [240, 100, 400]\n", "TOML"),
        ("Razor = [240, 100, 400, 15, 0.002]\n", "TOML"),
        ("[A]\nstart = 1\nmin = 0\nmax = 5\n[B]\nmin = 0\nmax = 5\n", 'line 5: "B" has no start'),
    ],
)
def test_a_file_for_another_program_is_refused_by_its_name(text, named):
    with pytest.raises(ParamFileError, match=named):
        read_params(text)


def test_reading_stops_after_a_thousand_problems():
    with pytest.raises(ParamFileError, match="more than 1,000 problems") as refusal:
        read_params("A, int, x, 0, 9, 1, 0.002\n" * 5000)
    assert len(refusal.value.problems) < 1010


def test_reading_stops_after_too_much_other_text(monkeypatch):
    monkeypatch.setattr(table, "_MAX_OTHER_LINES", 10)
    with pytest.raises(ParamFileError, match="more than 10 lines that are no parameters"):
        read_params("a\n---\nname,start,min,max\n" * 4 + "A,5,0,10")
