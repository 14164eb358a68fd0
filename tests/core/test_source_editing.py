"""Tuned values are written where a source declares them, and nowhere else."""

import json
import re
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.system import CASES
from thetatune.errors import ThetatuneError
from thetatune.parameters import Parameter, ParameterType
from thetatune.source_editing import NewValue, SourceFile, plan_edits
from thetatune.source_editing.diffs import unified_diff

SAMPLES = {
    n: case for file in sorted((CASES / "apply").glob("*.json")) for n, case in json.loads(file.read_text()).items()
}
EDIT = re.compile("«(.*?)→(.*?)»")


def plan(files, tuned):
    """`tuned` has each name's start and value. It is a float parameter if the value is a float."""
    values = [
        NewValue(name, start, value)
        if isinstance(value, bool | str)
        else NewValue.tuned(Parameter(name, ParameterType(type(value).__name__), start, -100_000, 100_000, 1), value)
        for name, (start, value) in tuned.items()
    ]
    sources = [
        SourceFile.decode(name, text if isinstance(text, bytes) else text.encode()) for name, text in files.items()
    ]
    return plan_edits(sources, values)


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
    files = {"a.h": "int a = 1;\r\nint b = 2;", "b.cpp": 'int c = 3;\nvoid log() { note("b", 2); }\n'}
    edits = plan(files, {"a": (1, 1), "b": (2, 5), "c": (3, 3)})
    assert [(c.name, c.file, c.line, c.before, c.after) for c in edits.changes] == [("b", "a.h", 2, "2", "5")]
    assert edits.unchanged == ["a", "c"]
    assert "b.cpp, line 2" in edits.notes[0]
    unended = "\n\\ No newline at end of file\n"
    assert unified_diff("a.h", *(file.text for file in edits.edited[0])) == (
        "diff --git a/a.h b/a.h\n--- a/a.h\n+++ b/a.h\n"
        f"@@ -1,2 +1,2 @@\n int a = 1;\r\n-int b = 2;{unended}+int b = 5;{unended}"
    )


