import json
from dataclasses import asdict, astuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.system import CASES
from thetatune.formats.params import ParamFileError, collector, only_configures, read_params, read_params_file

EXPECTED = json.loads((CASES / "params" / "expected.json").read_text())
RAZOR = ("Razor", "int", 240, 100, 400, 15, 0.002)
LMR = ("Lmr", "float", 0.77, -0.25, 1.5, 0.06, 0.002)
A, B = "Razor, int, 240, 100, 400, 15, 0.002", "Lmr, float, 0.77, -0.25, 1.5, 0.06, 0.002"
BOTH = f"{A}\n{B}\n"
GERMAN = BOTH.replace(", ", ";").replace(".", ",")
WEATHER = """"Razor": {"value": 240, "min_value": 100, "max_value": 400, "step": 15},
"Lmr": {
  "value": 0.77, "min_value": -0.25,
  "max_value": 1.5, "step": 0.06
}"""
OURS = [dict(zip(("name", "type", "start", "min", "max", "c_end", "r_end"), p, strict=True)) for p in (RAZOR, LMR)]


def read(data):
    return [astuple(parameter) for parameter in read_params(data).parameters]


def problems(data):
    with pytest.raises(ParamFileError) as refusal:
        read_params(data)
    return refusal.value.problems


def each_line(pattern, text=BOTH):
    return "".join(pattern.format(line, n=n) + "\n" for n, line in enumerate(text.splitlines(), 1))


@pytest.mark.parametrize("name", EXPECTED)
def test_each_sample_file_gives_its_answer(name):
    path = CASES / "params" / name
    if refused := EXPECTED[name].get("refused"):
        with pytest.raises(ParamFileError, match=f"{name}, line {refused['line']}: .*{refused['names']}"):
            read_params_file(path)
    else:
        assert [asdict(parameter) for parameter in read_params_file(path).parameters] == EXPECTED[name]["params"]


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_any_unicode_encoding_and_line_end(encoding, end, mark):
    text = f"{mark}# Größe\n{BOTH}".replace("\n", end)
    assert read(text.encode(encoding)) == [RAZOR, LMR]
    assert problems(f"{text}Bad, int, 1".encode(encoding))[0].line == 4


@pytest.mark.parametrize(("name", "code_page"), [("Königsgröße", "cp1252"), ("Безопасность короля", "cp1251")])
def test_a_guessed_code_page_is_reported_when_a_name_depends_on_it(name, code_page):
    file = read_params(f"{name}, int, 5, 0, 10, 1, 0.002".encode(code_page))
    assert file.parameters[0].name == name
    assert code_page in file.warnings[0]
    assert read_params(f"# {name}\n{BOTH}".encode(code_page)).warnings == []


def test_digits_may_be_grouped_as_in_source_code():
    assert read("X, int, 16_384, -1_000_000, 32_768, 1, 0.002") == [("X", "int", 16384, -1e6, 32768, 1, 0.002)]


def test_a_long_list_of_problems_is_cut_short_with_a_count():
    with pytest.raises(ParamFileError) as refusal:
        read_params("X, int, 1\n" * 203)
    assert str(refusal.value).splitlines()[200:] == ["…and 3 more."]


def test_a_stray_byte_leaves_the_utf8_around_it_alone():
    assert read("König, int, 5, 0, 10, 1, 0.002 # ".encode() + b"\xe9")[0][0] == "König"


