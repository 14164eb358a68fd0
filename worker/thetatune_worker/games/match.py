"""Plays a match between two sides on this machine, without a server."""

import queue
import random
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import islice

from thetatune.errors import ThetatuneError
from thetatune_worker.games.match_setup import MatchSetup
from thetatune_worker.games.pool import FailedPair, GamePool, Pair, PlayedPair

_WAKE_SECONDS = 0.5  # Windows delivers Ctrl-C only between waits


def shuffled_openings(book: Sequence[str], pairs: int, seed: int) -> Iterator[str]:
    """Yield an opening for each pair, with no repeats until the book is used up."""
    draws = random.Random(seed)
    for done in range(0, pairs, len(book)):
        yield from (book[index] for index in draws.sample(range(len(book)), min(len(book), pairs - done)))


class MatchPlayer:
    """Create it before probing the engines, since its first game process loads meanwhile."""

    def __init__(self) -> None:
        self._outcomes: queue.SimpleQueue[PlayedPair | FailedPair] = queue.SimpleQueue()
        self._pool = GamePool(0, self._outcomes.put)
        self._pool.warm_up()

    def close(self) -> None:
        self._pool.close()

    def play(self, setup: MatchSetup, openings: Iterable[str], concurrency: int) -> Generator[PlayedPair, None, None]:
        """Yield each pair as it finishes. Closing the generator ends the games in play, and closes the player."""
        pairs = (Pair(setup, opening, number=number) for number, opening in enumerate(openings, start=1))
        unfinished = 0
        with self._pool as pool:
            pool.resize(concurrency)
            while True:
                more = list(islice(pairs, 3 * concurrency - unfinished))
                pool.submit(more)
                if (unfinished := unfinished + len(more)) == 0:
                    return
                try:
                    outcome = self._outcomes.get(timeout=_WAKE_SECONDS)
                except queue.Empty:
                    continue
                unfinished -= 1
                if isinstance(outcome, FailedPair):
                    raise ThetatuneError(outcome.message)
                yield outcome
