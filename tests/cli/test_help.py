"""--help lists flags under headings, and says what each one's value is."""

import re

import pytest

from tests.commands import succeed
from thetatune_cli.main import build_app


def help_sections(*command):
    parts = re.split(r"^(\w[^\n]*):$", succeed(*command, "--help"), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def test_a_long_commands_flags_stand_under_headings():
    sections = help_sections("run", "test")
    for heading, flag in {
        "Options": "--follow",
        "Base": "--base REF",
        "Games": "--book FILE",
        "Run": "--seed N",
    }.items():
        assert f"\n  {flag} " in sections[heading]


@pytest.mark.parametrize("command", ["serve", "simulate", "worker", "match", "tune", "screen"])
def test_few_flags_are_left_without_a_heading(command):
    assert len(re.findall(r"^  -", help_sections(command)["Options"], re.MULTILINE)) <= 10


def test_no_flags_value_is_named_after_a_python_type():
    app = build_app()
    commands = [[command.name] for command in app.registered_commands]
    for group in app.registered_groups:
        commands += [[group.name, c.name or c.callback.__name__] for c in group.typer_instance.registered_commands]
    assert len(commands) > 40
    for command in commands:
        assert re.findall(r"--[\w-]+ (?:<\w[\w ]*>|TEXT|INTEGER|FLOAT)", succeed(*command, "--help")) == []
