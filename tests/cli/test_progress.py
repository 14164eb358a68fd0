import io
import sys
from types import SimpleNamespace

from thetatune_cli.terminal import progress as module
from thetatune_cli.terminal.progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_without_a_terminal_there_are_a_few_plain_lines_with_the_time_left(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(module, "time", clock)
    now = 0
    with Progress("Tuning", total=1100, done=100, note="Dashboard: http://127.0.0.1:8000") as progress:
        for now in range(1, 1001):
            progress.update(100 + now, detail="+5 Elo")
    output, errors = capsys.readouterr()
    lines = errors.splitlines()
    assert output == ""
    assert lines[:3] == [
        "Dashboard: http://127.0.0.1:8000",
        "Tuning: 100/1,100 pairs",
        "Tuning: 105/1,100 pairs, 0:16:35 left, +5 Elo",
    ]
    assert lines[-1] == "Tuning: 1,100/1,100 pairs in 0:16:40, +5 Elo"
    assert len(lines) < 40


def test_the_time_left_leaves_out_the_wait_for_the_first_result(capsys, monkeypatch):
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now))
    now = 0
    with Progress("Testing", total=71) as progress:
        for now in range(600, 611):
            progress.update(now - 599)
    assert capsys.readouterr().err.splitlines()[-1] == "Testing: 11/71 pairs, 0:01:00 left"


def test_a_terminal_gets_a_bar_and_text_stays_text(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    with Progress("[/bold]", total=10, note="[link=x]note") as progress:
        progress.update(5)
        progress.log("[red]fault\x1b]0;title\x07")
        print("data")
    shown = terminal.getvalue()
    assert all(text in shown for text in ("━", "5/10 pairs", "left", "[/bold]", "[link=x]note", "[red]fault"))
    assert "\x1b]0" not in shown
    assert capsys.readouterr().out == "data\n"