SAME_TWO = {
    "after info string": "info string net 22528, 3072, 15, 32, 1\n" + each_line("info string {}"),
    "one after info string": f"info string Razor,240,100,400,15,0.002\n{B}",
    "a CI job's log": each_line("2024-05-01T10:00:0{n}.1234567Z {}"),
    "a Python log": each_line("2024-05-01 10:00:0{n},123 {}"),
    "C's floats": BOTH.replace("0.77", "0.77f").replace("-0.25", "-0.25f"),
    "tabs": BOTH.replace(", ", "\t"),
    "runs of tabs": BOTH.replace(", ", "\t\t"),
    "commas and tabs": BOTH.replace(", ", ",\t"),
    "single spaces": BOTH.replace(", ", " "),
    "uneven commas": BOTH.replace(", int, ", ",int, ").replace("0.77, ", "0.77,").replace("100, ", "100 , "),
    "semicolons": BOTH.replace(", ", " ; "),
    "decimal commas": GERMAN,
    "decimal commas in columns": GERMAN.replace(";", "   "),
    "decimal commas between spaced commas": BOTH.replace(".", ","),
    "quoted decimal commas": each_line('"{}"', GERMAN.replace(";", '","')),
    "single quotes": each_line("'{}'", BOTH.replace(", ", "', '")),
    "smart quotes": BOTH.replace("Razor", "“Razor”").replace("Lmr", "‘Lmr’"),
    "a line in one cell": each_line('"{}";;'),
    "a hint for Excel": f"sep=;\n{GERMAN}",
    "blank columns": each_line(";{};;", GERMAN),
    "closing semicolons": each_line("{};"),
    "Markdown": "| Name | Type | Start | Min | Max | `c_end` | **r\\_end** |\n|:--|--|--|--|--|--|--:|\n"
    + each_line("| {} |", BOTH.replace(",", " |").replace("Razor", "`Razor`").replace("Lmr", "**Lmr**")),
    "a fence": f"Try these:\n```text\n{BOTH}```\nGood luck!",
    "a fence on the lines": f"```{A}\n{B}```",
    "inline code": each_line("`{}`"),
    "a quotation": each_line("> > {}"),
    "bullets": f"- {A}\n• {B}",
    "a numbered list": each_line("{n}. {}"),
    "line numbers": each_line("   {n}  {}"),
    "line numbers before tabs": each_line("   {n}\t{}"),
    "an index column": each_line("{n}, {}"),
    "a diff": each_line("+{}"),
    "a chat log": each_line("[12:3{n}] someone: {}"),
    "a chat heading": f"someone — Aug 1, 2026 at 12:30\n{BOTH}",
    "HTML": f'<pre class="x"><code>{A}<br>{B.replace("-", "&minus;").replace(" ", "&nbsp;")}</code></pre>',
    "an HTML table": each_line("<tr><td>{}</td></tr>", BOTH.replace(", ", "</td><td>")),
    "invisible characters": each_line("\ufeff\u200b{}\u200e", BOTH.replace(" ", "\xa0").replace("-", "−")),
    "full-width commas": BOTH.replace(", ", "，"),
    "terminal colours": each_line("\x1b[32m{}\x1b[0m"),
    "remarks": f";{A}\n# check min max default\n-- older\n{A} (was 220)\n"
    f"/* {A}\n{A} */\n{B} // 1, 2, 3 /* no block\n# {A}",
    "a remark after a semicolon": each_line("{} ; a note"),
    "banners": "Glaurung 2.2.  Copyright (C) 2004-2008 Tord Romstad.\ninfo string net (22528, 3072, 15, 32, 1)\n"
    + BOTH,
    "a caption": f"Version;2\nName;Type;Start;Min;Max;C end;R end\n{GERMAN}",
    "a header in French": f"Nom;Genre;Départ;Min;Max;Pas;Taux\n{GERMAN}",
    "a header that the lines don't follow": "name,type,start,min,max,c_end,r_end\nRazor,240,100,400,15,0.002\n" + B,
    "columns in another order": "r_end,Max,Min,Notes,Name,c_end,Default\n"
    "0.002,400,100,,Razor,15,240\n0.002,1.5,-0.25,new,Lmr,0.06,0.77",
    "another order in a comment": "# name min max start c_end r_end\n"
    "Razor 100 400 240 15 2e-3\nLmr -.25 1.5 .77 .06 2e-3",
    "fishtest's page": "param\tvalue\tstart\tmin\tmax\tc\tc_end\tr\tr_end\n"
    "Razor\t240\t200\t100\t400\t17\t15\t1e-3\t2e-3\nLmr\t0.77\t1\t-0.25\t1.5\t0.1\t0.06\t1e-3\t2e-3",
    "fishtest's page, with its schedule": "iter: 1234, A: 3000, alpha: 0.602, gamma: 0.101\n"
    "param\tvalue\tstart\tmin\tmax\tc_end\nRazor\t240\t200\t100\t400\t15\nLmr\t0.77\t1\t-0.25\t1.5\t0.06",
    "weather-factory's state": json.dumps({"t": 96, "spsa_params": {"a": 1, "c": 1}, "uci_params": OURS}),
    "a tuning build's lines and options": f"{BOTH}option name Razor type spin default 240 min 100 max 400\nuciok",
    "weather-factory": f"{{\n{WEATHER}\n}}",
    "a fragment": f"{WEATHER},",
    "a fragment's end": f"{WEATHER}\n}}",
    "a fragment's start": f"{{{WEATHER},\n",
    "a fragment in a chat": f"Here:\n```json\n{each_line('> {}', WEATHER)}```\nThanks".replace('"Lmr"', "“Lmr”"),
    "a fragment with comments": "// tuned\n" + WEATHER.replace("15},", "15,} // it's new").replace("77,", "77, # x\n"),
    "our JSON": json.dumps({"params": OURS}, indent=2),
    "our JSON as a list": json.dumps(OURS),
    "our JSON by lines": "\n".join(map(json.dumps, OURS)),
    "Python's repr": repr(OURS),
    "a run": json.dumps(
        {"name": "x", "status": "finished", "params": [p | {"start": 1, "value": p["start"], "new": []} for p in OURS]}
    ),
}


