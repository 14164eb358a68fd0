"""Where pairs are played: two engines that stay alive from one pair to the next."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress

from thetatune.games import FaultReason
from thetatune_worker.engine.driver import Engine
from thetatune_worker.engine.process import EngineFault
from thetatune_worker.games.game import Game, Player, opening_board, play_game, rules_for
from thetatune_worker.games.messages import Forfeit, GameConfig, PairRequest, PairResult
from thetatune_worker.games.pgn import format_game

_SIGNAL_SECONDS = 0.1
_QUIT_SECONDS = 0.2


class Interrupted(Exception):
    """An engine was ended from outside, so its game says nothing about it."""


class PairPlayer:
    def __init__(self) -> None:
        self._engines: dict[int, Engine] = {}  # θ+'s is at seat 0

    def play(self, terms: GameConfig, assignment: PairRequest) -> PairResult:
        """Play both games. Raises ThetatuneError if an engine can't start or the opening is no position."""
        opening = opening_board(assignment.opening, terms)
        scores, forfeits, plies, seconds, pgn = [], [], 0, 0.0, ""
        for plus_is_white in (True, False):
            plus, minus = self._seat(terms, (assignment.plus, assignment.minus), new_values=plus_is_white)
            white, black = (plus, minus) if plus_is_white else (minus, plus)
            started = time.perf_counter()
            with nullcontext() if terms.plus.allowance.timed else _never_preempting():
                game = play_game(white, black, rules_for(opening), terms)
            scores.append(game.ending.white_score if plus_is_white else 1 - game.ending.white_score)
            forfeits.append(self._forfeit(game, game.fault, seat=int(scores[-1])) if game.fault else None)
            if terms.pgn:
                pgn += format_game(game, opening, terms.event, f"{assignment.number}.{len(scores)}")
            plies += len(game.moves)
            seconds += time.perf_counter() - started
        return PairResult((scores[0], scores[1]), (forfeits[0], forfeits[1]), plies, seconds, pgn)

    def clear(self) -> None:
        for seat in list(self._engines):
            self._engines[seat].process.ask_to_quit(_QUIT_SECONDS)
            self._unseat(seat)

    def _seat(
        self, terms: GameConfig, values: tuple[Sequence[float], Sequence[float]], new_values: bool
    ) -> list[Player]:
        """Both engines, running, with their options and values."""
        contestants = (terms.plus, terms.minus)
        for seat, engine in list(self._engines.items()):
            if not engine.process.alive or engine.configuration != contestants[seat].engine:
                self._unseat(seat)
        vacant = [seat for seat in (0, 1) if seat not in self._engines]
        try:
            for seat in vacant:
                self._engines[seat] = Engine(contestants[seat].engine)
            for seat in vacant:
                self._engines[seat].await_start()
        except Exception:
            interrupted = any(engine.process.stopped_from_outside for engine in self._engines.values())
            self.clear()
            if interrupted:
                raise Interrupted from None
            raise
        for seat in (0, 1) if new_values else vacant:
            self._engines[seat].set_values(values[seat])
        return [Player(contestants[seat], self._engines[seat]) for seat in (0, 1)]

    def _forfeit(self, game: Game, fault: EngineFault, seat: int) -> Forfeit:
        process = self._engines[seat].process
        if process.stopped_from_outside:
            raise Interrupted
        if fault.reason is FaultReason.CRASH:
            # A scheduler signals every process of a job in turn. If that ended the engine, ours is about to come.
            time.sleep(_SIGNAL_SECONDS)
        stderr = process.stderr_lines()
        # An engine that has answered is idle and can play on.
        if fault.reason in (FaultReason.CRASH, FaultReason.HANG):
            self._unseat(seat)
        loser = game.black if game.ending.white_score else game.white
        lines = [f"{loser.contestant.label} {fault}.", *(["The end of its stderr:", *stderr] if stderr else [])]
        return Forfeit(fault.reason, "\n".join(lines))

    def _unseat(self, seat: int) -> None:
        self._engines.pop(seat).process.kill()


@contextmanager
def _never_preempting() -> Iterator[None]:
    """On a busy core, let the engine finish its search before we read, instead of taking turns line by line.

    Not for games on the clock, which must be read at once, nor while starting engines, which would inherit it.
    """
    with ExitStack() as restore:
        if sys.platform == "linux":
            with suppress(OSError):
                if os.sched_getscheduler(0) == os.SCHED_OTHER:  # any other policy is the user's choice
                    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                    restore.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield
