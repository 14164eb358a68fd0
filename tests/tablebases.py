"""Syzygy tables for tests: stand-ins that only look whole, and the real ones if this machine has them."""

import os
from pathlib import Path

import pytest
from chess.syzygy import tablenames

from tests.system import ROOT
from thetatune_worker.games.tablebases import MAGIC

SYZYGY_PATH = "option name SyzygyPath type string default <empty>"
PROBE_LIMIT = "option name SyzygyProbeLimit type spin default 7 min 0 max 7"


def stand_in_tables(folder, pieces):
    folder.mkdir(parents=True)
    for name in tablenames(piece_count=pieces):
        for suffix, magic in MAGIC.items():
            (folder / f"{name}{suffix}").write_bytes(magic.ljust(16))
    return folder


def real_tables():
    """Those for three pieces. They aren't ours to ship, so without them the test is skipped, also in CI."""
    folder = Path(os.environ.get("SYZYGY_FOR_TESTS") or ROOT.parent / "shared" / "syzygy")
    if not (folder / "KPvK.rtbw").is_file():
        pytest.skip("needs the Syzygy tables for three pieces, in the folder that SYZYGY_FOR_TESTS names")
    return folder