def refusals(files, tuned):
    edits = plan(files, tuned)
    assert not edits.edited
    return " ".join(map(str, edits.refusals))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.cpp", "int f() { static int razor = 0; return razor; }"),
        ("a.cpp", "int f() { constexpr int RAZOR = 0; return RAZOR; }"),
        ("a.cpp", "int f() { int razor; razor = 0; return razor; }"),
        ("a.cpp", "int razor;\nint f() { Value a, razor; razor = 0; return razor; }"),
        ("a.cpp", "int razor;\nint f(int razor) { razor = 0; return razor; }"),
        ("a.cpp", "int f(int razor = 0);"),
        ("a.cpp", "int f() { razor = 0; }"),
        ("a.cpp", "struct S { int razor; };\nvoid f(S *s) { s->razor = 0; s->razor += g(); }"),
        ("a.cpp", "S::S() : a{1}, b{2} { int razor = 0; }"),
        ("a.cpp", "auto f = [] { int razor = 0; return razor; };"),
        ("a.cpp", "template <class T> int f() const & { int razor = 0; }"),
        ("a.cpp", "void f() { for (int razor = 0; razor < 9; ++razor) {} }"),
        ("a.cpp", "void f() { int razor = g(); UPDATE(razor, 0, -9, 9); }"),
        ("a.cpp", "void f() { if (a) {\n#if A\n}\n#else\n}\n#endif\nint razor = 0; }"),
        ("a.c", "struct Move best(void) { int razor = 0; }"),
        ("a.c", "int mod(int a) { int razor = 0; }"),
        ("a.c", "#define STEP do { int razor = 0; } while (0)\n"),
        ("a.rs", "fn f() -> [i32; 2] { const RAZOR: i32 = 0; [RAZOR; 2] }"),
        ("a.rs", "static F: Lazy<i32> = Lazy::new(|| { let mut razor = 0; razor });"),
        ("a.rs", "lazy_static! { static ref A: i32 = { let razor: i32 = 0; razor }; }"),
        ("a.java", "class A { int f() throws E { int razor = 0; return razor; } }"),
        ("a.cs", "class A { int F<T>() where T : struct { int razor = 0; return razor; } }"),
        ("a.zig", 'test "a" { var razor: i32 = 0; }'),
        ("a.go", "func f() int {\n\trazor := 0\n\treturn razor\n}"),
        ("a.js", "function f(razor = 0) { return razor }"),
        ("a.py", "class A:\n    def f(\n        self,\n    ):\n        razor = 0\n"),
        ("a.py", "def f(razor=0):\n    pass\n"),
        ("a.cpp", "struct A { A(int razor = 0) : r(razor) {} };"),
        ("a.cpp", "auto f = [razor = 0](int x) { return x + razor; };"),
        ("a.cpp", "struct S { int razor; };\nvoid f() { auto& [razor, b] = g(); razor = 0; }"),
        ("a.cs", "class A { int SEE(int razor = 0) => razor; }"),
        ("a.go", "type S struct { razor int }\nfunc f() {\n\trazor, b := g()\n\trazor = 0\n}"),
        ("a.go", "func f() map[int]struct{} {\n\tvar razor = 0\n}"),
        ("a.kt", "class A {\n  init {\n    val razor = 0\n  }\n}"),
        ("a.kt", "val f = { x: Int -> val razor = 0\n  x }"),
        ("a.swift", "struct A {\n  var x: Int {\n    let razor = 0\n    return razor\n  }\n}"),
        ("a.swift", "func f(razor: Int = 0) -> Int { razor }"),
        ("a.ts", "class A {\r\n  f(): number {\r\n    const razor = 0\r\n    return razor\r\n  }\r\n}"),
        ("a.js", "const f = ({razor = 0}) => razor"),
        ("a.js", "class A { f(razor = 0) { return razor } }"),
        ("a.dart", "int f({int razor = 0}) { return razor; }"),
        ("a.py", "f = lambda x, razor=0: razor"),
        ("a.py", "ALL = [lambda razor=0: razor]"),
        ("a.jl", "@inline function f(x)\n  razor = 0\nend"),
        ("a.jl", "f(x; razor=0) = x"),
        ("a.nim", "const TABLE = block:\n  var razor = 0\n  razor"),
        ("a.nim", "let f = proc(): int =\n  var razor = 0\n"),
        ("a.nim", "proc f(): int =\n  var\n    a = 1\n    razor = 0\n"),
    ],
)
def test_a_local_variable_is_never_written(name, text):
    assert "local to a function" in refusals({name: text}, {"razor": (0, 73)})


@pytest.mark.parametrize(
    ("name", "marked"),
    [
        ("a.cpp", "KNOB(razor, @, -9, 99)\nint f() { int razor = 0; return razor; }"),
        ("a.cpp", 'extern "C" { namespace a { class B { public: struct C { int razor = @; }; }; } }'),
        ("a.cpp", "#if A\nvoid f(int a) {\n#else\nvoid f() {\n#endif\n}\nint razor = @;"),
        ("a.cpp", 'void init() { static Knob razor("razor", @, -9, 99); }'),
        ("a.cpp", "struct P { int razor; P() : razor(@) {} };"),
        ("a.rs", "define!(\n  i32 a: 0;\n  i32 razor: @;\n);"),
        ("a.go", "const (\n\ta = 0\n\trazor int = @\n)"),
        ("a.go", "const (\n\trazor = @\n)\nfunc f() {}"),
        ("a.cs", "class P(int a) : B(a) { const int Razor = @; }"),
        ("a.cs", "record P(int Razor = @) { }"),
        ("a.kt", "class P {\n  companion object {\n    const val RAZOR = @\n  }\n}"),
        ("a.swift", "extension P {\n  static let razor = @\n}"),
        ("a.py", "f = lambda x: x\nrazor = @\n"),
        ("a.py", "def f():\n    razor = 0\nrazor = @\n"),
        ("a.py", "class A:\n    def __init__(self):\n        self.razor = @\n"),
        ("a.nim", "#[\nconst razor = 0\n]#\nconst razor* {.intdefine.} = @\n"),
    ],
)
def test_a_declaration_outside_functions_is_written(name, marked):
    check(marked.replace("@", "«0→73»"), {"razor": (0, 73)}, name)


@pytest.mark.parametrize(
    ("name", "marked"),
    [
        ("a.cpp", "KNOB(a, 0, @a, 200)\nKNOB(b, 1, @b, 200)"),
        ("a.cpp", "KNOB(a, 0, 200, @a, 10)\nKNOB(b, 1, 200, @b, 100)"),
        ("a.cpp", "KNOB(a, 0, 200, 10, @a)\nKNOB(b, 1, 200, 10, @b)"),
        ("a.cpp", "KNOB(a, @a, 10, 0, 200)\nKNOB(b, @b, 10, 1, 200)"),
        ("a.cpp", "KNOB(a, 0, 200, @a)\nKNOB(b, 1, MAX, @b)\nKNOB(c, 1, 9, 5)"),
        ("a.cpp", "LAST(a, 0, 200, @a)\nLAST(c, 1, 9, 5)\nFIRST(b, @b, 1, 200)"),
        ("a.cpp", "#define K(name, lo, hi, value) int name = value;\nK(a, 0, 200, @a)\nint b = @b;"),
        ("a.cpp", "#define K(name, min, def, max) int name = def;\nK(a, 0, @a, 200)\nint b = @b;"),
        ("a.cpp", 'Knob all[] = {{"a", 0, 200, @a}, {"b", 1, 200, @b}};'),
        ("a.cpp", "Knob a = {0, 200, @a};\nKnob b = {1, 200, @b};"),
        ("a.cpp", 'Knob<int> x("a", 0, 200, @a);\nKnob<int> y("b", 1, 200, @b);'),
        ("a.cpp", 'void f() { o["a"] << Spin(0, 200, @a); o["b"] << Spin(1, 200, @b); }'),
        ("a.cpp", "KNOB(a, Depth, @a, 0, 200)\nKNOB(b, int, @b, 1, 200)"),
        ("a.cpp", "KNOB(a, int, 0, 200, @a)\nKNOB(b, Value, 1, 200, @b)"),
        ("a.cpp", "KNOB(a, @a, 10)\nKNOB(b, @b, 10)"),
        ("a.cpp", "int a = @a, b = @b;\nTUNE(a, 0, 200, 5)\nTUNE(b, 1, 200, 100)"),
        ("a.cpp", 'int x = @a, y = @b;\nvoid f() { option("a", &x, 0); option("b", &y, 0); }'),
        ("a.rs", "knobs! {\n  a = 0, 200, @a;\n  b = 1, 200, @b;\n}"),
        ("a.rs", "knobs! {\n  a: 0..=200, @a;\n  b: 1..=200, @b;\n}"),
        ("a.nim", 'proc init =\n  add("a", 0, 200, @a)\n  add("b", 1, 200, @b, true)\n'),
    ],
)
def test_the_rows_of_a_macro_agree_on_where_the_value_stands(name, marked):
    check(marked.replace("@a", "«0→32»").replace("@b", "«100→90»"), {"a": (0, 32), "b": (100, 90)}, name)


@pytest.mark.parametrize(
    "text",
    [
        "KNOB(a, 1, 200, 1)",
        "KNOB(a, 0, 1, 1)",
        "KNOB(a, 0, 4, 1, 1)",
        "KNOB(a, 0, 4, 2, 1)",
        "KNOB(a, 1, MAX, 1)",
        "KNOB(a, BASE, 0, 5, 1)",
        "KNOB(a, 1, 200, 1)\nKNOB(b, 5, 0, 9)\nKNOB(c, 5, 0, 9)",
        "KNOB(a, 1, 200, 7)\nKNOB(b, 0, 9, 5)",
        "TUNE(a, 1, 200)",
        "TUNE(a, 1, 200, 0.5)",
        "void f() { SPSA_INT(a, 1); }",
    ],
)
def test_a_row_whose_value_is_in_doubt_is_refused(text):
    assert "row" in refusals({"a.cpp": text}, {"a": (1, 2)})


