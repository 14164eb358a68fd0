"""A test in the terminal."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

from thetatune.commit_message import commit_message
from thetatune.protocol.views import RunSummary, RunView
from thetatune_cli.terminal.kinds.base import KindReport, ReportOptions, Stage, match_stage
from thetatune_cli.terminal.match_report import describe_match


class TestReport(KindReport):
    side_names: ClassVar[Mapping[str, str]] = {"plus": "engine", "minus": "base"}

    def planned_pairs(self, run: RunSummary) -> int | None:
        return None if run.verification and run.verification.sprt else run.pairs

    def sections(self, run: RunView, options: ReportOptions) -> Iterator[str]:
        yield from map(describe_match, run.verifications)
        if run.pairs_done:
            yield f"For the commit message:\n\n{commit_message(run, options.link, run.stages)}"

    def stages(self, run: RunSummary) -> list[Stage]:
        assert run.verification  # a test's match is there from its launch
        return [match_stage("Testing", run.verification)]
