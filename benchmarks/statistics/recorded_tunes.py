"""Records a real engine's tune once, so that estimates of its gain can be tried on it without playing again.

python -m benchmarks.statistics.recorded_tunes ENGINE PARAMS FILE --limit nodes=300 --pairs 1500 --match-at 150 1500

FILE gets the tune's results, more check pairs than a run would play, and direct matches against the start.
`python -m benchmarks.statistics.real_gain FILE...` judges the estimate by them.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from thetatune.arrays import Vector
from thetatune.formats.books import Book, default_book, read_book
from thetatune.formats.params import read_params_file
from thetatune.optimisers import OPTIMISERS
from thetatune.optimisers.base import Optimiser
from thetatune.parameters import Parameter, Space
from thetatune.protocol.game_settings import Adjudication, GameSettings
from thetatune.spellings.adjudication import parse_resign
from thetatune.spellings.limits import parse_limit
from thetatune.spellings.options import parse_options
from thetatune.spsa_schedule import Schedule
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import probe
from thetatune_worker.games.match import shuffled_openings
from thetatune_worker.games.match_setup import MatchSetup, Side
from thetatune_worker.games.messages import PairRequest
from thetatune_worker.games.pair_player import PairPlayer

STEP = 5  # pairs that are asked for at once. One check pair follows them


class Recording(BaseModel):
    """Each result is a pair's wins minus its losses."""

    engine: str
    parameters: list[Parameter]
    algorithm: str
    seed: int
    pairs: int
    results: list[int] = []  # by k
    checks: list[int] = []  # of the values after each STEP of results, against the start
    matches: dict[int, list[int]] = {}  # the pentanomial of the values after so many results, against the start

    def optimiser(self) -> Optimiser:
        return OPTIMISERS[self.algorithm](Space(self.parameters), Schedule.over(self.pairs), self.seed)


def _record(
    recording: Recording, setup: MatchSetup, book: Book, match_at: list[int], match_pairs: int
) -> Iterator[None]:
    """Fills in the recording, and yields whenever it is worth saving."""
    optimiser, player = recording.optimiser(), PairPlayer()
    space, openings = optimiser.space, shuffled_openings(book, 10**9, recording.seed)

    def play(plus: Vector, minus: Vector) -> int:
        request = PairRequest(None, next(openings), plus.tolist(), minus.tolist(), 0)
        return round(2 * sum(player.play(setup.game_config, request).scores)) - 2

    try:
        for done in range(STEP, recording.pairs + 1, STEP):
            ks = np.arange(done - STEP, done)
            probes = optimiser.ask(ks)
            recording.results += map(play, probes.plus, probes.minus)
            optimiser.tell(ks, np.array(recording.results[-STEP:], float), probes.memo)
            values = space.round(optimiser.theta)
            recording.checks.append(play(values, space.start))
            if done in match_at:
                scores = [play(values, space.start) + 2 for _ in range(match_pairs)]
                recording.matches[done] = np.bincount(scores, minlength=5).tolist()
                yield
    finally:
        player.stop_engines()


def _whole_steps(text: str) -> int:
    if int(text) % STEP:
        raise argparse.ArgumentTypeError(f"give a multiple of {STEP}")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("engine")
    parser.add_argument("params", type=Path)
    parser.add_argument("file", type=Path)
    parser.add_argument("--limit", required=True, help="such as nodes=300, depth=2 or tc=1+0.01")
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--resign", default="3,600", metavar="MOVES,CP")
    parser.add_argument("--book", type=Path)
    parser.add_argument("--algorithm", choices=list(OPTIMISERS), default="spsa")
    parser.add_argument("--pairs", type=_whole_steps, default=1500, help="in the tune")
    parser.add_argument("--match-at", type=_whole_steps, nargs="*", default=[], help="besides the tune's end")
    parser.add_argument("--match-pairs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()

    engine, parameters = probe(EngineCommand.parse(args.engine)), read_params_file(args.params).parameters
    side = Side(engine, parse_options(args.option))
    games = GameSettings(limit=parse_limit(args.limit), adjudication=Adjudication(**parse_resign(args.resign)[0]))
    setup = MatchSetup(side, side, games, [each.name for each in parameters])
    book = read_book(args.book) if args.book else default_book("chess", False)
    recording = Recording(
        engine=engine.name, parameters=parameters, algorithm=args.algorithm, seed=args.seed, pairs=args.pairs
    )
    for _ in _record(recording, setup, book, [*args.match_at, args.pairs], args.match_pairs):
        args.file.write_text(recording.model_dump_json(), encoding="utf-8")


if __name__ == "__main__":
    main()
