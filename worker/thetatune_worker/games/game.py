"""One game between two running engines."""

from dataclasses import dataclass

import chess

from thetatune.errors import ThetatuneError
from thetatune.games import FaultReason
from thetatune.variants import board_class
from thetatune_worker.engine.driver import Engine
from thetatune_worker.engine.process import EngineFault
from thetatune_worker.engine.search import Answer
from thetatune_worker.engine.uci import decode
from thetatune_worker.games.adjudication import Adjudicator
from thetatune_worker.games.clock import Clock
from thetatune_worker.games.messages import EngineConfig, GameConfig
from thetatune_worker.rules.base import Ending, Rules, Termination
from thetatune_worker.rules.chess_rules import ChessRules
from thetatune_worker.rules.variant_rules import VariantRules

_MOST_PLIES = 1500  # crazyhouse has no fifty-move rule, and engines read a `position` into a fixed buffer
_TOO_LONG = Ending(0.5, f"Draw by adjudication after {_MOST_PLIES // 2} moves", Termination.ADJUDICATION)
_FORFEITS = {
    FaultReason.CRASH: ("crashes", Termination.ABANDONED),
    FaultReason.HANG: ("hangs", Termination.ABANDONED),
    FaultReason.ILLEGAL_MOVE: ("makes an illegal move", Termination.RULES_INFRACTION),
    FaultReason.TIME: ("loses on time", Termination.TIME_FORFEIT),
}


@dataclass(frozen=True)
class Player:
    contestant: EngineConfig
    engine: Engine


@dataclass(frozen=True)
class Game:
    white: Player
    black: Player
    moves: list[bytes]
    answers: list[Answer]
    ending: Ending
    fault: EngineFault | None = None  # the loser's


def opening_board(fen: str, terms: GameConfig) -> chess.Board:
    try:
        board = board_class(terms.variant)(fen, chess960=terms.chess960)
    except ValueError:
        board = None
    # Composed openings, with nine pawns or castling rights that are already lost, can still be played.
    unplayable = (
        chess.STATUS_EMPTY
        | chess.STATUS_NO_WHITE_KING
        | chess.STATUS_NO_BLACK_KING
        | chess.STATUS_TOO_MANY_KINGS
        | chess.STATUS_PAWNS_ON_BACKRANK
        | chess.STATUS_OPPOSITE_CHECK
        | chess.STATUS_INVALID_EP_SQUARE
    )
    if board is None or board.status() & unplayable:
        raise ThetatuneError(f"The opening {fen[:200]!r} is no position of {terms.variant}. Check the book.")
    return board


def rules_for(opening: chess.Board) -> Rules:
    if type(opening) is chess.Board and not opening.chess960:
        return ChessRules(opening)
    return VariantRules(opening.copy())


def play_game(white: Player, black: Player, rules: Rules, terms: GameConfig) -> Game:
    moves: list[bytes] = []
    answers: list[Answer] = []
    white_clock, black_clock = Clock(white.contestant.allowance), Clock(black.contestant.allowance)
    adjudicator = Adjudicator(terms.thresholds)
    scored = terms.pgn or terms.thresholds.active
    position = b"position fen " + rules.fen.encode()
    try:
        for by_white in (True, False):
            (white if by_white else black).engine.new_game(terms.hang_seconds)
        ending = rules.ending()
        while ending is None:
            by_white, move_number = rules.white_to_move, rules.move_number
            engine, clock = (white.engine, white_clock) if by_white else (black.engine, black_clock)
            search = clock.search(white_clock, black_clock)
            answer = engine.search(position, search, terms.hang_seconds, scored, clock.counts_nodes)
            while (move := rules.play(answer.move)) is None:
                if answer.move not in engine.played:
                    raise _illegal(answer.move, move_number)
                answer = engine.second_answer(answer)
            engine.played.append(answer.move)
            clock.charge(answer)
            position += b" " + move if moves else b" moves " + move
            moves.append(move)
            answers.append(answer)
            ending = rules.ending() or adjudicator.judge(answer.score, by_white, move_number)
            if ending is None and len(moves) == _MOST_PLIES:
                ending = _TOO_LONG
    except EngineFault as fault:
        deed, termination = _FORFEITS[fault.reason]
        ending = Ending(float(not by_white), f"{'White' if by_white else 'Black'} {deed}", termination)
        return Game(white, black, moves, answers, ending, fault.with_traceback(None))
    return Game(white, black, moves, answers, ending)


def _illegal(move: bytes, move_number: int) -> EngineFault:
    said = decode(b"bestmove " + move)
    return EngineFault(FaultReason.ILLEGAL_MOVE, f"answered `{said}` at move {move_number}, which is no legal move")
