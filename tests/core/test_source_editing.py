"""Tuned values are written where a source declares them, and nowhere else."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.system import CASES
from thetatune.errors import ThetatuneError
from thetatune.parameters import Parameter, ParameterType
from thetatune.source_editing import SourceFile, plan_edits

SAMPLES = json.loads((CASES / "apply" / "cases.json").read_text())
EDIT = re.compile("«(.*?)→(.*?)»")


def plan(files, tuned):
    """`tuned` has each name's start and value. It is a float parameter if the value is a float."""
    parameters = [
        Parameter(name, ParameterType(type(value).__name__), start, -100_000, 100_000, 1)
        for name, (start, value) in tuned.items()
    ]
    sources = [
        SourceFile.decode(name, text if isinstance(text, bytes) else text.encode()) for name, text in files.items()
    ]
    return plan_edits(sources, parameters, [value for _, value in tuned.values()])


def check(marked, tuned, name="a.cpp"):
    """Each «before→after» in the text must be edited, and nothing else."""
    edits = plan({name: EDIT.sub(r"\1", marked)}, tuned)
    assert not edits.refusals
    assert [after.text for _, after in edits.edited] == [EDIT.sub(r"\2", marked)]


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize(
    ("encoding", "mark", "end"), [("utf-8", "", "\n"), ("cp1252", "", "\r"), ("utf-16-le", "\ufeff", "\r\n")]
)
def test_each_sample_keeps_every_other_byte(name, encoding, mark, end):
    def saved(text):
        return f"{mark}// Größe\n{text}".replace("\n", end).encode(encoding)

    sample = SAMPLES[name]
    edits = plan({name: saved(sample["before"])}, {n: (p["start"], p["value"]) for n, p in sample["params"].items()})
    assert [refusal.name for refusal in edits.refusals] == ([sample["refused"]] if "refused" in sample else [])
    if "after" in sample:
        assert edits.edited[0][1].encode() == saved(sample["after"])


@pytest.mark.parametrize(
    "marked",
    [
        "KNOB(razor, @, 240, 400, 240)",
        "\ufeffKNOB( razor , /* 240 */ @ ,\n     0, 999)",
        "knob(razor, @)",
        "KNOB(int, razor, @, 100, 400)",
        "KNOB(razor, i32, @, 100, 400);",
        "inline KNOB(razor, V(@), 100, 400);",
        "#define KNOB(name, v) int name = v;\nKNOB(a, 240)\nKNOB(razor, @)\nint f() { return std::max(razor, 240); }",
        "#define ALL(X) \\\n  X(a, 240, 1, 999) \\\n  X(razor, @, 1, 999)\n",
        'Knob all[] = {{"a", 240, 1, 999}, {"razor", @, 240, 999}};',
        'Knob all[] = {{"razor", &razor, @, 100, 400}};\nint razor = 0;',
        'void init() { options.add("Razor", Option(@, 100, 400)); }',
        'void init() { o["razor"] << Option(@, 100, 400); }',
        'int razor = @;\nvoid init() { add("razor", &razor, 240, 400); }',
        'int margin = @;\nvoid init() { add("razor", &margin, 100, 400); }',
        'Knob razor("razor", @, 100, 400);',
        'Knob razor = {@, "razor", 100, 400};',
        "Knob razor{.min = 240, .value = @};",
        "auto razor = Knob<int, 2>(@, 100, 400);",
        "constexpr int razor{@};",
        'Knob margin = {@, 100, 400, 15, "razor"};',
        'Knob razor = {@, 100, 400, 15, "razor"};',
        "CHECKED_PARAM(razor, @, 100, 400)",
        "struct A { int razor : 3, b : 240; };\nint razor = @;",
        "int a = 240, razor = @, b = 240;\nTUNE(SetRange(240, 300), razor, SetRange(240, 400), b);",
        "Value razor = Value(@);",
        "int razor = (int) @;",
        "#define RAZOR (@)\n-1",
        "#define razor @ // 240\nint x = razor + 240;",
        "extern int razor;\nint Search::razor = @;",
        "int razor;\nvoid reset() { razor = @; }",
        "int razor = @;\nvoid f() { int razor = 0; if (razor == 240) g(razor, 240); x = y ? razor : 240; }",
        "int razor = @;\nint table[] = {razor, 240};\nstatic_assert(razor, 240);\nvoid f(int razor = 240);",
        "int razorDepth = 240, my_razor = 240;\nint razor = @;",
        "int Razor = 240;\nint razor = @;",
        "namespace a { int razor = 100; }\nnamespace b { int razor = @; }",
        '/* int razor = 240; */ S s = "int razor = 240;"; char c = \'"\'; int razor = @; auto t = R"(razor = 240")";',
        "#if 0\n#if A\n#endif\nint razor = 240;\n#else\nint razor = @;\n#endif",
    ],
)
def test_declarations_in_c_and_cpp(marked):
    check(marked.replace("@", "«240→251»"), {"razor": (240, 251)})


@pytest.mark.parametrize(
    ("name", "marked"),
    [
        ("a.rs", "knobs! {\n  a = 240, 1, 999, 1;\n  razor = @, 240, 400, 1;\n}"),
        ("a.rs", "knobs! { razor: i32 = @, 100..=400; }"),
        ("a.rs", "knobs! { i32 razor: @, 100, 400; }"),
        ("a.rs", "knobs![(a, 240, 1, 999), (razor, @, 100, 400)];"),
        ("a.rs", "knobs! {\n  a, 240, 1, 999;\n  razor, @, 100, 400;\n}"),
        ("a.rs", "knob!(razor, @);\nfn t() { assert_eq!(razor, 240); }"),
        ("a.rs", "pub static RAZOR: AtomicI32 = AtomicI32::new(@);"),
        ("a.rs", "const RAZOR: i32 = @;\nfn b<'a>(x: &'a C) { list![RAZOR = [self.razor, 240, 400, 15]] }"),
        ("a.rs", "struct C { razor: i32 }\nimpl C { fn new() -> Self { Self { a: 240, razor: @ } } }"),
        ("a.rs", 'const P: &[Knob] = &[Knob { name: "razor", min: 240, default: @ }];'),
        ("a.rs", "/* /* */ const razor: i32 = 240; */ const razor: i32 = @i32;"),
        ("a.cs", "class C {\n#region razor's\n[Knob(240, 400)] public int Razor { get; private set; } = @;\n}"),
        ("a.cs", 'class C { string p = @"a\\"; public static int Razor => @; }'.replace('@"', '«@→@»"')),
        ("a.cs", "class C { private int _razor = @; public int Razor { get => _razor; } }"),
        ("a.go", "var razor int = @\nvar b = 240"),
        ("a.zig", "pub var razor: i32 = @;"),
        ("a.py", "# razor = 240\nrazor = @  # it's 240\n"),
        ("a.json", '{"Engine": {"Razor": @, "Other": 240}}'),
        ("params.txt", "a, int, 240, 1, 999\nrazor, int, @, 100, 400\n"),
    ],
)
def test_declarations_in_other_languages(name, marked):
    check(marked.replace("«@→@»", "\0").replace("@", "«240→251»").replace("\0", "@"), {"razor": (240, 251)}, name)


