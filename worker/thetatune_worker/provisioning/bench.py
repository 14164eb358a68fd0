"""Runs `ENGINE bench`. Its node count identifies the engine's search, and its nps gives this machine's speed."""

import re
import tempfile
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.cache import MB
from thetatune_worker.provisioning.programs import Program, ProgramFailed, ResourceLimits, log_tail

MAX_BENCH_SECONDS = 300.0
_MAX_OUTPUT_BYTES = 256 * MB

# "4712 nodes 1500000 nps", "Nodes searched : 4712", "Nodes/second : 1500000", "nodes 4712 nps 1500000"
_NODES = r"nodes(?: searched)?(?! s(?:ec|econd)?\b| per)"
_NPS = r"nps|nodes (?:per )?s(?:ec|econd)?"
_THOUSANDS_MARK = re.compile(r"(?<=[0-9])[,_'](?=[0-9]{3}(?![0-9]))")


@dataclass(frozen=True)
class Bench:
    nodes: int | None
    nps: int | None


@dataclass(frozen=True)
class BenchSummary:
    """The node counts and mean speed of several benches that ran at once."""

    counts: frozenset[int | None]
    nps: float | None

    def require(self, nodes: int) -> None:
        if None in self.counts:
            raise Unplayable(f"The run's bench is {nodes} nodes, but `ENGINE bench` prints no node count here.")
        if self.counts != {nodes}:
            found = " or ".join(sorted(map(str, self.counts)))
            raise Unplayable(f"The run's bench is {nodes} nodes, but this worker's engine gives {found}.")


def read_bench(output: str) -> Bench:
    """Take each figure from the last line that has it, since the totals come after the lines for each position."""
    nodes = nps = None
    for line in reversed(output.splitlines()):
        words = re.sub(r"[^a-z0-9]+", " ", _THOUSANDS_MARK.sub("", line).lower())
        # In "nodes 4712 nps 1500000" each number follows its label, so 4712 is not the nps.
        first = re.search(rf"([0-9] )?\b(?:{_NODES}|{_NPS})\b", words)
        labels_lead = words.startswith("info depth") or not (first and first[1])
        nodes = _figure(_NODES, words, labels_lead) if nodes is None else nodes
        nps = _figure(_NPS, words, labels_lead) if nps is None else nps
    return Bench(nodes, nps)


def _figure(label: str, words: str, labels_lead: bool) -> int | None:
    after, before = rf"\b(?:{label}) ([0-9]{{1,15}})\b", rf"\b([0-9]{{1,15}}) (?:{label})\b"
    found = re.search(after if labels_lead else f"{before}|{after}", words)
    return int(next(filter(None, found.groups()))) if found else None


def run_bench(engine: EngineCommand, copies: int, stopping: threading.Event) -> BenchSummary:
    """Run `copies` benches at once.

    To measure speed, run one for each core that will play: a busy machine is slower.
    """
    command = [str(engine.path), *engine.arguments, "bench"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        limits = ResourceLimits(MAX_BENCH_SECONDS, Path(folder), _MAX_OUTPUT_BYTES, stopping, time.monotonic())
        logs = [Path(folder, str(number)) for number in range(copies)]
        try:
            with ExitStack() as running:
                for program in [running.enter_context(Program(command, log, engine.folder)) for log in logs]:
                    program.wait(limits)
        except ProgramFailed as failure:
            raise Unplayable(f"The engine's bench {failure}.") from None
        benches = [read_bench(log_tail(log, None)) for log in logs]
    speeds = [bench.nps for bench in benches if bench.nps]
    return BenchSummary(frozenset(bench.nodes for bench in benches), fmean(speeds) if speeds else None)
