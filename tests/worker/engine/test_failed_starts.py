import pytest

from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe
from thetatune_worker.engine.process import EngineError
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
