"""Files that are made for other programs. Each is refused by its name, with how to convert it."""

import re

_LINE = "name, int|float, start, min, max"
_FROM_ENGINE = "`thetatune params from-engine` writes such lines from the engine's own options."
_HEAD = 2**16

# The first pattern that matches names the file.
_FORMS = [
    (
        r"""["']parameter_ranges["']\s*+:""",
        "a chess-tuning-tools configuration, whose parameter_ranges have no start values. Write each range as a line: "
        f'"Razor": "Integer(100, 400)" becomes Razor, int, 240, 100, 400, and a Real becomes a float. {_FROM_ENGINE}',
    ),
    (
        r"^[ \t]*+(?:Integer|Linear|Gamma|IntegerGamma)Parameter[ \t]",
        "a CLOP experiment, which has no start values. Write each parameter as a line: "
        f"IntegerParameter Razor 100 400 becomes Razor, int, 240, 100, 400. {_FROM_ENGINE}",
    ),
    (
        r""""(?:test|tune)_presets"\s*+:""",
        "an OpenBench engine's configuration, which has no parameters. `thetatune init --from-openbench` converts it. "
        "Give the tune's SPSA input as the parameter file.",
    ),
    (
        r""""(?:command|cmd)"\s*+:""",
        f"a match runner's list of engines. Write a line for each parameter: {_LINE}. {_FROM_ENGINE}",
    ),
    (r"\A\s*+<\?xml\b", f"XML. Save it as CSV, or write a line for each parameter: {_LINE}."),
    (
        r"^[ \t]*+(?:- ++)?(?:min|max|low|high|lower|upper)\w{0,8}: ++[-+.\d]++[ \t\r]*+$",
        f"YAML. Convert it to JSON, as `yq -o json` does, or write a line for each parameter: {_LINE}.",
    ),
    (
        r"^[ \t]*+(?:\#[ \t]*+(?:include|define|pragma)\b|(?:pub|public|const|constexpr|static|inline) [^\n]{0,200};"
        r"|[A-Z][A-Z0-9_]++\(\w++,[^\n]{0,200}\)|\w++! *+[{(\[])",
        f"source code. Write a line for each parameter: {_LINE}. {_FROM_ENGINE}",
    ),
    (
        r"^[ \t]*+\[[^\[\]\n]{1,200}\][ \t]*+\r?\n[ \t]*+\w++ *+[=:]|^\w++ = \[[-\d]",
        "an INI or TOML file that can't be read as parameters. Give each parameter a TOML table with start, min and "
        f"max, or a line: {_LINE}.",
    ),
]


def describe_other_form(text: str) -> str | None:
    """What a file that couldn't be read is instead, worded to follow its name."""
    head = text[:_HEAD].removeprefix("\ufeff")
    return next((f"is {form}" for pattern, form in _FORMS if re.search(pattern, head, re.MULTILINE)), None)
