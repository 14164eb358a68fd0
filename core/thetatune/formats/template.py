"""A parameter file made from an engine's `option` lines, for its author to edit."""

from collections.abc import Iterable
from dataclasses import replace

from thetatune.formats.exports import export
from thetatune.formats.params.collector import ParameterCollector
from thetatune.formats.params.lines import Line
from thetatune.formats.params.options import only_configures, read_options
from thetatune.formats.quoting import quoted
from thetatune.parameters import Parameter

_HEADING = """\
# The options of {engine}. Keep those that you want to tune, and narrow their bounds.
# c_end is how far each way a parameter is probed at the end of the run: enough to be worth a few Elo.
# name, type, start, min, max, c_end, r_end"""


def template(engine: str, option_lines: Iterable[str]) -> tuple[str, int]:
    """The file's text and its number of parameters. Options that are left out appear in comments, with the reason."""
    collector = ParameterCollector("")
    read_options([Line(number, text) for number, text in enumerate(option_lines, 1)], collector, keep_all=True)
    tuned = [p for p in collector.parameters if p.min < p.max and not only_configures(p.name)]
    others = [p for p in collector.parameters if p.min == p.max or only_configures(p.name)]

    sections = [_HEADING.format(engine=quoted(engine)) + "".join(f"\n{line}" for line in _lines(tuned))]
    if others:
        sections.append(_comment("These only configure the engine, or have no range:", _lines(others)))
    if unusable := [problem.message for problem in collector.problems + collector.warnings_of("string")]:
        sections.append(_comment("These can't be tuned as the engine declares them:", unusable))
    return "\n\n".join(sections) + "\n", len(tuned)


def _lines(parameters: list[Parameter]) -> list[str]:
    tidy = [replace(p, c_end=float(f"{p.c_end:.12g}")) for p in parameters]  # without the stray digits of a division
    return export("openbench", tidy, [p.start for p in tidy]).text.strip().splitlines()


def _comment(title: str, lines: list[str]) -> str:
    return "\n".join(f"# {line}" for line in (title, *lines))
