"""Plays pairs on two engines that stay alive from one pair to the next."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from hashlib import blake2b

from thetatune.errors import ThetatuneError
from thetatune.games import FaultReason
from thetatune_worker.engine.driver import Engine
from thetatune_worker.engine.process import EngineFault
from thetatune_worker.games.game import Game, Player, play_game, rules_for
from thetatune_worker.games.messages import Forfeit, GameConfig, PairRequest, PairResult
from thetatune_worker.system.suspension import SuspensionWatch

_SIGNAL_SECONDS = 0.1
_QUIT_SECONDS = 0.2
_FREQUENT_SUSPENSIONS = 3  # in one pair: a machine that stalls this often must still finish it
_MAX_SUSPENSIONS = 10


class Interrupted(Exception):
    """A signal from outside ended an engine, so the game doesn't count."""


class _Suspended(Exception):
    """The machine was suspended, so the pair must be played again."""


class PairPlayer:
    def __init__(self) -> None:
        self._engines: dict[int, Engine] = {}  # by side: 0 plays θ+, and 1 plays θ−

    def play(self, config: GameConfig, request: PairRequest) -> PairResult:
        """Play both games. Raises `ThetatuneError` if an engine can't start or the opening is invalid."""
        with SuspensionWatch() as watch:
            for suspensions in range(_MAX_SUSPENSIONS):
                try:
                    return self._play_once(config, request, watch, suspensions)
                except _Suspended:
                    self.stop_engines()  # one may still be searching
        advice = "Is it out of memory, or is something pausing its processes?"
        raise ThetatuneError(f"This machine stood still {_MAX_SUSPENSIONS} times in one pair. {advice}")

    def stop_engines(self) -> None:
        for side in list(self._engines):
            self._engines[side].process.ask_to_quit(_QUIT_SECONDS)
            self._kill_engine(side)

    def _play_once(
        self, config: GameConfig, request: PairRequest, watch: SuspensionWatch, suspensions: int
    ) -> PairResult:
        timed = config.plus.limit.timed
        scores, forfeits, plies, seconds, pgn = [], [], 0, 0.0, ""
        played: list[bytes] = []
        for plus_is_white in (True, False):
            rules = rules_for(request.opening, config)
            try:
                plus, minus = self._ready_players(config, (request.plus, request.minus), new_values=plus_is_white)
            except ThetatuneError:
                if watch.was_suspended():  # which may have used up the engine's time to start
                    raise _Suspended from None
                raise
            white, black = (plus, minus) if plus_is_white else (minus, plus)
            started = time.perf_counter()
            with nullcontext() if timed else _batch_scheduling():
                game = play_game(white, black, rules, config)
            if (suspended := watch.was_suspended()) and _spoilt_by_suspension(game, timed, suspensions):
                raise _Suspended
            scores.append(game.ending.white_score if plus_is_white else 1 - game.ending.white_score)
            forfeits.append(self._forfeit(game, game.fault, side=int(scores[-1])) if game.fault else None)
            if suspended:  # or the suspension would pass for an engine's slowest move, which sets how long it may hang
                self.stop_engines()
            if config.pgn:
                pgn += game.saved(request.opening, config, f"{request.number}.{len(scores)}", rules.written)
            played.append(b" ".join(game.moves) + b"\n")
            plies += len(game.moves)
            seconds += time.perf_counter() - started
        if config.plus.engine.choices:  # the same two sides may meet again the other way round, which is a repeat too
            played.sort()
        digest = blake2b(b"".join(played), digest_size=8)
        return PairResult(
            (scores[0], scores[1]), (forfeits[0], forfeits[1]), plies, seconds, pgn, digest.hexdigest(), suspensions
        )

    def _ready_players(
        self, config: GameConfig, values: tuple[Sequence[float], Sequence[float]], new_values: bool
    ) -> list[Player]:
        """Start or restart the engines as needed, and send them their options and values."""
        configs = (config.plus, config.minus)
        for side, engine in list(self._engines.items()):
            if engine.is_broken or not engine.process.alive or engine.config != configs[side].engine:
                self._kill_engine(side)
        missing = [side for side in (0, 1) if side not in self._engines]
        try:
            for side in missing:
                self._engines[side] = Engine(configs[side].engine)
            for side in missing:
                self._engines[side].await_start()
        except Exception:
            interrupted = any(engine.process.stopped_from_outside for engine in self._engines.values())
            self.stop_engines()
            if interrupted:
                raise Interrupted from None
            raise
        for side in (0, 1) if new_values else missing:
            self._engines[side].set_values(values[side])
        return [Player(configs[side], self._engines[side]) for side in (0, 1)]

    def _forfeit(self, game: Game, fault: EngineFault, side: int) -> Forfeit:
        process = self._engines[side].process
        if process.stopped_from_outside:
            raise Interrupted
        if fault.reason is FaultReason.CRASH:
            # A scheduler signals each process of a job in turn. If that ended the engine, wait for our own signal.
            time.sleep(_SIGNAL_SECONDS)
        said = {"stderr": process.stderr_lines()}
        if fault.reason is FaultReason.CRASH:
            said["stdout"] = process.stdout_lines()
        # After any other fault the engine has answered, so it is idle and can play on.
        if fault.reason in (FaultReason.CRASH, FaultReason.HANG):
            self._kill_engine(side)
        loser = game.black if game.ending.white_score else game.white
        output = "\n".join(line for last in said.values() for line in last)
        hint = "" if fault.reason is FaultReason.TIME else loser.config.engine.command.sandbox_hint(output)
        lines = [f"{loser.config.label} {fault}.{hint}"]
        lines += [line for stream, last in said.items() if last for line in (f"The end of its {stream}:", *last)]
        moves = [loser.engine.notation.to_engine(move) for move in game.moves]
        return Forfeit(fault.reason, "\n".join(lines), "minus" if side else "plus", moves, game.failed_go)

    def _kill_engine(self, side: int) -> None:
        self._engines.pop(side).process.kill()


def _spoilt_by_suspension(game: Game, timed: bool, earlier_suspensions: int) -> bool:
    """A timed game is spoilt even without a fault, since one side's clock paid for the suspension."""
    if game.fault and game.fault.reason in (FaultReason.TIME, FaultReason.HANG):
        return True
    return timed and earlier_suspensions < _FREQUENT_SUSPENSIONS


@contextmanager
def _batch_scheduling() -> Iterator[None]:
    """Switch to SCHED_BATCH, so that on a busy core each line from the engine doesn't preempt its search.

    Don't use it for timed games, whose moves must be read at once, or while starting engines, which would inherit it.
    """
    with ExitStack() as restore:
        if sys.platform == "linux":
            with suppress(OSError):
                if os.sched_getscheduler(0) == os.SCHED_OTHER:  # any other policy is the user's choice
                    os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                    restore.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield
