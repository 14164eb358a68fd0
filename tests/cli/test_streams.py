"""Lines to paste, and standard streams that are missing or closed."""

import os
import subprocess
import sys

import pytest

from tests.system import THETATUNE
from thetatune_cli import main
from thetatune_cli.terminal.shell_quoting import windows_line


@pytest.mark.parametrize(
    ("words", "line"),
    [
        (["thetatune", "--tc", "10+0.1", "C:\\e.exe"], "thetatune --tc 10+0.1 C:\\e.exe"),
        (["t", "C:\\O'Neil\\e.exe", "a&b", "0,5", "@x", ""], 't "C:\\O\'Neil\\e.exe" "a&b" "0,5" "@x" ""'),
        (["C:\\Program Files\\python.exe", "-m"], 'C:\\"Program Files\\python.exe" -m'),
        (["my tools\\t.exe"], '.\\"my tools\\t.exe"'),
        (["t", "C:\\my runs\\", '"a b" c'], 't "C:\\my runs\\\\" """a b"" c"'),
    ],
)
def test_one_line_serves_cmd_and_powershell(words, line):
    assert windows_line(words, powershell=False) == windows_line(words, powershell=True) == line


def test_neither_shell_expands_a_variable():
    assert windows_line(["t", "$a %b%"], powershell=True) == 't "`$a %b%"'
    assert windows_line(["t", "$a %b%"], powershell=False) == 't "$a "^%"b"^%""'


@pytest.mark.slow
def test_a_pipe_that_has_closed_ends_the_command_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    command = [*THETATUNE, "params", "check", "-", "--json"]
    done = subprocess.run(command, input=b"A, int, 1, 0, 9, 1, 0.002", stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_command_runs_without_a_console(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["thetatune", "init"])
    for stream in ("stdin", "stdout", "stderr"):
        monkeypatch.setattr(sys, stream, None)
    for code in (0, 1):  # the second finds the file of the first
        with pytest.raises(SystemExit) as ended:
            main.main()
        assert ended.value.code == code
