"""Runs `ENGINE bench`. Its node count identifies the engine's search, and its nps gives this machine's speed."""

import re
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from statistics import fmean

from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.cache import MB
from thetatune_worker.provisioning.programs import Program, ProgramFailed, ResourceLimits, log_tail
from thetatune_worker.system.suspension import SuspensionWatch

MAX_BENCH_SECONDS = 300.0
_MAX_OUTPUT_BYTES = 256 * MB
_REPEATS_AFTER_SUSPENSION = 2  # a bench that was suspended gives far too low a speed
MAX_TIME_SCALE = 30  # no machine that is worth playing on is this much slower or faster than another

# "4712 nodes 1500000 nps", "Nodes searched : 4712", "Nodes/second : 1500000", "nodes 4712 nps 1500000"
_NODES = r"nodes(?: searched)?(?! s(?:ec|econd)?\b| per)"
_NPS = r"nps|n s|nodes (?:per )?s(?:ec|econd)?"
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# A number as any locale groups it, with any fraction and exponent, and then any "k" or "M" of "1.2M" or "1.2 Mnps".
_NUMBER = re.compile(
    r"""(?<![a-z0-9])
    (?P<whole>[0-9]{1,3}(?:[,_'’\xa0\u202f][0-9]{3}(?![0-9]))+ | [0-9]{1,3}(?:\.[0-9]{3}(?![0-9])){2,} | [0-9]+)
    (?:[.,](?P<fraction>[0-9]+))?
    (?P<exponent>e[+-]?[0-9]{1,2}(?![0-9]))?
    (?:\ ?(?P<prefix>[km])(?=\b|nps\b|n/s|nodes))?""",
    re.VERBOSE,
)
_PREFIXED_LABEL = re.compile(r"\b([km])(nps|n/s)\W+([0-9][0-9.,]*)")  # "kNPS: 1500"
_PREFIXES = {"k": 10**3, "m": 10**6}


@dataclass(frozen=True)
class Bench:
    nodes: int | None
    nps: int | None


@dataclass(frozen=True)
class BenchSummary:
    """The node counts and mean speed of several benches that ran at once."""

    counts: frozenset[int | None]
    nps: float | None
    sandbox_hint: str = ""  # why it may have printed nothing

    def require(self, nodes: int, origin: Callable[[], str] = str) -> None:
        """`origin` gives a sentence on where `nodes` is from. It may be slow."""
        if None in self.counts:
            missing = f"The run's bench is {nodes} nodes, but `ENGINE bench` prints no node count here."
            raise Unplayable(missing + self.sandbox_hint + origin())
        if self.counts != {nodes}:
            found = " or ".join(sorted(map(str, self.counts)))
            raise Unplayable(f"The run's bench is {nodes} nodes, but this worker's engine gives {found}.{origin()}")

    def time_scale(self, reference_nps: float) -> float:
        """Return the factor that gives an engine as many nodes here as it gets at the reference speed."""
        if not self.nps:
            missing = "The run scales its time control by speed, but `ENGINE bench` prints no nps here."
            raise Unplayable(missing + self.sandbox_hint)
        scale = reference_nps / self.nps
        if not 1 / MAX_TIME_SCALE <= scale <= MAX_TIME_SCALE:
            factor = f"{scale:,.0f} times longer" if scale > 1 else f"{self.nps / reference_nps:,.0f} times shorter"
            speeds = f"{reference_nps:,.15g} nps, but `ENGINE bench` gives {self.nps:,.0f} here"
            raise Unplayable(
                f"The run's reference speed is {speeds}. That scale is absurd: it would make the time control "
                f"{factor}. Check --reference-nps, and what the bench prints."
            )
        return scale


def read_bench(output: str) -> Bench:
    """Take each figure from the last line that has it, since the totals come after the lines for each position."""
    nodes = nps = None
    for line in reversed(output.splitlines()):
        words = _words(line)
        # In "nodes 4712 nps 1500000" each number follows its label, so 4712 is not the nps.
        first = re.search(rf"([0-9] )?\b(?:{_NODES}|{_NPS})\b", words)
        labels_lead = words.startswith("info depth") or not (first and first[1])
        nodes = _figure(_NODES, words, labels_lead) if nodes is None else nodes
        nps = _figure(_NPS, words, labels_lead) if nps is None else nps
    return Bench(nodes, nps)


def _words(line: str) -> str:
    """Return the line as lower-case words and whole numbers, without punctuation."""
    line = _PREFIXED_LABEL.sub(r"\2 \3\1", _COLOUR.sub("", line).lower())
    return re.sub(r"[^a-z0-9]+", " ", _NUMBER.sub(_whole_number, line)).strip()


def _whole_number(found: re.Match[str]) -> str:
    digits = re.sub("[^0-9]", "", found["whole"])
    number = Decimal(f"{digits}.{found['fraction'] or 0}{found['exponent'] or ''}") * _PREFIXES.get(found["prefix"], 1)
    return f" {number:.0f} "


def _figure(label: str, words: str, labels_lead: bool) -> int | None:
    after, before = rf"\b(?:{label}) ([0-9]{{1,15}})\b", rf"\b([0-9]{{1,15}}) (?:{label})\b"
    found = re.search(after if labels_lead else f"{before}|{after}", words)
    return int(next(filter(None, found.groups()))) if found else None


def run_bench(engine: EngineCommand, copies: int, stopping: threading.Event) -> BenchSummary:
    """Run `copies` benches at once.

    To measure speed, run one for each core that will play: a busy machine is slower.
    """
    with SuspensionWatch() as watch:
        for _ in range(_REPEATS_AFTER_SUSPENSION):
            try:
                summary = _run_once(engine, copies, stopping)
            except Unplayable:
                if not watch.was_suspended():
                    raise
            else:
                if not watch.was_suspended():
                    return summary
    return _run_once(engine, copies, stopping)


def _run_once(engine: EngineCommand, copies: int, stopping: threading.Event) -> BenchSummary:
    command = [str(engine.path), *engine.arguments, "bench"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        limits = ResourceLimits(MAX_BENCH_SECONDS, Path(folder), _MAX_OUTPUT_BYTES, stopping, time.monotonic())
        logs = [Path(folder, str(number)) for number in range(copies)]
        try:
            with ExitStack() as running:
                programs = (Program(command, log, engine.folder, confinement=engine.confinement) for log in logs)
                for program in list(map(running.enter_context, programs)):
                    program.wait(limits)
        except ProgramFailed as failure:
            raise Unplayable(f"The engine's bench {failure}.") from None
        outputs = [log_tail(log, None) for log in logs]
    benches = list(map(read_bench, outputs))
    speeds = [bench.nps for bench in benches if bench.nps]
    counts = frozenset(bench.nodes for bench in benches)
    return BenchSummary(counts, fmean(speeds) if speeds else None, engine.sandbox_hint(outputs[0]))