@pytest.mark.parametrize(
    "marked",
    [
        "K(a, @, 0, 200)",
        "K(a, @, 0, 200)\nK(b, 5, 1, MAX)\nint c[] = {1, 2, 3};",
        "// name, value, min, max\nK(a, @, 0, 200)",
        "// name, start, min value, max value\nK(a, @, 0, 200)",
        "// Keep min <= value <= max\nK(a, @, 0, 200)",
        "#define K(n, x, lo, hi) int n = x;\nK(a, @, 0, 200)",
        "#define K(n, x, y, z) int low_##n = y; Knob n(x);\nK(a, @, 0, 200)",
        "#define K(n, x, lo, step, hi) int n = x;\nK(a, @, 0, 10, 200)",
        "#define K(n, lo, x, hi) int n = x;\nK(a, 0, @, 200)",
        "#define K(n, x, y, z) int n = y;\nK(a, 0, @, 200)",
        "#define K(n, x, y, z) int n = y; int low_##n = x;\nK(a, 0, @, 200)",
        "struct K { int min, value, max; };\nK a = {0, @, 200};",
        'struct K { char* name; int min; int now; int max; };\nK all[] = {{"a", 0, @, 200}};',
        "macro_rules! k { ($n:ident, $min:expr, $v:expr, $max:expr) => {} }\nk!(a, 0, @, 200);",
    ],
)
def test_a_value_that_equals_its_minimum_is_first_unless_a_definition_says_otherwise(marked):
    check(marked.replace("@", "«0→7»"), {"a": (0, 7)})


@pytest.mark.parametrize(
    "text",
    [
        "struct K { int min, now, step, max; };\nK a = {0, 0, 10, 200};",
        "// value: min, default, max\nK(a, 0, 0, 200)",
        "// name | min | default | max\r\nK(a, 0, 0, 200)",
        "K(a, /* min */ 0, /* value */ 0, /* max */ 200)",
        "K(a, 0, 0, 200)\nK(c, 1, 5, MAX)",
        "K(a, 0, 0, 200)\nK_FLOAT(b, 1.0, 5.0, 9.0)",
    ],
)
def test_a_value_that_equals_its_minimum_is_refused_if_anything_puts_the_minimum_first(text):
    assert '"a" is in a row' in str(plan({"a.h": text}, {"a": (0, 7), "b": (5, 6.0)}).refusals[0])


@pytest.mark.parametrize(
    ("text", "warnings"),
    [
        ("K(a, 0, 0, 200)\nK(c, 1, 1, 9)", 1),
        ("K(a, 0, 0, 200)\nK(c, 5, 1, 9)", 0),
        ("#define K(n, x, lo, hi) int n = x;\nK(a, 0, 0, 200)", 0),
        ("// name, value, min, max\nK(a, 0, 0, 200)", 0),
        ("knobs! { a = 0, 0, 200; }", 0),
        ('add("a", 0, 0..=200);', 0),
    ],
)
def test_an_order_that_nothing_shows_gets_a_warning(text, warnings):
    edits = plan({"a.h": text}, {"a": (0, 7)})
    assert len(edits.changes) == 1
    assert sum("nothing shows their order" in note for note in edits.notes) == warnings