@pytest.mark.parametrize(
    ("marked", "name"),
    [
        ("int m[][2] = { { V(9), V(9) }, // 9, 9\n { V(@), V(9) } };\nTUNE(m);", "m[1][0]"),
        ("Value a[] = {9, 9}, m[2] = {9, @};", "m[1]"),
        ("int m[2][3] = {9, 9, 9, 9, @, 9};", "m[1][1]"),
        ("std::array<int, 3> m = {{9, f(9, 9), @}};", "m[2]"),
        ("std::array<std::array<int, 2>, 2> m{{{{9, 9}}, {{9, @}}}};", "m[1][1]"),
        ("auto m = std::array<int, 3>{2 * 4, PawnValue, @,};", "m[2]"),
        ("int m[3] = {[2] = @, [0] = 9};", "m[2]"),
        ("const m: [[i32; 2]; 1] = [[9, @]];", "m[0][1]"),
        ("static int[] m = new int[] { 9, @ };", "m_1"),
        ("int m[2];\nvoid init() { m[0] = 9; m[1] = @; }", "m[1]"),
        ('KNOB("m[0]", 9, 0, 20)\nKNOB("m[1]", @, 0, 20)', "m[1]"),
        ("Score Bonus[] = {S(9, 9), S(9, @)};", "eBonus[1]"),
        ("Score Tempo = S(@, 9);", "tempo_mg"),
        ("namespace Eval { int tempo = @; }\nnamespace Search { int tempo = 9; }", "Eval::tempo"),
        ("int KING_SAFETY = @;", "King Safety"),
    ],
)
def test_elements_of_arrays_and_other_spellings_of_a_name(marked, name):
    check(marked.replace("@", "«9→12»"), {name: (9, 12)})


@pytest.mark.parametrize(
    ("marked", "start", "value"),
    [
        ("int x = «-3→2»;", -3, 2),
        ("int x=«3→-2»;", 3, -2),
        ("int x = «+3→+4»;", 3, 4),
        ("int x = «- 3→- 4»;", -3, -4),
        ("long x = «16'384UL→9'100UL»;", 16_384, 9100),
        ("const x: i32 = «8_192_i32→10_000_i32»;", 8192, 10_000),
        ("int x = «0x0F→0x1A»;", 15, 26),
        ("int x = «50→53»;", 50.4, 53),
        ("const x: f64 = «99.0→101.0»;", 99, 101),
        ("float x = «1.25f→2.00f»;", 1.25, 2.0),
        ("float x = «1.f→1.5f»;", 1, 1.5),
        ("double x = «2e-3→0.0025»;", 0.002, 0.0025),
        ("double x = «.5→0.4812346»;", 0.5, 0.48123456789),
        ("double x = «1→1.25»;", 1, 1.25),
        ("double x = «0.0→0.25»;", 0, 0.25),
        ("double x = «1.40→1.50»;", 140, 150),
        ("double x = «-0.29→-0.31»;", -28, -31),
        ("public double x { get; set; } = «1→1.04»;", 100, 104),
        ("KNOB_Q(x, «0.188→0.201», 0.001, 1.0, 0.1, 1000)", 188, 201),
        ("KNOB_Q(x, «1→0.97», 0, 2, 0.05, 100)", 100, 97),
        ("KNOB_Q(x, «0.5→0.515625», 0.0, 1.0, 0.1, 128)", 64, 66),
        ("KNOB_Q(x, «50.0→50.5», 0.0, 200.0, 5.0, 128)", 6400, 6464),
        ("KNOB(x, «3→4», 1, 5, 0.5, 10)", 3, 4),
        ("KNOB_F(x, «2.4→2.5», 0.5, 5.0, 10)", 2.4, 2.5),
        ("KNOB_Q(x, «0.0→-0.07», -1.0, 1.0, 0.1, 100)", 0, -7),
        ("[Knob<double>(-1000, 1000)]\ndouble x = «0→0.07»;", 0, 7),
    ],
)
def test_a_number_keeps_its_style_and_its_scale(marked, start, value):
    check(marked, {"x": (start, value)})


def test_a_zero_takes_the_scale_of_the_other_parameters():
    check("double a = «0.0→0.07», b = «1.5→1.6»;", {"a": (0, 7), "b": (150, 160)})


