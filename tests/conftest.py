import os
import signal

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, and numpy's threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without bytecode, each of the hundreds of processes that the tests start would compile our source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A shell's background job ignores SIGINT, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _temporary_home(tmp_path_factory, monkeypatch):
    """No test reads or changes the developer's own runs, settings or tokens."""
    home = tmp_path_factory.mktemp("home")
    for kind in ("DATA", "CONFIG", "CACHE", "STATE"):
        monkeypatch.setenv(f"XDG_{kind}_HOME", str(home / kind.lower()))
    for name in [name for name in os.environ if name.startswith("THETATUNE_")]:
        monkeypatch.delenv(name)
