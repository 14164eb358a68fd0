import pytest

from thetatune.formats.params import ParamFileError
from thetatune.protocol.screens import Change
from thetatune.screens.change_file import read_changes, write_changes, write_json

USUAL = """Razor, 240, 300
UseIIR, false, true
Null Base, 3, 4, deeper null move
NullDivisor, 6.5, 5, deeper null move
"""
CHANGES = [
    Change(name="Razor", off={"Razor": 240}, on={"Razor": 300}),
    Change(name="UseIIR", off={"UseIIR": False}, on={"UseIIR": True}),
    Change(name="deeper null move", off={"Null Base": 3, "NullDivisor": 6.5}, on={"Null Base": 4, "NullDivisor": 5}),
]
ROWS = [line.split(", ") for line in USUAL.splitlines()]


def joined(separator, cell="{}", line="{}"):
    return "\n".join(line.format(separator.join(map(cell.format, row))) for row in ROWS)


SPELLINGS = {
    "as documented": USUAL,
    "PowerShell": USUAL.replace("\n", "\r\n").encode("utf-16"),
    "Notepad": USUAL.encode("utf-8-sig"),
    "comments": "# ideas\n\n" + USUAL.replace("300", "300  # wider").replace("true", "true // new") + "/* A, 1, 2 */",
    "a header": "Option,Off,On,Name\n" + joined(",", line="{},"),
    "another order": "on,option,off,change\n" + "\n".join(",".join([c, a, b, *d]) for a, b, c, *d in ROWS),
    "German Excel": "sep=;\n" + joined(";").replace("6.5", "6,5").replace("false", "FALSE"),
    "all quoted": joined(",", '"{}"'),
    "one cell for each line": joined(", ", line='"{}"'),
    "tabs": joined("\t"),
    "aligned with tabs": joined(",\t\t"),
    "spaces": joined(" "),
    "Markdown": "| option | off | on | name |\n|---|---|---|---|\n" + joined(" | ", line="| {} |"),
    "a chat": "```\n" + joined(",\xa0", line="> - {}") + "\n```",
    "decimal commas": USUAL.replace("6.5", "6,5"),
    "JSON": write_json(CHANGES),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_is_read_however_it_was_saved(spelling):
    read = read_changes(SPELLINGS[spelling])
    assert (write_json(read.changes), read.warnings) == (write_json(CHANGES), [])


def test_names_and_choices_stay_as_written():
    read = read_changes(
        'My ideas\nStyle, Solid, Very Wild, idea #1\nNet, "1.10", "2", idea #2\nStyle, Solid, Dull, "a, b"'
    )
    assert [(c.name, *c.on.values(), *c.off.values()) for c in read.changes] == [
        ("idea #1", "Very Wild", "Solid"),
        ("idea #2", 2, "1.10"),
        ("a, b", "Dull", "Solid"),
    ]
    assert read.rivals == [["a, b"], [], ["idea #1"]]
    assert "line 1" in read.warnings[0]


@pytest.mark.parametrize(
    ("row", "word"),
    [
        ("Futility, 90", "lacks a field"),
        ("Futility, , 90", "lacks a field"),
        ("Futility, 9O, 70", "only one is a number"),
        ("Futility, 90, 90", "changes nothing"),
        ("Futility, int, 90, 0, 200, 10, 0.002", "too many fields"),
        ("Futility, 90, 0, 200", "a number where a name"),
        ("Futility; 1,200; 900", "thousands"),
        ("Futility, 1, 1e400", "can't be read"),
        ("razor, 240, 200", "a name of its own"),
        ("Razor, 250, 200, narrower", "Make them agree"),
        ("UCI_Chess960, false, true", "sets the rules"),
        ("and some more", "lacks a field"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(row, word):
    with pytest.raises(ParamFileError, match=f"^ideas.txt, line 5: .*{word}"):
        read_changes(USUAL + row, "ideas.txt")


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("# nothing", "has no changes"),
        ("".join(f"A{number}, 0, 1\n" for number in range(257)), "up to 256"),
        ('{"changes": [{"name": "A", "off": {"A": 1}}]}', r"changes\[0\].on"),
        ('{"changes": [', "valid JSON"),
        ("PK\x03\x04", "not plain text"),
    ],
)
def test_a_bad_file_is_refused(text, word):
    with pytest.raises(ParamFileError, match=word):
        read_changes(text)


@pytest.mark.parametrize("text", ["plain", 'a, "b"', "# 1", "42", "true", "", "x — y", "C://nets/a.bin"])
def test_what_is_written_reads_back(text):
    changes = [
        *CHANGES,
        Change(name=text or "empty", off={f"Option {text}".strip(): text}, on={f"Option {text}".strip(): "z"}),
    ]
    assert read_changes(write_changes(changes)).changes == changes