def test_a_whole_float_in_csharp_gets_its_suffix():
    check("class C { float x = «1→1.5f»; }", {"x": (1, 1.5)}, "a.cs")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("int razor = 260; // 240\nint f() { int razor = 240; return g(razor, 240); }", "is 260 at a.cpp, line 1"),
        ("KNOB(razor, 260, 240, 400)", "is 260"),
        ("int razor = 260;\nTUNE(razor, 240, 400);", "is 260"),
        ('int razor = 260;\nKnob k = {"razor", 240, 100, 400};', "is 260"),
        ("int razor = 260;\nint RAZOR = 240;", "is 260"),
        ("KNOB_Q(razor, 0.24, 0.1, 5.0, 0.1, 100)", "is 0.24"),
        ("int razor = 24;", "is 24"),
        ("double razor = 24.0;", "is 24.0"),
        ("int razor = -240;", "is -240"),
        ("int razor = 251;", "already has its tuned value"),
        ("#ifdef A\nint razor = 240;\n#else\nint razor = 240;\n#endif", "2 places: a.cpp, line 2; a.cpp, line 4"),
        ("#ifdef A\nKNOB(razor, 240, 1, 999)\n#else\nconst int razor = 240;\n#endif", "2 places"),
        ("int razor = 240 * 2;", "plain number"),
        ("int razor = table[240];", "plain number"),
        ("int razor = std::min(240, x);", "plain number"),
        ("int razor = 0240;", "plain number"),
        ("int razor = BASE;\nvoid f() { razor = 240; }", "plain number"),
        ("KNOB(razor, BASE, 240, 400)", "not declared"),
        ("// int razor = 240;\nint f() { update(razor, 240); return razor + 240; }", "not declared"),
    ],
)
def test_it_never_guesses(text, reason):
    edits = plan({"a.cpp": text}, {"razor": (240, 251)})
    assert not edits.edited
    assert reason in str(edits.refusals[0])


@pytest.mark.parametrize(
    ("text", "tuned", "reason"),
    [
        ("int x = 1;", {"x": (1, 1.5)}, "can't hold"),
        ("auto x = 1u;", {"x": (1, -1)}, "can't hold"),
        ("double x = 0.0;", {"x": (0, 7)}, "scaled"),
        ("const x: [i32; 2] = [9; 2];", {"x[0]": (9, 7)}, "not declared"),
        ("int x[] = {9,\n#if A\n9,\n#endif\n9};", {"x[1]": (9, 7)}, "plain number"),
        ("int ab = 1;", {"a_b": (1, 2), "ab": (1, 3)}, "another parameter"),
    ],
)
def test_a_value_that_has_no_safe_place_is_refused(text, tuned, reason):
    edits = plan({"a.cpp": text}, tuned)
    assert [refusal.name for refusal in edits.refusals if reason in refusal.reason] == list(tuned)


def test_the_plan_lists_changes_across_files_and_what_it_leaves_alone():
    files = {"a.h": "int a = 1;\r\nint b = 2;", "b.cpp": "int c = 3;\nvoid reset() { b = 2; }\n"}
    edits = plan(files, {"a": (1, 1), "b": (2, 5), "c": (3, 3)})
    assert [(c.name, c.file, c.line, c.before, c.after) for c in edits.changes] == [("b", "a.h", 2, "2", "5")]
    assert edits.unchanged == ["a", "c"]
    assert "b.cpp, line 2" in edits.notes[0]
    unended = "\n\\ No newline at end of file\n"
    assert (
        edits.diff == f"--- a/a.h\n+++ b/a.h\n@@ -1,2 +1,2 @@\n int a = 1;\r\n-int b = 2;{unended}+int b = 5;{unended}"
    )


def test_a_binary_is_refused():
    with pytest.raises(ThetatuneError, match="not a text file"):
        SourceFile.decode("engine", b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x03\0>\0\x01\0\0\0")


PIECES = [
    *"()[]{},;=:.-<>&!#\"'\n ",
    "x",
    "7",
    "7.0",
    "0x",
    "1e",
    "int ",
    "K",
    "/*",
    "*/",
    "//",
    "#define ",
    "#if 0",
    "²",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join), st.sampled_from(["x", "x[0]", "x[1][0]"]))
def test_broken_source_changes_in_one_number_at_most(text, name):
    edits = plan({"a.cpp": text}, {name: (7, 8)})
    assert len(edits.changes) + len(edits.refusals) == 1
    for before, after in edits.edited:
        assert [(a, b) for a, b in zip(before.text, after.text, strict=True) if a != b] == [("7", "8")]
