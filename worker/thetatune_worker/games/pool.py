"""A pool of processes that play queued pairs. One Python interpreter couldn't keep many cores busy."""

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
from thetatune_worker.games.messages import GameConfig, PairError, PairRequest, PairResult, RefereeConfig
from thetatune_worker.games.referee_setup import RefereeSetup
from thetatune_worker.system.child_processes import ChildProcess

_ATTEMPTS = 3
_EXIT_SECONDS = 3.0
_GAMES: tuple[Literal[0, 1], ...] = (0, 1)


@dataclass(frozen=True, eq=False)
class Pair:
    setup: MatchSetup | RefereeSetup
    opening: str
    plus: Sequence[float] = ()
    minus: Sequence[float] = ()
    number: int = 1  # PGN's round
    tag: Any = None  # for the caller's own use
    seed: int | None = None  # for a referee


@dataclass(frozen=True)
class PlayedPair(PairResult):
    pair: Pair

    @property
    def faults(self) -> tuple[Fault, ...]:
        forfeits = zip(_GAMES, self.forfeits, strict=True)
        return tuple(Fault(game=game, reason=lost.reason, detail=lost.detail) for game, lost in forfeits if lost)


@dataclass(frozen=True)
class FailedPair:
    """A pair that couldn't be played, and scores nothing."""

    pair: Pair
    message: str
    by_referee: bool = False
    played_again: bool = False  # only this attempt failed, and another outcome will follow


class _ProcessHandle:
    """Starts a game process, and exchanges messages with it."""

    def __init__(self) -> None:
        # If we are killed, it must live on for a moment, to kill any engines that have left their process group.
        argv = [sys.executable, "-P", "-m", "thetatune_worker.games.process"]
        self._child = ChildProcess(argv, stdin=subprocess.PIPE, dies_with_parent=False)
        assert self._child.popen.stdin and self._child.popen.stdout
        self._input, self._output = self._child.popen.stdin, self._child.popen.stdout
        self._config: GameConfig | RefereeConfig | None = None
        self.exiting = False

    def play(self, pair: Pair) -> PairResult | PairError | None:
        """Play a pair in the process. Return None if the process ends first."""
        config = None if pair.setup.game_config is self._config else pair.setup.game_config
        self._config = pair.setup.game_config
        try:
            self._input.write(
                pickle.dumps(PairRequest(config, pair.opening, pair.plus, pair.minus, pair.number, pair.seed))
            )
            self._input.flush()
            reply: PairResult | PairError = pickle.load(self._output)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):  # ValueError: its input was closed meanwhile
            return None
        return reply

    def ask_to_exit(self) -> None:
        """Tell the process to end its engines and exit."""
        self.exiting = True
        with suppress(OSError):
            self._input.close()

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self.ask_to_exit()
        with suppress(subprocess.TimeoutExpired):
            self._child.popen.wait(_EXIT_SECONDS)
        self.kill()
        self._output.close()


@dataclass(eq=False)
class _Slot:
    """One thread and its game process, which play one pair at a time."""

    process: _ProcessHandle | None = None
    pair: Pair | None = None  # the pair in play; None once it has been dropped


class GamePool:
    """Plays pairs in the order given, `size` at a time. `deliver` is called on the pool's own threads."""

    def __init__(self, size: int, deliver: Callable[[PlayedPair | FailedPair], object]) -> None:
        self._size = size
        self._deliver = deliver
        self._changed = threading.Condition()
        self._queue: deque[Pair] = deque()
        self._slots: list[_Slot] = []
        self._threads: list[threading.Thread] = []
        self._spare_processes: list[_ProcessHandle] = []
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

    def warm_up(self) -> None:
        """Start a game process before any pair needs it, so that it loads while the caller prepares."""
        with self._changed, suppress(OSError):  # the first pair tries again, and reports the failure
            self._spare_processes.append(_ProcessHandle())

    def submit(self, pairs: Iterable[Pair]) -> None:
        with self._changed:
            self._queue.extend(pairs)
            self._start_threads()

    def resize(self, size: int) -> None:
        """Change how many pairs are played at once. Pairs in play are allowed to finish."""
        with self._changed:
            self._size = size
            self._start_threads()

    def drop(self, unwanted: Callable[[Pair], bool] = lambda _: True, playing: bool = False) -> list[Pair]:
        """Remove and return the unwanted pairs, also those in play if `playing`. Nothing is delivered for them."""
        with self._changed:
            dropped = [pair for pair in self._queue if unwanted(pair)]
            gone = set(dropped)
            self._queue = deque(pair for pair in self._queue if pair not in gone)
            for slot in self._slots:
                if playing and slot.pair is not None and unwanted(slot.pair):
                    dropped.append(slot.pair)
                    slot.pair = None
                    if slot.process is not None:
                        slot.process.ask_to_exit()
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
            if process := slot.process:
                process.kill()
        while self._spare_processes:
            spare = self._spare_processes.pop()
            spare.kill()
            spare.close()

    def _start_threads(self) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        wanted = 0 if self._closed else min(self._size, self.playing + self.waiting)
        while len(self._slots) < wanted:
            self._slots.append(slot := _Slot(self._spare_processes.pop() if self._spare_processes else None))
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
            self._close_process(slot)

    def _take(self, slot: _Slot) -> Pair | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed or len(self._slots) > self._size)
            if self._closed or len(self._slots) > self._size:
                self._slots.remove(slot)
                return None
            slot.pair = self._queue.popleft()
            return slot.pair

    def _play(self, slot: _Slot, pair: Pair) -> PlayedPair | FailedPair:
        if not len(pair.plus) == len(pair.minus) == len(pair.setup.names):
            return FailedPair(pair, f"Pair {pair.number} doesn't have one value for each parameter.")
        kills = failures = 0
        while kills < _ATTEMPTS:
            if slot.process is not None and slot.process.exiting:
                self._close_process(slot)
            try:
                process = slot.process = slot.process or _ProcessHandle()
            except OSError as error:
                return FailedPair(pair, f"A game process can't be started: {error.strerror}. Lower --concurrency.")
            with self._changed:  # either `drop` will see this process, or we see here that it has run
                if slot.pair is not pair:
                    break
            reply = process.play(pair)
            if isinstance(reply, PairResult):
                return PlayedPair(**vars(reply), pair=pair)
            if isinstance(reply, PairError):
                if reply.attempts is None:
                    return FailedPair(pair, reply.message)
                if (failures := failures + 1) >= reply.attempts:
                    text = f"The referee failed {failures} times in a row. {reply.message}"
                    return FailedPair(pair, text, by_referee=True)
                self._deliver(FailedPair(pair, reply.message, by_referee=True, played_again=True))
                continue
            kills += 1
            self._close_process(slot)
            if slot.pair is not pair:
                break
        advice = "Is the machine out of memory, or is something ending its processes?"
        return FailedPair(pair, f"A game process or its engine was killed {_ATTEMPTS} times in one pair. {advice}")

    def _close_process(self, slot: _Slot) -> None:
        if slot.process is not None:
            slot.process.close()
            slot.process = None