@pytest.mark.parametrize("kind", SAME_TWO)
def test_the_same_parameters_however_they_arrive(kind):
    assert read(SAME_TWO[kind]) == [RAZOR, LMR]


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("Futility Margin 1,5,0,10,1,0.002", "Futility Margin 1"),
        ("Futility Margin 1 int 5 0 10 1 0.002", "Futility Margin 1"),
        ("Futility Margin 1    5 0 10 1 0.002", "Futility Margin 1"),
        ('"Futility Margin 1" 5 0 10 1 0.002', "Futility Margin 1"),
        ("King Safety 5   0   10   1   0.002", "King Safety"),
        ('"A, ""b"" # c", int, 5, 0, 10, 1, 0.002', 'A, "b" # c'),
        ("psqt[0,1],5,0,10,1,0.002", "psqt[0,1]"),
        ("Killer #2, int, 5, 0, 10, 1, 0.002 # why", "Killer #2"),
        ("Margin 1 (PV nodes), 5, 0, 10, 1, 0.002", "Margin 1 (PV nodes)"),
        ("7th Rank, 5, 0, 10, 1, 0.002", "7th Rank"),
        ("King's Ring, 5, 0, 10, 1, 0.002", "King's Ring"),
        ("min, int, 5, 0, 10, 1, 0.002", "min"),
        ("info depth margin, int, 5, 0, 10, 1, 0.002", "info depth margin"),
        ("12 <E(0): id name E 1.0\n12 <E(0): option name A type spin default 5 min 0 max 10", "A"),
        ("=1+1, int, 5, 0, 10, 1, 0.002", "=1+1"),
        ("<b>x</b>y<Z>, int, 5, 0, 10, 1, 0.002", "xy<Z>"),
        ("<< option name The type max type spin max 10 default 5 min 0", "The type max"),
    ],
)
def test_names_are_kept_whole(line, name):
    assert [parameter[:5] for parameter in read(line)] == [(name, "int", 5, 0, 10)]


@pytest.mark.parametrize("start", ["1 200", "1'200", "1,200.0", "1.200,0", "+1200.", "1,2E3", "'1200"])
def test_numbers_that_can_mean_only_one_thing(start):
    assert read(f"A;int;{start};0;4000;20;0,002")[0][2] == 1200


def test_the_rest_of_the_file_settles_the_decimal_mark():
    assert read("A;float;1,125;0;2;0,1;0,002")[0][2] == read("A;float;1.125;0;2;0.1;0.002")[0][2] == 1.125


