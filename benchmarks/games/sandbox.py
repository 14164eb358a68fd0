"""What the sandbox costs: the same games, by the same engine, with and without it. Needs Debian's toga2 and glaurung.

python -m benchmarks.games.sandbox [--pairs N]
"""

import argparse
import math
import queue
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from statistics import fmean, median, stdev

from thetatune.formats.books import default_book
from thetatune.protocol.game_settings import GameSettings, Limit
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe
from thetatune_worker.games.match import shuffled_openings
from thetatune_worker.games.match_setup import MatchSetup, Side
from thetatune_worker.games.pool import FailedPair, GamePool, Pair, PlayedPair
from thetatune_worker.provisioning.sandbox_policy import SandboxPolicy
from thetatune_worker.settings import SandboxMode, WorkerSettings

# The shortest searches make the most system calls a second, and only system calls cost more in the sandbox.
CASES = (("glaurung", Limit(depth=1)), ("toga2", Limit(depth=2)))
PAIRS_FOR_EACH_START = 10  # a process can be lucky with its memory's layout, so don't keep one
STARTS = 15


def pair_seconds(commands: list[EngineCommand], limit: Limit, pairs: int) -> list[list[float]]:
    """Play each opening with each command. They take turns, so that a passing load falls on both."""
    sides = [Side(probe(command), {"Hash": 4, "OwnBook": False}) for command in commands]
    setups = [MatchSetup(side, side, GameSettings(limit=limit)) for side in sides]
    outcomes: queue.SimpleQueue[PlayedPair | FailedPair] = queue.SimpleQueue()
    seconds: list[list[float]] = [[], []]
    with ExitStack() as stack:
        for number, opening in enumerate(shuffled_openings(default_book(), pairs, seed=0)):
            if number % PAIRS_FOR_EACH_START == 0:
                stack.close()
                pools = [stack.enter_context(GamePool(1, outcomes.put)) for _ in commands]
            for index in (number % 2, 1 - number % 2):
                pools[index].submit([Pair(setups[index], opening)])
                if isinstance(played := outcomes.get(), FailedPair) or played.faults:
                    sys.exit(f"A pair failed: {played}")
                seconds[index].append(played.seconds)
    return seconds


def start_seconds(command: EngineCommand) -> float:
    started = time.perf_counter()
    probe(command)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pairs", type=int, default=200)
    pairs = parser.parse_args().pairs
    policy = SandboxPolicy(WorkerSettings("", "", sandbox=SandboxMode.REQUIRED))
    print("| engine | games/s | confined | cost, with its 95% interval | added to a start |")
    print("| --- | --- | --- | --- | --- |")
    for program, limit in CASES:
        free = EngineCommand.parse(program)
        confined = replace(free, confinement=policy.for_engine([free.path], built=False))
        before, after = pair_seconds([free, confined], limit, pairs)
        added = [b - a for a, b in zip(before, after, strict=True)]
        cost, error = fmean(added) / fmean(after), 1.96 * stdev(added) / math.sqrt(pairs) / fmean(after)
        start = median(start_seconds(confined) - start_seconds(free) for _ in range(STARTS))
        rates = f"{2 / fmean(before):.1f} | {2 / fmean(after):.1f}"
        print(f"| {program}, {limit} | {rates} | {cost:+.1%} ± {error:.1%} | {1000 * start:.0f} ms |", flush=True)


if __name__ == "__main__":
    main()
