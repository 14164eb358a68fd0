"""One game between two running engines."""

from dataclasses import dataclass

import chess

from thetatune.errors import ThetatuneError
from thetatune.games import FaultReason
from thetatune.variants import board_class
from thetatune_worker.engine.driver import Engine
from thetatune_worker.engine.process import EngineFault
from thetatune_worker.engine.search import SearchResult
from thetatune_worker.engine.uci import decode
from thetatune_worker.games.adjudication import Adjudicator
from thetatune_worker.games.clock import Clock
from thetatune_worker.games.messages import GameConfig, PlayerConfig
from thetatune_worker.rules.base import Ending, Rules, Termination
from thetatune_worker.rules.chess_rules import ChessRules
from thetatune_worker.rules.variant_rules import VariantRules

_MAX_PLIES = 1500  # crazyhouse has no fifty-move rule, and engines read a `position` into a fixed buffer
_TOO_LONG = Ending(0.5, f"Draw by adjudication after {_MAX_PLIES // 2} moves", Termination.ADJUDICATION)
_FORFEITS = {
    FaultReason.CRASH: ("crashes", Termination.ABANDONED),
    FaultReason.HANG: ("hangs", Termination.ABANDONED),
    FaultReason.ILLEGAL_MOVE: ("makes an illegal move", Termination.RULES_INFRACTION),
    FaultReason.TIME: ("loses on time", Termination.TIME_FORFEIT),
}

# Other flaws of a composed opening, such as nine pawns or impossible castling rights, don't prevent a game.
_UNPLAYABLE = (
    chess.Status.TOO_MANY_KINGS
    | chess.Status.PAWNS_ON_BACKRANK
    | chess.Status.OPPOSITE_CHECK
    | chess.Status.INVALID_EP_SQUARE
    | chess.Board(None).status()  # no pieces, or a missing king: python-chess 1 and 2 name these flags differently
)


@dataclass(frozen=True)
class Player:
    config: PlayerConfig
    engine: Engine


@dataclass(frozen=True)
class Game:
    white: Player
    black: Player
    moves: list[bytes]
    search_results: list[SearchResult]
    ending: Ending
    fault: EngineFault | None = None  # what the loser did, if the game was forfeited
    failed_go: bytes = b""  # the search that the loser was given then, or was about to be


def opening_board(fen: str, config: GameConfig) -> chess.Board:
    try:
        board = board_class(config.variant)(fen, chess960=config.chess960)
    except ValueError:
        board = None
    if board is None or board.status() & _UNPLAYABLE:
        raise ThetatuneError(f"The opening {fen[:200]!r} is no position of {config.variant}. Check the book.")
    return board


def rules_for(opening: chess.Board) -> Rules:
    if type(opening) is chess.Board and not opening.chess960:
        return ChessRules(opening)
    return VariantRules(opening.copy())


def play_game(white: Player, black: Player, rules: Rules, config: GameConfig) -> Game:
    moves: list[bytes] = []
    search_results: list[SearchResult] = []
    white_clock, black_clock = Clock(white.config.limit), Clock(black.config.limit)
    adjudicator = Adjudicator(config.thresholds)
    scored = config.pgn or config.thresholds.active
    position = b"position fen " + rules.fen.encode()
    try:
        for by_white in (True, False):
            (white if by_white else black).engine.new_game(config.hang_seconds)
        ending = rules.ending()
        while ending is None:
            by_white, move_number = rules.white_to_move, rules.move_number
            engine, clock = (white.engine, white_clock) if by_white else (black.engine, black_clock)
            search = clock.search(white_clock, black_clock)
            result = engine.search(position, search, config.hang_seconds, scored, clock.counts_nodes)
            while (move := rules.play(result.move)) is None:
                if result.move not in engine.recent_moves:
                    raise _illegal(result.move, move_number)
                result = engine.next_bestmove(result)
            engine.recent_moves.append(result.move)
            clock.charge(result)
            position += b" " + move if moves else b" moves " + move
            moves.append(move)
            search_results.append(result)
            ending = rules.ending() or adjudicator.judge(result.score, rules)
            if ending is None and len(moves) == _MAX_PLIES:
                ending = _TOO_LONG
    except EngineFault as fault:
        summary, termination = _FORFEITS[fault.reason]
        ending = Ending(float(not by_white), f"{'White' if by_white else 'Black'} {summary}", termination)
        failed_go = (white_clock if by_white else black_clock).search(white_clock, black_clock).go
        return Game(white, black, moves, search_results, ending, fault.with_traceback(None), failed_go)
    return Game(white, black, moves, search_results, ending)


def _illegal(move: bytes, move_number: int) -> EngineFault:
    said = decode(b"bestmove " + move)
    return EngineFault(FaultReason.ILLEGAL_MOVE, f"answered `{said}` at move {move_number}, which is no legal move")
