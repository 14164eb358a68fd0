"""The `thetatune` command, run inside the test's process, which saves starting an interpreter for each."""

import json
from dataclasses import dataclass
from functools import cache
from unittest.mock import patch

from typer.main import get_command
from typer.testing import CliRunner

from thetatune.errors import ThetatuneError
from thetatune_cli.main import build_app

# Building a command takes longer than running most.
_build_app, _get_command = cache(build_app), cache(get_command)


@dataclass(frozen=True)
class Outcome:
    code: int
    out: str
    err: str


def invoke(*arguments, stdin=None):
    words = [str(argument) for argument in arguments]
    with patch("typer.testing._get_command", _get_command):
        result = CliRunner().invoke(_build_app(*words[:2]), words, input=stdin)
    if isinstance(result.exception, ThetatuneError):
        return Outcome(1, result.stdout, f"{result.stderr}{result.exception}\n")
    if not isinstance(result.exception, SystemExit | None):
        raise result.exception
    return Outcome(result.exit_code, result.stdout, result.stderr)


def succeed(*arguments, stdin=None):
    """Run a command that must succeed, and return its standard output."""
    outcome = invoke(*arguments, stdin=stdin)
    assert outcome.code == 0, outcome.err
    return outcome.out


def as_json(*arguments, stdin=None):
    printed = json.loads(succeed(*arguments, "--json", stdin=stdin))
    assert isinstance(printed, dict)
    return printed


def refusal(*arguments, stdin=None):
    """Run a command that must fail, and return the last line of its standard error."""
    outcome = invoke(*arguments, stdin=stdin)
    assert outcome.code != 0, outcome.out
    return outcome.err.splitlines()[-1]
