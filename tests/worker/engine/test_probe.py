import hashlib
import shlex
import sys
from pathlib import Path

import pytest

from tests import fake_engine as fake_module
from tests.fake_engine import fake_engine
from tests.playing import fake, living
from tests.system import require, wait_until
from thetatune.errors import ThetatuneError
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe


def script(path, text):
    path.write_text(text)
    path.chmod(0o755)
    return path


def refusal(text, **settings):
    with pytest.raises(ThetatuneError) as caught:
        probe(EngineCommand.parse(str(text)), **settings)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_a_probe_gives_the_name_the_hash_and_the_options(tmp_path):
    engine = fake(tmp_path, name="Caf\xe9 \x1b2", banner=["\xff\xfe hello", ""], newline="\r\n", pids=tmp_path / "pids")
    assert engine.name == "Café  2"
    assert engine.sha256 == hashlib.sha256(engine.command.path.read_bytes()).hexdigest()
    assert engine.option(" log  FILE").name == "Log File"
    assert list(engine.option_lines) == fake_module.OPTIONS
    assert engine.other_lines == ("ÿþ hello", "id name Café  2", "uciok", "readyok")
    assert not living(tmp_path / "pids")


def test_the_name_is_found_after_a_banner_without_a_line_end(tmp_path):
    path = script(
        tmp_path / "run", "#!/bin/sh\nprintf 'Invalid name x\\n\\033[1mLoading...\\033[0mid name Odd 2\\nuciok\\n'\n"
    )
    assert probe(EngineCommand(path)).name == "Odd 2"


@pytest.mark.parametrize("before", ["", "sleep 0.1;", "read isready; echo readyok;"])
def test_options_that_are_printed_after_uciok_are_seen(tmp_path, before):
    late = "echo option name Late type spin default 1 min 0 max 2"
    path = script(tmp_path / "run", f"#!/bin/sh\nread uci; echo uciok; {before} {late}\n")
    assert probe(EngineCommand(path)).option("Late").max == 2


@pytest.mark.parametrize(
    ("prints", "words"), [("", "It has printed nothing"), ("echo Illegal move: uci", "Illegal move")]
)
def test_a_program_that_does_not_answer_is_waited_for_aloud(tmp_path, monkeypatch, prints, words):
    monkeypatch.setattr("thetatune_worker.engine.probe._SILENT_SECONDS", 0.4)
    said = []
    refusal(script(tmp_path / "run", f"#!/bin/sh\n{prints}\nexec sleep 30\n"), seconds=0.6, say=said.append)
    (note,) = said
    assert "to answer `uci` with `uciok`, for up to 0.6 s" in note
    assert words in note


def test_a_helper_in_another_group_does_not_outlive_an_engine_that_quits(tmp_path):
    helper = f"timeout 60 sh -c 'echo $$ > {tmp_path}/pids; echo uciok; exec sleep 60' &"  # timeout leaves the group
    probe(EngineCommand(script(tmp_path / "run", f"#!/bin/sh\n{helper}\nread uci; read quit\n")))
    wait_until(lambda: not living(tmp_path / "pids"), seconds=15)


def test_a_command_that_names_a_file_here_keeps_this_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "engine.sh").touch()
    assert (EngineCommand.parse("sh engine.sh").folder, EngineCommand.parse("sh uci").folder) == (tmp_path, None)


def test_a_changed_file_is_noticed(tmp_path):
    engine = fake(tmp_path)
    assert not engine.replaced()
    script(engine.command.path, "#!/bin/sh\n")
    assert engine.replaced()


def test_a_script_is_known_by_its_own_hash_not_its_interpreters(tmp_path):
    settings = fake_engine(tmp_path).with_suffix(".json")
    engine = probe(EngineCommand.parse(shlex.join([sys.executable, fake_module.__file__, str(settings)])))
    assert engine.sha256 == hashlib.sha256(Path(fake_module.__file__).read_bytes()).hexdigest()


def test_a_path_with_spaces_and_quotes_is_a_path(tmp_path):
    path = fake_engine(tmp_path / "Bob's chess engines")
    assert probe(EngineCommand.parse(str(path))).command == EngineCommand(path)


def test_arguments_are_split_as_by_a_shell_but_never_expanded(tmp_path):
    path = fake_engine(tmp_path / "a b")
    command = EngineCommand.parse(f'"{path}" --net \'my net\' $HOME #1 ";ls"')
    assert command == EngineCommand(path, ("--net", "my net", "$HOME", "#1", ";ls"))
    assert EngineCommand.parse(str(command)) == command


def test_a_bare_name_is_found_in_debians_games_folder_despite_a_folder_of_that_name(tmp_path, monkeypatch):
    require("toga2")
    (tmp_path / "toga2").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", "/nowhere")
    assert EngineCommand.parse("toga2").path == Path("/usr/games/toga2")


def test_an_engine_gets_its_arguments_and_folder_and_none_of_our_secrets(tmp_path, monkeypatch):
    monkeypatch.setenv("THETATUNE_TOKEN", "secret")
    (tmp_path / "net.txt").write_text("net")
    script(tmp_path / "run", '#!/bin/sh\necho "id name $1 $(cat net.txt) ${THETATUNE_TOKEN:-none}"; echo uciok\n')
    assert probe(EngineCommand.parse("./run uci", tmp_path)).name == "uci net none"


@pytest.mark.slow
def test_what_is_no_engine_gets_one_clear_line(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    assert "no such engine" in refusal(tmp_path / "absent")
    assert "no such engine" in refusal("x" * 5000)
    assert "no such engine" in refusal("''")
    assert "open quote" in refusal("engine 'open")
    assert "Give the engine's path" in refusal(" ")
    assert "is a folder" in refusal(tmp_path)
    assert "chmod +x" in refusal(tmp_path / "notes.txt")
    assert "no program for this machine" in refusal(script(tmp_path / "text", "hello"))
    assert "#! line" in refusal(script(tmp_path / "crlf", "#!/bin/sh\r\n"))
    assert "only repeated" in refusal("cat")
    assert "printed without end" in refusal("yes")
    assert "didn't say uciok within 0.1 s" in refusal("sleep 30", seconds=0.1)
    message = refusal(script(tmp_path / "dies", "#!/bin/sh\necho no network >&2; exit 4\n"))
    assert "exited with status 4 while starting (stderr: no network). Is it a UCI engine" in message
    assert "--engine-dir" in message


def test_a_missing_working_folder_is_named(tmp_path):
    with pytest.raises(ThetatuneError, match="absent: there is no such folder"):
        EngineCommand.parse("cat", tmp_path / "absent")
