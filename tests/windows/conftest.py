import subprocess
from contextlib import ExitStack, suppress

import psutil
import pytest

from tests.windows import wine


@pytest.fixture(scope="session")
def engine(tmp_path_factory):
    """A real .exe, in a folder that is named like a user's."""
    wine.install()
    # Wine's services are slow to start, so keep them between tests. They end by themselves.
    subprocess.run(["wineserver", "-p15"], env=wine.environment(), stderr=subprocess.DEVNULL)
    (folder := tmp_path_factory.mktemp("windows") / "Ann O'Neil").mkdir()
    return wine.compile_c(wine.HERE / "faulty_engine.c", folder / "tiny.exe")


@pytest.fixture
def start(engine, tmp_path):
    """Starts Windows' Python in the test's folder, and ends what is left of it after the test."""

    def start_python(*arguments, program=wine.PYTHON):
        return stack.enter_context(wine.WindowsProcess([program, *arguments], tmp_path))

    with ExitStack() as stack:
        yield start_python
        for process in wine.processes_in(tmp_path):
            with suppress(psutil.Error):
                process.kill()
