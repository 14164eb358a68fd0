"""A parameter file made from what an engine prints, for its author to edit."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from thetatune.formats.exports import export
from thetatune.formats.params.cells import best_cells, unwrap
from thetatune.formats.params.collector import ParameterCollector
from thetatune.formats.params.documents.json_forms import is_json, read_json
from thetatune.formats.params.lines import MAX_LINE_LENGTH, Line, clean_lines
from thetatune.formats.params.options import only_configures, option_name, read_options
from thetatune.formats.params.problems import ParamFileError
from thetatune.formats.params.table import read_table
from thetatune.formats.quoting import quoted
from thetatune.parameters import Parameter, name_key

_HEADING = """\
# The options of {engine}. Keep those that you want to tune, and narrow their bounds.
# c_end is how far each way a parameter is probed at the end of the run: enough to be worth a few Elo.
# name, type, start, min, max, c_end, r_end"""


def template(engine: str, option_lines: Sequence[str], other_lines: Sequence[str] = ()) -> tuple[str, int, list[str]]:
    """The file's text, its number of parameters, and warnings. What is left out appears in comments, with the reason.

    A parameter that a tuning build prints among its `other_lines` wins over the option of the same name.
    """
    options = [Line(number, text) for number, text in enumerate(option_lines, len(other_lines) + 1)]
    collector = ParameterCollector("")
    _read_printed(other_lines, {name_key(option_name(text)) for text in option_lines}, collector)
    printed = {p.name for p in collector.parameters}
    read_options(options, collector, keep_all=True)
    others = [p for p in collector.parameters if p.min == p.max or (only_configures(p.name) and p.name not in printed)]
    collector.remove(p.name for p in others)
    collector.finish()

    tuned, warnings = collector.parameters, collector.warnings_of("placeholder") + collector.warnings_of("type")
    sections = [_HEADING.format(engine=quoted(engine)) + "".join(f"\n{line}" for line in _lines(tuned))]
    if warnings:
        sections.append(_comment("Check these:", [warning.message for warning in warnings]))
    if others:
        sections.append(_comment("These only configure the engine, or have no range:", _lines(others)))
    if unusable := [problem.message for problem in collector.problems + collector.warnings_of("string")]:
        sections.append(_comment("These can't be tuned as the engine declares them:", unusable))
    return "\n\n".join(sections) + "\n", len(tuned), [warning.message for warning in warnings]


def _read_printed(texts: Iterable[str], declared: set[str], collector: ParameterCollector) -> None:
    """Engines print banners and remarks with numbers too, so a line without a type must name an option."""
    said = "\n".join(text.strip().removeprefix("info string ") for text in texts)
    rows: dict[str, Line] = {}
    for line in clean_lines(said, []):
        if not line.is_comment and len(line.text) <= MAX_LINE_LENGTH and (cells := best_cells(line.text)).is_complete:
            name = name_key(unwrap(cells.name))
            if cells.is_typed or name in declared:
                rows.setdefault(name, line)  # a build may print its list at its start, and again for `uci`
    read_table(rows.values(), collector)
    if not rows and is_json(said):
        trial = ParameterCollector("")
        with suppress(ParamFileError):
            read_json(said, trial)
        if trial.parameters and not trial.problems:
            read_json(said, collector)


def _lines(parameters: list[Parameter]) -> list[str]:
    tidy = [replace(p, c_end=float(f"{p.c_end:.12g}")) for p in parameters]  # without the stray digits of a division
    return export("openbench", tidy, [p.start for p in tidy]).text.splitlines()


def _comment(title: str, lines: list[str]) -> str:
    return "\n".join(f"# {line}" for line in (title, *lines))