@pytest.mark.parametrize("place", [1, 2])
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("X, int, 24O, 100, 400, 15, 0.002", '"X" has start "24O"'),
        ("X int 24O 100 400 15 0.002", '"X" has start "24O"'),
        ("X 24O 100 400 15 0.002", "24O"),
        ("X, itn, 240, 100, 400, 15, 0.002", '"itn"'),
        ("X itn 240 100 400 15 0.002", "X itn"),
        ("X int, 240, 100, 400, 15, 0.002", "X int"),
        ("X, int 240, 100, 400, 15, 0.002", "int 240"),
        ("X, int, 240 100, 400, 15, 0.002", "X"),
        ("X, int, nan, 100, 400, 15, 0.002", '"nan"'),
        ("X, int, 1e999, 100, 400, 15, 0.002", "start inf"),
        ("X, int, 240, , 400, 15, 0.002", "an empty field"),
        ("X, int, 240, 100, 400", "3 numbers"),
        ("X, 240, 100, 400, 15", "4 numbers"),
        ("X, int, 240, 100, 400, 15, 0.002, 7", "6 numbers"),
        ("X, int, a, b, c, d, e", '"a"'),
        ("X, 240", "no bounds"),
        ("setoption name X value 240", "no bounds"),
        ("option.X=240", "no bounds"),
        (", int, 240, 100, 400, 15, 0.002", "name"),
        ("240, 100, 400, 15, 0.002", "no name"),
        ("X,5,0,10,1,5,0.002", "six numbers"),
        ("X,5,0,10,1,0,002", "six numbers"),
        ("X,5,0,1,000,0.002", "a comma has split"),
        ("X 1 100 0 1000 50 0.002", "put it in quotes"),
        ("X;int;1,200;0;4000;20;0.002", "Write 1200"),
        ("X;int;1.200;0;4000;20;0,002", "Write 1200"),
        ("X, int, 1,200, 0, 4000, 20, 0.002", "Write 1200"),
        ("X, int, 5, 10, 0, 1, 0.002", "Swap them"),
        ("X, int, 5, 0, 10, -1, 0.002", "c_end -1"),
        ("X int 5 0 10 1 0.002 Y int 5 0 10 1 0.002", '"X"'),
        ("X 5 0 10 1 0.002 Y 5 0 10 1 0.002", "more than a name"),
        ("info string X, int, 5, 0, 10, 1", "has 4 numbers"),
        ("-X, int, 5, 0, 10, 1, 0.002", "a diff"),
        ("+X, int, 5, 0, 10, 1, 0.002", "a diff"),
        ("try this: X, int, 5, 0, 10, 1, 0.002", "more than a name"),
        ('X", int, 5, 0, 10, 1, 0.002', "more than a name"),
        ("X\x07, int, 5, 0, 10, 1, 0.002", "control character"),
        ("X\u2028Y, int, 5, 0, 10, 1, 0.002", "line break"),
        ("TUNE(X, 5, 0, 10, 1, 0.002);", "TUNE(X"),
        ("X: start=5 min=0 max=10", "X"),
        ("X = 240", "X"),
        ("X:240:100:400:15:0.002", "X:240"),
        ("X,5,0,10,#DIV/0!,0.002", '"#DIV/0!"'),
        ("X,5,0,10,1,0.002,float", '"float" after its numbers'),
        ("option name X type spin default 5 min 0", "no max"),
        ("option name X type spn default 5 min 0 max 9", "no type"),
        ("option name X type spin default 50 min 0 max 9", "outside its bounds"),
        ("optoin name X type spin default 5 min 0 max 9", "optoin"),
        ("param: X, best: 1,5, min: 0, max: 9", '"5"'),
        ("X, 5, 0, 10, 1, 0.002 /* open", "never ends"),
    ],
)
def test_a_line_that_looks_like_a_parameter_is_never_dropped_or_misread(line, words, place):
    (problem,) = problems(f"{line}\n{A}" if place == 1 else f"{A}\n{line}")
    assert problem.line == place
    assert words in problem.message


def test_all_errors_come_at_once_in_the_order_of_the_file():
    with pytest.raises(ParamFileError) as refusal:
        read_params(f"X, int, 1O, O, 20, 1, 0.002\n{A}\nY, 5\nRAZOR, 5, 0, 9, 1, 0.002", "params.txt")
    lines = str(refusal.value).splitlines()
    assert [line.split(":")[0] for line in lines] == [f"params.txt, line {n}" for n in (1, 1, 3, 4)]
    assert "already on line 2" in lines[3]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (WEATHER.replace('"step": 0.06', '"stpe": 0.06'), 2, '"stpe"'),
        (WEATHER.replace("Lmr", "Razor"), 2, "already on line 1"),
        (WEATHER.replace("1.5,", "1.5"), 4, "broken"),
        (WEATHER.replace("0.77", "NaN"), 2, '"NaN"'),
        (WEATHER.replace("0.77", "true"), 2, "no number"),
        (WEATHER[:-3], 4, "broken"),
        (f"{WEATHER}\nX, 5, 0, 10, 1, 0.002", 6, "outside the JSON"),
        ('[\n{"name": "A", "start": 1, "min": 0, "max": 2, "c": 1}]', 2, "Give c_end and r_end"),
        ('[{"name": "A\\nB", "start": 1, "min": 0, "max": 2}]', 1, "line break"),
        ('{"A": 5}', 1, '"A" has no start'),
        ("name,start,min,max,c,a\nA,1,0,2,1,1", 1, "Give c_end and r_end"),
        (f"{A}\nTotal,240,100,400,15,0.002", 2, "spreadsheet's total"),
        ("name,min,max,start\nA,0,10", 2, "doesn't fit the columns"),
        ("name,min,max,start\nA,0,,5", 2, "has no max"),
    ],
)
def test_json_and_tables_are_refused_with_their_line(text, line, words):
    (problem,) = problems(text)
    assert problem.line == line
    assert words in problem.message


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "no parameters"),
        ("# nothing\nat all", "no parameters"),
        ('{"params": []}', "no parameters"),
        (b"PK\x03\x04 a spreadsheet", "not plain text"),
        ((BOTH * 9).encode() + A.encode("utf-16"), "mixes encodings"),
        ('{"a":' * 5000 + "1" + "}" * 5000, "nested"),
    ],
)
def test_a_file_that_is_something_else(data, words):
    assert words in problems(data)[0].message