def test_the_rows_in_other_files_show_the_order_too():
    edits = plan({"a.h": "KNOB(a, 0, 200, 0)", "b.h": "KNOB(b, 1, 200, 100)"}, {"a": (0, 32)})
    assert [after.text for _, after in edits.edited] == ["KNOB(a, 0, 200, 32)"]


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"a.zig": "const s = .{ .razor = knob(.{ .default = 240 }) };", "a.txt": "b, 1\nrazor, 240\n"}, "2 places"),
        ({"a.h": "int RAZOR = 240;", "a.txt": "razor 240\n"}, "2 places"),
        ({"a.h": "int razor = 240;", "a.json": '{"Razor": 240}'}, "2 places"),
        ({"a.h": "int razor = 240;", "a.cpp": "void reset() { razor = 240; }"}, "2 places"),
        ({"a.h": "int margin = 240;", "a.cpp": 'void f() { add("razor", &margin, 240, 0, 400); }'}, "2 places"),
        ({"a.nim": 'const OUT = """\nrazor, 240\n"""\nadd("razor", 240, 0, 400)'}, "2 places"),
        ({"a.nim": 'const OUT = """\nrazor, 260\n"""\nadd("razor", 240, 0, 400)'}, "is 260 at a.nim, line 2"),
        ({"a.h": "int razor = 240;", "a.txt": "razor, 260"}, "is 260 at a.txt"),
        ({"a.h": "int razor = 260;", "a.txt": "razor, int, 240, 0, 400, 9, 0.002"}, "is 260 at a.h"),
    ],
)
def test_a_value_that_the_engine_may_take_from_either_of_two_places_is_refused(files, reason):
    assert reason in refusals(files, {"razor": (240, 251)})


@pytest.mark.parametrize(
    ("name", "marked"),
    [
        ("a.nim", 'const OUT = """\nb, 3\n1Ply, @\n"""\nadd("1Ply", 200, 0, 400)'),
        ("a.cpp", 'auto out = R"(1Ply, @\nb, 3)";'),
        ("a.zig", "const out =\n    \\\\b, 3\n    \\\\1Ply, @\n;"),
    ],
)
def test_values_that_are_pasted_into_a_string_are_written_there(name, marked):
    check(marked.replace("@", "«240→251»"), {"1Ply": (240, 251)}, name)


@pytest.mark.parametrize(
    "marked",
    [
        'int v[2][2] = {{9, 9}, {@, 9}};\nvoid f() { offer("Knight", &v[1][0], 9, 400); }',
        'int v[] = {9, @};\nvoid f() { offer("Knight", v[1], 0, 400); }',
        'enum { NONE = -1, P, N };\nint v[] = {9, @};\nKnob all[] = {{"Knight", &v[N], 0, 400}};',
        '#define N 1\nint v[] = {9, @};\nKnob all[] = {{"Knight", &v[N], 0, 400}};',
        'int v[] = {[N] = @, [P] = 9};\nKnob all[] = {{"Knight", &v[N], 0, 400}};',
    ],
)
def test_an_option_that_points_at_an_element(marked):
    check(marked.replace("@", "«9→12»"), {"Knight": (9, 12)})


def test_an_array_whose_own_name_ends_in_a_number():
    check("knobs! { f_1 = [9, «9→12»], 0..=99; f_2 = [9, 9], 0..=99; }", {"f_1_1": (9, 12)}, "a.rs")


@pytest.mark.parametrize(
    ("name", "marked", "fits", "too_far"),
    [
        ("a.h", "K(x, std::int8_t, @, -200, 200)", -128, -129),
        ("a.h", "K(unsigned char, x, @, 0, 300)", 255, 256),
        ("a.h", "K(x, @, -200, 200, I8)", 127, 128),
        ("a.h", "#define K(name, v) constexpr int8_t name = v\nK(x, @)", 127, 128),
        ("a.h", "uint8_t a = 1, x = @;", 0, -1),
        ("a.h", "using Depth = int8_t;\nDepth x = @;", 127, 128),
        ("a.h", "typedef unsigned short Count;\nKnob<Count> x(@, 0, 200);", 65_535, 65_536),
        ("a.rs", "knobs! { i8 a: 1; u8 x: @; i8 b: 1; }", 255, -1),
        ("a.rs", "knobs! { a: i8 = 1, x: i16 = @, b: i8 = 1 }", 300, 40_000),
        ("a.rs", "knobs! { x = @i8, 0, 120; }", 127, 128),
        ("a.rs", "static X: AtomicU8 = AtomicU8::new(@);", 255, 256),
        ("a.java", "class A { byte x = @; }", -128, 128),
        ("a.cs", "class A { byte x = @; }", 255, -1),
    ],
)
def test_a_value_must_fit_its_type(name, marked, fits, too_far):
    check(marked.replace("@", f"«100→{fits}»"), {"x": (100, fits)}, name)
    assert "can't hold" in refusals({name: marked.replace("@", "100")}, {"x": (100, too_far)})


