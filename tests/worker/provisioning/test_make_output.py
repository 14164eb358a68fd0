import pytest
from pydantic import ValidationError

from tests.worker.provisioning.test_builds import engine_played
from tests.worker.provisioning.test_provisioner import build_settings, failure_of, git_run
from thetatune.protocol.game_settings import GitSource


@pytest.mark.slow
@pytest.mark.parametrize("output", ["Tiny-by-gcc", "../bin/Tiny"])
def test_a_makefile_s_own_file_is_played_and_never_a_committed_copy(scripted_server, run_worker, repository, output):
    (repository.folder / "bin").mkdir()
    (repository.folder / "src" / output).write_text("a binary of last year")
    repository.commit(f"EXE = {output}\n$(EXE):\n\tmkdir -p ../bin && cc -DTUNE tiny.c -o $@\n")
    server = git_run(scripted_server, repository.source(output=output))
    assert engine_played(server, run_worker, **build_settings(repository)) == ("Tiny with no network", True)


def test_a_makefile_that_ignores_exe_is_told_which_file_it_wrote(scripted_server, run_worker, repository):
    repository.commit("all:\n\ttouch tiny.o && cp /bin/true Tiny-by-gcc\n")
    message = failure_of(git_run(scripted_server, repository.source()), run_worker, **build_settings(repository))
    assert "It wrote Tiny-by-gcc. Name the engine's file with --make-output." in message


@pytest.mark.parametrize("output", ["", "/bin/sh", "../../sh", "a/../../../sh", "..", "-x", "$(x)", "C:\\x"])
def test_the_file_must_be_inside_the_repository(output):
    with pytest.raises(ValidationError):
        GitSource(url="/engine", commit="main", folder="src", output=output)
