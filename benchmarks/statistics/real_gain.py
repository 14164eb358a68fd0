"""Judges the estimated gain by the direct matches of tunes that `recorded_tunes` has recorded.

python -m benchmarks.statistics.real_gain FILE... [--check-share S] [--draws N]

Each match is taken as the end of a run, which draws its check pairs from the recorded ones. The table has the first
draw. The totals are over all draws, which share their tunes and many of their checks.
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.statistics.recorded_tunes import STEP, Recording
from benchmarks.tables import print_header, print_row
from thetatune.gain.checks import DEFAULT_CHECK_SHARE, CheckSums, check_pairs, checks_due
from thetatune.gain.estimate import GainEstimate, estimate_gain
from thetatune.gain.model import gain_posterior
from thetatune.gain.tracker import GainTracker
from thetatune.stats.match import EloEstimate, estimate_elo

LARGE_GAIN, LONG_RUN, FAIR_GAIN = 100, 1500, 50


@dataclass(frozen=True)
class Point:
    recording: Recording
    pairs: int
    match: EloEstimate
    model: float  # its Elo, without the checks
    estimates: list[GainEstimate | None]  # one for each draw

    def holds(self, estimate: GainEstimate) -> bool:
        """Whether the interval holds the match's Elo, once the match's own error is added in quadrature."""
        match = self.match
        below = math.hypot(estimate.elo - estimate.low, match.high - match.elo)
        above = math.hypot(estimate.high - estimate.elo, match.elo - match.low)
        return -below <= match.elo - estimate.elo <= above


def points(recording: Recording, share: float, draws: int) -> Iterator[Point]:
    optimiser, positions = recording.optimiser(), []
    tracker, rng = GainTracker(optimiser), np.random.default_rng(recording.seed)
    for done in range(STEP, len(recording.results) + 1, STEP):
        ks = np.arange(done - STEP, done)
        tracker.tell(ks, np.array(recording.results[done - STEP : done], float), optimiser.ask(ks).memo)
        positions.append(optimiser.in_units(optimiser.space.round(optimiser.theta)))
        if done in recording.matches:
            tracker.refit()
            fit, estimates = gain_posterior(tracker.evidence, positions[-1]), []
            for _ in range(draws):
                checks = CheckSums(np.zeros_like(fit.cubic))
                for step in _drawn_steps(len(positions), check_pairs(done, share), rng):
                    checks.add(positions[step], STEP * (step + 1), np.array([recording.checks[step]], float))
                estimates.append(estimate_gain(fit, checks, done, math.inf))
            yield Point(recording, done, estimate_elo(recording.matches[done]), fit.elo, estimates)


def _drawn_steps(steps: int, checks: int, rng: np.random.Generator) -> Iterator[int]:
    """Recorded checks, spread as a run's are. Where a run wants more than were recorded, it takes earlier ones."""
    ends, wanted = np.linspace(steps, 0, 6).round().astype(int).tolist(), 0
    for end, first in pairwise(ends):
        wanted += checks_due(checks, end / steps) - checks_due(checks, first / steps)
        drawn = rng.permutation(np.arange(first, end))[:wanted].tolist()
        wanted -= len(drawn)
        yield from drawn


def _interval(found: GainEstimate | EloEstimate | None) -> str:
    return f"{found.elo:+z.0f} ({found.low:+z.0f} to {found.high:+z.0f})" if found else "–"


def _share(outcomes: list[tuple[Point, bool]]) -> str:
    matches = len({id(point) for point, _ in outcomes})
    return f"{np.mean([outcome for _, outcome in outcomes]):.0%}, at {matches} matches" if outcomes else "–"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--check-share", type=float, default=DEFAULT_CHECK_SHARE, help="up to a sixth")
    parser.add_argument("--draws", type=int, default=20)
    args = parser.parse_args()
    recordings = [Recording.model_validate_json(file.read_bytes()) for file in args.files]
    found = [point for recording in recordings for point in points(recording, args.check_share, args.draws)]

    print_header("engine", "algorithm", "pairs", "the model alone", "the estimate", "the match")
    for point in found:
        tune = point.recording.engine, f"`{point.recording.algorithm}`", f"{point.pairs:,}"
        print_row(*tune, f"{point.model:+z.0f}", _interval(point.estimates[0]), _interval(point.match))

    shown = [(point, estimate) for point in found for estimate in point.estimates if estimate]
    large = [point for point in found if point.match.elo >= LARGE_GAIN and point.pairs <= LONG_RUN]
    fair = [(point, estimate) for point, estimate in shown if point.match.elo > FAIR_GAIN]
    print_header(f"{len(found)} matches, with a check share of {args.check_share:g}", "")
    print_row("the interval holds the match", _share([(point, point.holds(estimate)) for point, estimate in shown]))
    print_row("the same, with no error allowed", _share([(p, e.low <= p.match.elo <= e.high) for p, e in shown]))
    for pairs in sorted({point.pairs for point in large}):
        claims = [(p, bool(e and e.low > 0)) for p in large if p.pairs == pairs for e in p.estimates]
        print_row(f"a gain of {LARGE_GAIN} or more is shown at {pairs:,} pairs", _share(claims))
    if fair:
        print_row(
            f"median estimate / match, over {FAIR_GAIN} Elo", f"{median(e.elo / p.match.elo for p, e in fair):.2f}"
        )
        print_row("the same for the model alone", f"{median(p.model / p.match.elo for p, _ in fair):.2f}")


if __name__ == "__main__":
    main()
