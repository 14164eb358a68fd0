"""What the dashboard does differently for each kind of run. This is the one place that chooses.

A kind's templates are in the folder of its name: `page.html`, `panels.html`, and `parts.html` for the shared pages.
"""

from typing import Any

from thetatune.protocol.run_state import RunKind
from thetatune_server.dashboard.kinds.base import KindPages
from thetatune_server.dashboard.kinds.screen import ScreenPages
from thetatune_server.dashboard.kinds.test import TestPages
from thetatune_server.dashboard.kinds.tune import TunePages

_PAGES: dict[RunKind, KindPages[Any]] = {
    RunKind.TUNE: TunePages(),
    RunKind.TEST: TestPages(),
    RunKind.SCREEN: ScreenPages(),
}


def pages_of(kind: str) -> KindPages[Any]:
    return _PAGES[RunKind(kind)]