@pytest.mark.parametrize(
    "text", ["A, int, 5, 0, 40", "A,5,0,40", "A 5 0 40", "name;start;min;max;c_end;r_end\nA;5;0;40;;"]
)
def test_gains_that_are_left_out_take_their_defaults(text):
    assert read(text) == [("A", "int", 5, 0, 40, 2, 0.002)]
    assert "a twentieth of the range" in read_params(text).warnings[0]


def test_an_untyped_line_is_an_int_unless_a_bound_has_a_fraction():
    file = read_params("A,12.4,0,100,5,0.002\nB,1,0.5,2,0.1,0.002\nC,3,0,6,0.3,0.002")
    assert [parameter.type for parameter in file.parameters] == ["int", "float", "int"]
    assert file.warnings == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A,0.77,0,2,0.06,0.002", 'line 1: "A" is read as an int'),
        ("A,1.0,0.0,4.0,0.2,0.002", 'line 1: "A" is read as an int'),
        ("A,5,0,10,20,0.002", "wider than its range"),
        ("A,5,5,5,1,0.002", "can't move"),
        ("A,5,0,10,1,0", "never moves"),
        ("A,5,0,100,0.002,15", "r_end 15"),
        ("A,5,0,10,0,0.002", "nothing to tune"),
        (f"{A}\nForgotten\n{B}", 'line 2: "Forgotten" is no parameter'),
        ("name,start,min,max,width\nA,5,0,10,1", '"width" are not read'),
        (WEATHER, "step is taken as c_end"),
        (f"{{{WEATHER},", "stops before its last bracket"),
        (SAME_TWO["a run"], "tuned values are taken as the start"),
        (f"{A}\noption name Hash type spin default 1 min 1 max 9", '"Hash"'),
        (f"{A}\noption name Cpuct type string default 1.5", '"Cpuct" is left out'),
    ],
)
def test_warnings(text, words):
    assert words in "\n".join(read_params(text).warnings)


@pytest.mark.parametrize("declared", ["spin default 1.0", "string default 1", "float default 1", "double default 1"])
def test_a_float_may_be_declared_as_a_decimal_spin_a_string_with_bounds_or_a_float(declared):
    assert read(f"option name A type {declared} min 0 max 2") == [("A", "float", 1, 0, 2, 0.1, 0.002)]


def test_options_that_configure_are_told_from_those_that_play():
    configuring = "Hash,Number of Threads,MultiPV,Move Overhead,move_overhead,UCI_Elo,SyzygyProbeDepth,Pawn Hash Size"
    playing = "HashMoveBonus,Threat Depth,RookOnOpenFile,King Safety,NodeTimeScale,LogBase,TT Depth Margin,Selective"
    assert [name for name in f"{configuring},{playing}".split(",") if only_configures(name)] == configuring.split(",")


def test_the_limit_on_parameters_is_exact(monkeypatch):
    monkeypatch.setattr(collector, "MAX_PARAMETERS", 1000)
    lines = [f"p{n},5,0,10,1,0.002" for n in range(1001)]
    assert len(read_params("\n".join(lines[1:])).parameters) == 1000
    assert "more than 1,000" in problems("\n".join(lines))[0].message


@st.composite
def damaged_files(draw):
    text = draw(st.sampled_from(list(SAME_TWO.values())))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        added = draw(st.text("\"'`,;|\t\r\n #/*{}[]():\\-.e09²\ud800", max_size=3))
        text = text[:at] + added + text[at + draw(st.integers(0, 5)) :]
    return text


@pytest.mark.slow
@settings(max_examples=400)
@given(st.one_of(damaged_files(), st.binary(), st.text()))
def test_any_input_is_read_or_refused_in_printable_words(data):
    try:
        said = read_params(data).warnings
    except ParamFileError as error:
        said = [problem.message for problem in error.problems]
        assert said
    assert not any("\n" in line or "\x1b" in line or "\ud800" in line for line in said)


@pytest.mark.parametrize("separator", [", ", ",", ";", "\t", " "])
def test_no_slip_of_one_key_makes_a_line_vanish(separator):
    line = A.replace(", ", separator)
    for at in range(1, len(line)):
        for typed in ("", "x", ",", " ", ".", "#", '"'):
            try:
                assert len(read(f"{line[:at]}{typed}{line[at + 1 :]}\n{B}")) == 2, (at, typed)
            except ParamFileError as error:
                assert {problem.line for problem in error.problems} == {1}
