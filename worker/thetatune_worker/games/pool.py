"""Game processes that play whatever pairs are queued, so that many cores aren't held up by one interpreter."""

import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, Self

from thetatune.protocol.leases import Fault
from thetatune_worker.games.match_setup import MatchSetup
from thetatune_worker.games.messages import GameConfig, PairError, PairRequest, PairResult
from thetatune_worker.system.child_processes import Child

_ATTEMPTS = 3
_EXIT_SECONDS = 3.0
_GAMES: tuple[Literal[0, 1], ...] = (0, 1)


@dataclass(frozen=True, eq=False)
class Pair:
    setup: MatchSetup
    opening: str
    plus: Sequence[float] = ()
    minus: Sequence[float] = ()
    number: int = 1  # PGN's round
    tag: Any = None  # the caller's own


@dataclass(frozen=True)
class Played:
    pair: Pair
    scores: tuple[float, float]  # θ+'s, as White and then as Black
    faults: tuple[Fault, ...]
    seconds: float  # without the engines' start
    pgn: str
    plies: int


@dataclass(frozen=True)
class Failed:
    """A pair that couldn't be played, and scores nothing."""

    pair: Pair
    message: str


class _Link:
    """Our end of a game process."""

    def __init__(self) -> None:
        # Untethered: if we are killed it must live on for a moment, to end engines that have left their group.
        argv = [sys.executable, "-P", "-m", "thetatune_worker.games.process"]
        self._child = Child(argv, stdin=subprocess.PIPE, tethered=False)
        assert self._child.popen.stdin and self._child.popen.stdout
        self._input, self._output = self._child.popen.stdin, self._child.popen.stdout
        self._terms: GameConfig | None = None
        self.dismissed = False

    def play(self, pair: Pair) -> PairResult | PairError | None:
        """None if the process ends first."""
        terms = None if pair.setup.terms is self._terms else pair.setup.terms
        self._terms = pair.setup.terms
        try:
            self._input.write(pickle.dumps(PairRequest(terms, pair.opening, pair.plus, pair.minus, pair.number)))
            self._input.flush()
            reply: PairResult | PairError = pickle.load(self._output)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):  # ValueError: dismissed meanwhile
            return None
        return reply

    def dismiss(self) -> None:
        """Tell it to end its engines and exit."""
        self.dismissed = True
        with suppress(OSError):
            self._input.close()

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self.dismiss()
        with suppress(subprocess.TimeoutExpired):
            self._child.popen.wait(_EXIT_SECONDS)
        self.kill()
        self._output.close()


@dataclass(eq=False)
class _Slot:
    """A place for one game at a time, served by one thread."""

    link: _Link | None = None
    pair: Pair | None = None  # in play, and still wanted


class GamePool:
    """Plays pairs in the order given, `size` at a time. `deliver` is called on the pool's own threads."""

    def __init__(self, size: int, deliver: Callable[[Played | Failed], object]) -> None:
        self._size = size
        self._deliver = deliver
        self._changed = threading.Condition()
        self._queue: deque[Pair] = deque()
        self._slots: list[_Slot] = []
        self._threads: list[threading.Thread] = []
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def waiting(self) -> int:
        return len(self._queue)

    @property
    def playing(self) -> int:
        with self._changed:
            return sum(slot.pair is not None for slot in self._slots)

    def submit(self, pairs: Iterable[Pair]) -> None:
        with self._changed:
            self._queue.extend(pairs)
            self._staff()

    def resize(self, size: int) -> None:
        """Pairs in play finish first."""
        with self._changed:
            self._size = size
            self._staff()

    def drop(self, unwanted: Callable[[Pair], bool] = lambda _: True, playing: bool = False) -> list[Pair]:
        """Forget queued pairs, and with `playing` cut short those in play. Nothing is delivered for them."""
        with self._changed:
            dropped = [pair for pair in self._queue if unwanted(pair)]
            gone = set(dropped)
            self._queue = deque(pair for pair in self._queue if pair not in gone)
            for slot in self._slots:
                if playing and slot.pair is not None and unwanted(slot.pair):
                    dropped.append(slot.pair)
                    slot.pair = None
                    if slot.link is not None:
                        slot.link.dismiss()
            return dropped

    def close(self) -> None:
        """End every game and engine now."""
        with self._changed:
            self._closed = True
            self.drop(playing=True)
            self._changed.notify_all()
            slots, threads = list(self._slots), list(self._threads)
        deadline = time.monotonic() + _EXIT_SECONDS
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        for slot in slots:
            if link := slot.link:
                link.kill()

    def _staff(self) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        wanted = 0 if self._closed else min(self._size, self.playing + self.waiting)
        while len(self._slots) < wanted:
            self._slots.append(slot := _Slot())
            self._threads.append(threading.Thread(target=self._serve, args=(slot,), daemon=True, name="games"))
            self._threads[-1].start()
        self._changed.notify_all()

    def _serve(self, slot: _Slot) -> None:
        try:
            while pair := self._take(slot):
                outcome = self._play(slot, pair)
                with self._changed:
                    wanted, slot.pair = slot.pair is pair, None
                if wanted:
                    self._deliver(outcome)
        finally:
            self._unlink(slot)

    def _take(self, slot: _Slot) -> Pair | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed or len(self._slots) > self._size)
            if self._closed or len(self._slots) > self._size:
                self._slots.remove(slot)
                return None
            slot.pair = self._queue.popleft()
            return slot.pair

    def _play(self, slot: _Slot, pair: Pair) -> Played | Failed:
        if not len(pair.plus) == len(pair.minus) == len(pair.setup.names):
            return Failed(pair, f"Pair {pair.number} doesn't have one value for each parameter.")
        for _ in range(_ATTEMPTS):
            if slot.link is not None and slot.link.dismissed:
                self._unlink(slot)
            try:
                link = slot.link = slot.link or _Link()
            except OSError as error:
                return Failed(pair, f"A game process can't be started: {error.strerror}. Lower --concurrency.")
            with self._changed:  # `drop` has either seen this link, or been seen here
                if slot.pair is not pair:
                    break
            reply = link.play(pair)
            if isinstance(reply, PairResult):
                forfeits = zip(_GAMES, reply.forfeits, strict=True)
                faults = (Fault(game=game, reason=lost.reason, detail=lost.detail) for game, lost in forfeits if lost)
                return Played(pair, reply.scores, tuple(faults), reply.seconds, reply.pgn, reply.plies)
            if isinstance(reply, PairError):
                return Failed(pair, reply.message)
            self._unlink(slot)
            if slot.pair is not pair:
                break
        advice = "Is the machine out of memory, or is something ending its processes?"
        return Failed(pair, f"A game process or its engine was killed {_ATTEMPTS} times in one pair. {advice}")

    def _unlink(self, slot: _Slot) -> None:
        if slot.link is not None:
            slot.link.close()
            slot.link = None
