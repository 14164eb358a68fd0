import csv
import io
import json
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.system import require
from thetatune.errors import ThetatuneError
from thetatune.formats.exports import EXPORT_FORMATS, export, history_csv
from thetatune.formats.numbers import format_number
from thetatune.formats.params import ParamFileError, read_params
from thetatune.parameters import Parameter, ParameterType

INT, FLOAT = ParameterType
PARAMETERS = [Parameter("King Safety", INT, 100, 0, 400, 20), Parameter("Rate", FLOAT, 0.5, 0, 1, 0.05, 2e-5)]
VALUES = np.array([117.5, 1.5e-7])
WITH_BOUNDS = ["openbench", "fishtest", "stockfish", "json"]


def named(*names):
    return [Parameter(name, INT, 5, 0, 10, 1) for name in names]


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("openbench", "King Safety, int, 117.5, 0, 400, 20, 0.002\nRate, float, 0.00000015, 0, 1, 0.05, 0.00002"),
        ("fishtest", "King Safety,117.5,0,400,20,0.002\nRate,0.00000015,0,1,0.05,0.00002\n"),
        ("values", "King Safety, 118\nRate, 0.00000015\n"),
        ("setoption", "setoption name King Safety value 118\nsetoption name Rate value 0.00000015\n"),
        ("fastchess", "'option.King Safety=118' option.Rate=0.00000015\n"),
    ],
)
def test_each_form(format, text):
    assert export(format, PARAMETERS, VALUES).text == text


def test_the_stockfish_form_gives_the_recipe_a_name_and_a_best_value():
    text = export("stockfish", PARAMETERS, VALUES).text
    found = re.findall("^param: ([^,]*), best: ([^,]*),", text, re.MULTILINE)
    assert found == [("King Safety", "117.5"), ("Rate", "0.00000015")]


def test_json_keeps_the_start_beside_the_value():
    result = export("json", PARAMETERS, VALUES)
    assert [(p["start"], p["value"]) for p in json.loads(result.text)["params"]] == [(100, 117.5), (0.5, 1.5e-7)]
    assert result.suffix == ".json"


def test_only_forms_that_lose_a_type_warn():
    parameters = [replace(p, name=p.name.replace(" ", "")) for p in PARAMETERS]
    warned = {format: export(format, parameters, VALUES).warnings for format in EXPORT_FORMATS}
    assert {format for format in warned if warned[format]} == {"fishtest", "stockfish"}
    assert '"Rate"' in warned["fishtest"][0]
    assert "reads back as a float" in export("fishtest", [Parameter("A", INT, 1, 0.5, 3, 1)], [1]).warnings[0]


@pytest.mark.parametrize(
    ("format", "name"), [("openbench", "a,b"), ("stockfish", "a,b"), ("fastchess", "a=b"), ("setoption", "a value b")]
)
def test_a_name_that_other_tools_would_split_warns(format, name):
    assert "Other tools will misread" in export(format, named(name), [5]).warnings[0]


def test_every_line_of_the_openbench_form_has_the_seven_fields_that_openbench_demands():
    assert [line.count(",") for line in export("openbench", PARAMETERS, VALUES).text.split("\n")] == [6, 6]


@pytest.mark.parametrize(
    ("format", "changes", "cause"),
    [
        ("openbench", {"name": "King Safety"}, "spaces"),
        ("openbench", {"name": "a" * 65}, "64 characters"),
        ("openbench", {"r_end": 0}, "r_end"),
        ("openbench", {"c_end": 0}, "c_end"),
        ("fishtest", {"c_end": 0}, "fishtest refuses"),
    ],
)
def test_what_the_other_tool_would_not_take_warns(format, changes, cause):
    parameter = replace(named("Razor")[0], **changes)
    (warning,) = export(format, [parameter], [5]).warnings
    assert cause in warning and parameter.name in warning


@given(st.lists(st.floats(-1e15, 1e15) | st.integers(-100, 100), min_size=1, max_size=5))
def test_the_history_has_plain_numbers(row):
    text = history_csv(["a"] * len(row), [7], np.array([row], float))
    assert text.splitlines()[1].split(",") == ["7", *map(format_number, row)]


def test_an_unknown_format_lists_the_known_ones():
    with pytest.raises(ThetatuneError, match="openbench, fishtest"):
        export("yaml", PARAMETERS, VALUES)


def test_a_shell_passes_the_arguments_on_unchanged(tmp_path):
    names = ["a b", "it's", "$(echo x)", "`echo x`", "Bonus[0]", "*", 'q"q', "a;b"]
    arguments = export("fastchess", named(*names), [5] * len(names)).text
    (tmp_path / "option.Bonus0=5").touch()
    shell = [require("sh", "dash"), "-c", f"printf '%s\\n' {arguments}"]
    printed = subprocess.run(shell, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == [f"option.{name}=5" for name in names]


def test_no_name_in_the_history_becomes_a_formula():
    names = ["=1+1", "+a", "-a", "@a", " =a", "a;=b", 'a,"b"', "a-b"]
    header, row = csv.reader(io.StringIO(history_csv(names, np.array([7]), np.array([[-1e-7] * len(names)]))))
    assert header == ["pairs", "'=1+1", "'+a", "'-a", "'@a", "' =a", "a;'=b", 'a,"b"', "a-b"]
    assert row[:2] == ["7", "-0.0000001"]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_plain_number_has_no_exponent_and_loses_nothing(number):
    assert re.fullmatch(r"-?\d+(\.\d*[1-9])?", format_number(number))
    assert float(format_number(number)) == number


PIECES = [*"ab7 ,;|\"'`#/*[]():=-+.<>&\\{}é\xa0−", "int", " 5", "min", "option name ", "param: ", "<b>", "&lt;"]
NAMES = st.lists(st.sampled_from(PIECES), min_size=1, max_size=6).map("".join).filter(str.strip)


@st.composite
def tunes(draw):
    parameters, values = [], []
    for name in draw(st.lists(NAMES, min_size=1, max_size=3, unique_by=lambda name: "".join(name.split()))):
        kind = draw(st.sampled_from(ParameterType))
        low = draw(st.floats(-1e9, 1e9) if kind is FLOAT else st.integers(-2000, 2000))
        within = st.floats(low, high := low + draw(st.integers(1, 3000)))
        parameters.append(Parameter(name, kind, draw(within), low, high, draw(st.floats(0, 50)), draw(st.floats(0, 1))))
        values.append(draw(within))
    return parameters, values


@pytest.mark.slow
@settings(max_examples=120)
@given(tunes())
def test_an_export_with_bounds_reads_back_from_the_tuned_values_or_warns(tune):
    parameters, values = tune
    expected = [replace(p, start=value) for p, value in zip(parameters, values, strict=True)]
    for format in WITH_BOUNDS:
        result = export(format, parameters, values)
        try:
            read = read_params(result.text.encode()).parameters
        except ParamFileError:
            read = None
        assert read == expected or (format != "json" and "back" in " ".join(result.warnings)), result


@pytest.mark.parametrize("format", WITH_BOUNDS)
def test_the_names_that_engines_use_read_back(format):
    parameters = named("Bonus[0][3]", "Eval::tempo", "Futility Margin 1", "Check Extension (non-PV nodes)", "a, b")
    assert read_params(export(format, parameters, [5] * 5).text).parameters == parameters
