import pytest

from tests.playing import START, setup_of
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe
from thetatune_worker.engine.process import EngineError
from thetatune_worker.games.messages import PairRequest
from thetatune_worker.games.pair_player import PairPlayer
from thetatune_worker.system.exit_status import describe_exit, is_stop


@pytest.mark.parametrize(("line", "words"), [("kill -ILL $$", "newer processor"), ("exit 127", "is missing")])
def test_a_known_cause_replaces_the_question_about_uci(tmp_path, line, words):
    (path := tmp_path / "O'Neil").write_text(f"#!/bin/sh\n{line}\n")
    path.chmod(0o755)
    with pytest.raises(EngineError, match=words) as failure:
        probe(EngineCommand.parse(f"{path} --argument"))
    assert "UCI" not in str(failure.value)


def test_an_engine_that_a_windows_console_ended_did_not_crash():
    assert [is_stop(status) for status in (0xC000013A, 0xC0000005, None)] == [True, False, False]


def test_an_unknown_windows_status_is_shown_as_people_search_for_it():
    assert describe_exit(3221226525) == "exited with status 0xC000041D"


def shell_engine(folder, **answers):
    """It runs these shell commands when it is sent the command that each is named after."""
    answers = {"uci": "echo id name Shell; echo uciok", "isready": "echo readyok", "quit": "exit"} | answers
    cases = " ".join(f"{command}) {answer};;" for command, answer in answers.items())
    (path := folder / "engine").write_text(f"#!/bin/sh\nwhile read word rest; do case $word in {cases} esac; done\n")
    path.chmod(0o755)
    return EngineCommand(path)


def play(engine, **settings):
    player = PairPlayer()
    try:
        return player.play(setup_of(engine, **settings).game_config, PairRequest(None, START, (), (), 1))
    finally:
        player.stop_engines()


@pytest.mark.parametrize("command", ["uci", "isready"])
def test_an_error_on_standard_output_is_shown(tmp_path, command):
    engine = shell_engine(tmp_path, **{command: "echo Error: no nn.bin; echo; printf Bye; echo oh >&2; exit"})
    with pytest.raises(EngineError, match=r"status 0 while starting \(stdout: Error: no nn.bin / Bye; stderr: oh\)"):
        play(probe(engine))


def test_an_error_on_standard_output_is_shown_for_a_crash_in_a_game(tmp_path):
    result = play(probe(shell_engine(tmp_path, go="echo info depth 1; echo info string ERROR: no network; exit 1")))
    assert result.forfeits[0].detail.splitlines()[1:] == ["The end of its stdout:", "info string ERROR: no network"]


@pytest.mark.parametrize(("command", "reply"), [("uci", "uciok"), ("isready", "readyok")])
@pytest.mark.slow
def test_the_time_to_start_holds_for_the_probe_and_for_the_games(tmp_path, command, reply):
    engine = shell_engine(tmp_path, **{command: "sleep 5"})
    with pytest.raises(EngineError, match=f"didn't say {reply} within 0.5 s .* raise --start-seconds"):
        play(probe(engine, 0.5))
