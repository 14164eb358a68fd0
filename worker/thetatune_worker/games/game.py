"""One game between two running engines."""

from dataclasses import dataclass

from thetatune.errors import ThetatuneError
from thetatune.games import FaultReason
from thetatune.variants.base import BadPosition, Ending, GameRecord, Review, Rules, Score, Termination
from thetatune_worker.engine.driver import Engine
from thetatune_worker.engine.process import EngineFault
from thetatune_worker.engine.search import SearchResult
from thetatune_worker.engine.uci import decode
from thetatune_worker.games.adjudication import Adjudicator
from thetatune_worker.games.clock import Clock
from thetatune_worker.games.messages import GameConfig, PlayerConfig
from thetatune_worker.games.tablebase_adjudication import TablebaseAdjudicator

_FORFEITS = {
    FaultReason.CRASH: ("crashes", Termination.ABANDONED),
    FaultReason.HANG: ("hangs", Termination.ABANDONED),
    FaultReason.ILLEGAL_MOVE: ("makes an illegal move", Termination.RULES_INFRACTION),
    FaultReason.TIME: ("loses on time", Termination.TIME_FORFEIT),
}
_MATE_IN_CENTIPAWNS = 10_000  # some engines give a mate as a large score


@dataclass(frozen=True)
class Player:
    config: PlayerConfig
    engine: Engine


@dataclass(frozen=True)
class Game:
    white: Player
    black: Player
    moves: list[bytes]  # in the game's own notation
    search_results: list[SearchResult]
    ending: Ending
    fault: EngineFault | None = None  # what the loser did, if the game was forfeited
    failed_go: bytes = b""  # the search that the loser was given then, or was about to be

    def saved(self, opening: str, config: GameConfig, round_name: str, written: list[str] | None = None) -> str:
        """The game in its variant's file format."""
        reason = f"{self.ending.reason}: it {self.fault}" if self.fault else self.ending.reason
        record = GameRecord(
            event=config.event,
            round=round_name,
            white=self.white.config.label,
            black=self.black.config.label,
            time_control=self.white.config.limit.time_control,
            black_time_control=self.black.config.limit.time_control,
            opening=opening,
            chess960=config.chess960,
            moves=self.moves,
            scores=[result.score for result in self.search_results],
            seconds=[result.seconds for result in self.search_results],
            ending=self.ending._replace(reason=reason),
            written=written,
        )
        return config.variant.format_game(record)


def rules_for(opening: str, config: GameConfig) -> Rules:
    try:
        return config.variant.rules(opening, config.chess960)
    except BadPosition:
        message = f"The opening {opening[:200]!r} is no position of {config.variant.name}. Check the book."
        raise ThetatuneError(message) from None


def play_game(white: Player, black: Player, rules: Rules, config: GameConfig) -> Game:
    if config.pgn:
        rules.write_moves()
    game = _GameInPlay(white, black, rules, config).play()
    white.engine.game_over(game.ending.white_score)
    black.engine.game_over(1 - game.ending.white_score)
    return game


@dataclass(slots=True)
class _Seat:
    engine: Engine
    clock: Clock
    position: bytes  # the command that gives this engine the game so far


class _GameInPlay:
    def __init__(self, white: Player, black: Player, rules: Rules, config: GameConfig) -> None:
        self._players, self._rules, self._config = (white, black), rules, config
        self._variant = config.variant
        self._white, self._black = (_seat(player, rules.fen) for player in self._players)
        self._moves: list[bytes] = []
        self._results: list[SearchResult] = []
        self._first_ply = 2 * rules.move_number + (not rules.white_to_move)
        self._by_white = True  # the side that was last spoken to

    def play(self) -> Game:
        try:
            outcome = self._play_moves()
            if isinstance(outcome, Ending):
                outcome = self._rules.review(final=True) or outcome
        except EngineFault as error:
            fault = error.with_traceback(None)
            if (review := self._rules.review(final=True)) is None:
                return self._forfeit(self._by_white, fault)
            # The engine was asked about a game that had already ended, so it is not to blame.
            outcome = review
            seat = self._white if self._by_white else self._black
            seat.engine.is_broken = fault.reason in (FaultReason.CRASH, FaultReason.HANG)
        if isinstance(outcome, Ending):
            return Game(*self._players, self._moves, self._results, outcome)
        cut_off = self._results[outcome.plies :]
        del self._moves[outcome.plies :], self._results[outcome.plies :]
        if outcome.ending:
            return Game(*self._players, self._moves, self._results, outcome.ending)
        move_number, by_black = divmod(self._first_ply + outcome.plies, 2)
        return self._forfeit(not by_black, _illegal(cut_off[0].move, move_number))

    def _play_moves(self) -> Ending | Review:
        rules, config, white, black, moves = self._rules, self._config, self._white, self._black, self._moves
        adjudicator = Adjudicator(config.thresholds, self._variant)
        scored = config.pgn or config.thresholds.active or rules.defers_checks
        for seat in (white, black):
            self._by_white = seat is white
            seat.engine.new_game(config.hang_seconds)
        rule = config.tablebase_rule
        tables = TablebaseAdjudicator(rule, rules.fen, config.chess960) if rule else None
        ending = rules.ending() or (tables.judge(moves) if tables else None)
        while ending is None:
            self._by_white = rules.white_to_move
            seat = white if self._by_white else black
            engine, clock = seat.engine, seat.clock
            search = clock.search(white.clock, black.clock)
            result = engine.search(seat.position, search, config.hang_seconds, scored, clock.counts_nodes)
            while (move := rules.play(engine.notation.from_engine(result.move))) is None:
                if ending := rules.claim(result.move):
                    return ending
                if result.move not in engine.recent_moves:
                    raise _illegal(result.move, rules.move_number)
                result = engine.next_bestmove(result)
            engine.recent_moves.append(result.move)
            clock.charge(result)
            separator = b" " if moves else b" moves "
            white.position += separator + white.engine.notation.to_engine(move)
            black.position += separator + black.engine.notation.to_engine(move)
            moves.append(move)
            self._results.append(result)
            if rules.defers_checks and (review := rules.review(final=_may_be_mate(result.score))):
                return review
            ending = (
                rules.ending() or (tables.judge(moves) if tables else None) or adjudicator.judge(result.score, rules)
            )
            if ending is None and len(moves) == self._variant.max_plies:
                ending = Ending(0.5, f"Draw by adjudication after {len(moves) // 2} moves", Termination.ADJUDICATION)
        return ending

    def _forfeit(self, by_white: bool, fault: EngineFault) -> Game:
        ending = self._variant.loss(by_white, *_FORFEITS[fault.reason])
        failed_go = (self._white if by_white else self._black).clock.search(self._white.clock, self._black.clock).go
        return Game(*self._players, self._moves, self._results, ending, fault, failed_go)


def _seat(player: Player, fen: str) -> _Seat:
    engine, protocol = player.engine, player.engine.config.protocol
    position = protocol.position + engine.notation.position(fen).encode()
    return _Seat(engine, Clock(player.config.limit, protocol), position)


def _may_be_mate(score: Score | None) -> bool:
    """Some engines never answer in a finished game, so the rules are asked first."""
    return score is None or (abs(score.value) <= 1 if score.mate else abs(score.value) >= _MATE_IN_CENTIPAWNS)


def _illegal(move: bytes, move_number: int) -> EngineFault:
    said = decode(b"bestmove " + move)
    return EngineFault(FaultReason.ILLEGAL_MOVE, f"answered `{said}` at move {move_number}, which is no legal move")
