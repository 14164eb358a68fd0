"""What the terminal shows differently for each kind of run. This is the one place that chooses."""

from thetatune.protocol.run_state import RunKind
from thetatune.protocol.views import RunSummary
from thetatune_cli.terminal.kinds.base import KindReport
from thetatune_cli.terminal.kinds.screen import ScreenReport
from thetatune_cli.terminal.kinds.test import TestReport
from thetatune_cli.terminal.kinds.tune import TuneReport

_REPORTS = {
    RunKind.TUNE: TuneReport(),
    RunKind.TEST: TestReport(),
    RunKind.SCREEN: ScreenReport(),
}


def report_of(run: RunSummary) -> KindReport:
    return _REPORTS.get(run.kind, KindReport())