def test_only_a_float_that_prints_as_the_start_is_the_start():
    check(
        "double x = «0.00123456→0.00150000», y = «123.45678→120.00000»;",
        {"x": (0.001235, 0.0015), "y": (123.457, 120.0)},
    )
    assert "is 1.254" in refusals({"a.h": "double x = 1.254;"}, {"x": (1.25, 1.5)})


@pytest.mark.parametrize(
    ("name", "marked", "old", "new"),
    [
        ("a.h", "bool useLmr = «false→true»;", False, True),
        ("a.h", "#define USE_LMR «TRUE→FALSE»", True, False),
        ("a.h", "int useLmr = «0→1»;", False, True),
        ("a.h", "bool useLmr = «true→false»;", 1, 0),
        ("a.h", "KNOB(useLmr, «0→1», 0, 1, 1, false)", "false", "true"),
        ("a.h", "SWITCH(other, false)\nSWITCH(useLmr, «false→true»)", False, True),
        ("a.cpp", 'void f() { options.add("UseLmr", Option(«false→true»)); }', False, True),
        ("a.rs", "knobs! { bool use_lmr: «false→true»; }", False, True),
        ("a.py", "use_lmr = «True→False»", True, False),
        ("a.h", "double useLmr = «0.5→1.0»;", "0.5", "1"),
    ],
)
def test_an_option_without_bounds_is_written_as_the_source_spells_it(name, marked, old, new):
    check(marked, {"UseLmr": (old, new)}, name)


def test_a_changed_switch_and_a_choice_of_a_combo_are_refused():
    assert "already has" in refusals({"a.h": "bool a = true;"}, {"a": (False, True)})
    assert "only numbers and booleans" in refusals({"a.h": 'auto a = "solid";'}, {"a": ("solid", "risky")})


@pytest.mark.parametrize("item", ["-123, ", "0x7F, // é\n", "{S(1, 2), S(3, 4)},\n"])
def test_a_header_of_numbers_takes_a_few_times_its_size(item):
    text = f"int net[] = {{{item * (300_000 // len(item))}}};\nKNOB(razor, 240, 100, 400)\n"
    plan({"a.h": "int a[] = {1};"}, {})  # compiles the patterns
    tracemalloc.start()
    edits = plan({"a.h": text}, {"razor": (240, 251)})
    diff = unified_diff("a.h", *(file.text for file in edits.edited[0]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert diff.endswith("+KNOB(razor, 251, 100, 400)\n") and peak < 8 * len(text)


def test_an_element_of_a_long_array_is_written():
    check(f"int m[] = {{A, {'9, /* 9 */ ' * 500}«9→12», 9}};", {"m[501]": (9, 12)})


def test_a_diff_of_many_lines_between_equal_ones_pairs_each_with_its_own():
    before, after = ("".join(f"// a\nint p{n} = {value};\n" for n in range(10_000)) for value in (1, 2))
    hunk = "".join(f" // a\n-int p{n} = 1;\n+int p{n} = 2;\n" for n in range(10_000))
    assert unified_diff("a.h", before, after).endswith(f"@@ -1,20000 +1,20000 @@\n{hunk}")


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
