"""Shogi, by the rules of rsshogi. Positions are SFEN, moves are USI's, and games are saved as CSA."""

import re
from hashlib import shake_128
from itertools import count
from typing import TYPE_CHECKING

from thetatune.errors import ThetatuneError
from thetatune.variants.base import (
    Ask,
    BadGame,
    Ending,
    GameRecord,
    Notation,
    Rules,
    Termination,
    Variant,
    not_a_position,
    split_opening,
    whole_games,
)
from thetatune.variants.sfen import as_fen, as_sfen, each_piece

if TYPE_CHECKING:
    from rsshogi.core import Board

_BOOK_POSITIONS = 4000
_BOOK_PLIES = 6
_RANK = r"(?:\+?[A-Za-z]|[1-9]){1,9}"
_HANDS = r"(?:-|(?:[0-9]{0,2}[A-Za-z]){1,38})"
_SFEN = re.compile(rf"(?P<position>(?:{_RANK}/){{8}}{_RANK} [bw] {_HANDS})(?: (?P<ply>[0-9]{{1,4}}))?")
_MOVE = re.compile(rb"[1-9][a-i][1-9][a-i]\+?|[PLNSGBR]\*[1-9][a-i]")
_UCI_MOVE = re.compile(rb"[a-i][1-9][a-i][1-9]\+?|[PLNSGBR]@[a-i][1-9]")
# USI's file 9 is UCI's a, and its rank i is UCI's 1, so one table turns each notation into the other.
_OTHER_NOTATION = bytes.maketrans(b"987654321abcdefghi*@", b"abcdefghi987654321@*")
_REPETITION = Ending(0.5, "Draw by fourfold repetition")
_MATES, _RESIGNS, _DECLARES, _CHECKS_FOR_EVER = "mates", "resigns", "declares a win", "loses by perpetual check"
_CSA_PIECES = {"P": "FU", "L": "KY", "N": "KE", "S": "GI", "G": "KI", "B": "KA", "R": "HI", "K": "OU"}
_CSA_PIECES |= {"+P": "TO", "+L": "NY", "+N": "NK", "+S": "NG", "+B": "UM", "+R": "RY"}
_CSA_GAME = re.compile(
    r"/\nV2\.2\nN\+[^,\n]*\nN-[^,\n]*\n\$EVENT:[^,\n]*\n(?P<board>(?:P[1-9][ *+\-A-Z]{27}\n){9})"
    r"(?:P[+-](?:00[A-Z]{2})+\n){0,2}(?P<turn>[+-])\n"
    r"(?P<moves>(?:[+-][0-9]{4}[A-Z]{2}\nT[0-9]+\n(?:'[^,\n]*\n){0,2})*+)%(?P<ending>[A-Z_+\-]+)\n'[^,\n]*\n"
)
_SENTES_SCORE = {"SENNICHITE": 0.5, "HIKIWAKE": 0.5, "+ILLEGAL_ACTION": 0.0, "-ILLEGAL_ACTION": 1.0}
_SCORE_OF_SIDE_TO_MOVE = {"TORYO": 0.0, "TIME_UP": 0.0, "ILLEGAL_MOVE": 0.0, "KACHI": 1.0}


class Shogi(Variant):
    family = "shogi"
    names = ("shogi",)
    library = "rsshogi"
    protocols = ("usi", "uci")
    sides = ("Sente", "Gote")
    file_suffix = ".csa"
    has_own_engines = True
    max_plies = 320
    # Captured pieces change sides, so scores swing widely, and a level score foretells no draw.
    adjudication = {"resign_score": 2000, "draw_moves": 0}

    def validate(self) -> None:
        if self.quiet_plies:
            raise ThetatuneError("Shogi has no limit on plies without a capture. Leave --quiet-plies out.")

    def notation(self, protocol: str, engine: str = "", ask: Ask | None = None) -> Notation:
        if protocol == "uci":
            return _UciNotation()
        return _UsiNotation(b"@" if engine.startswith("Sjaak") else b"*")  # it takes a drop only as in chess variants

    def rules(self, opening: str, chess960: bool = False) -> Rules:
        return ShogiRules(self, _board(opening))

    def read_opening(self, line: str) -> str:
        """Takes Fairy-Stockfish's FEN and moves too."""
        position, moves = split_opening(line)
        board = _board(as_sfen(position) or None)
        for number, move in enumerate(moves, start=1):
            if not _play(board, _UciNotation().from_engine(move.encode())):
                raise not_a_position(move, f"is no legal move, at ply {number}")
        if board.is_mated():
            raise not_a_position(line, "is a game that is already over")
        return board.to_sfen()

    def generate_openings(self, chess960: bool = False) -> list[str]:
        """A hash chooses a few quiet moves, after which there is no check and nothing to capture."""
        start = _board(None)
        found: dict[str, None] = {}
        for attempt in count():
            board = start.copy()
            for choice in shake_128(b"book:shogi:%d" % attempt).digest(_BOOK_PLIES):
                moves = sorted(move.to_usi() for move in board.legal_moves())
                board.apply_usi(moves[choice % len(moves)])
            quiet = all(board.is_square_empty(move.to_sq) for move in board.legal_moves())
            if quiet and not board.is_in_check() and " - " in (sfen := board.to_sfen()):
                found[sfen] = None
                if len(found) == _BOOK_POSITIONS:
                    break
        return list(found)

    def format_game(self, record: GameRecord) -> str:
        """CSA 2.2. A line with a slash stands between two games."""
        board = _board(record.opening)
        names = {"N+": record.white, "N-": record.black, "$EVENT:": f"{record.event} {record.round}"}
        lines = ["/", "V2.2", *(key + _csa_text(name) for key, name in names.items()), *_csa_position(board.to_sfen())]
        played = list(zip(record.moves, record.scores, record.seconds, strict=True))
        if record.ending.termination is Termination.ADJUDICATION and record.ending.white_score != 0.5:
            del played[-1:]  # the loser's own move: in CSA, it is the side to move that resigns
        for move, score, seconds in played:
            sign = 1 if board.turn.is_black() else -1
            lines += [str(board.push_usi(move.decode()).to_csa()), f"T{int(seconds)}"]
            if score:  # floodgate's comment, from Sente's side
                lines += [f"'** {sign * max(-100_000, min(score.centipawns, 100_000))}", f"'depth {score.depth}"]
        return "\n".join([*lines, _csa_ending(record.ending), f"'{_csa_text(record.ending.reason)}\n"])

    def saved_results(self, text: str, opening: str) -> list[float]:
        placement, turn = opening.split()[:2]
        start, scores = _csa_position(f"{placement} {turn} - 1"), []
        for game in whole_games(_CSA_GAME, text):
            if [*game["board"].splitlines(), game["turn"]] != start:
                raise BadGame("they have another opening")
            if (score := _SCORE_OF_SIDE_TO_MOVE.get(game["ending"])) is not None:
                sente_to_move = (turn == "b") == (game["moves"].count("\nT") % 2 == 0)
                scores.append(score if sente_to_move else 1 - score)
            elif game["ending"] in _SENTES_SCORE:
                scores.append(_SENTES_SCORE[game["ending"]])
            else:
                raise BadGame("they have no result")
        return scores


class ShogiRules(Rules):
    def __init__(self, variant: Shogi, board: "Board") -> None:
        self._variant, self._board = variant, board
        self.fen = board.to_sfen()
        self.halfmove_clock = 1  # shogi has no such count, and no move starts a count of level scores again
        self._checks: list[bool] = []  # for each position so far, whether the side to move was in check
        self._seen: dict[int, list[int]] = {}  # the plies at which each position stood
        self._note_position()

    def play(self, move: bytes) -> bytes | None:
        if not _play(self._board, move):
            return None
        self._note_position()
        return move

    def ending(self) -> Ending | None:
        if self._board.is_mated():
            return self._variant.win(not self.white_to_move, _MATES)
        if len(self._occurrences) < 4:
            return None
        since = self._checks[self._occurrences[0] + 1 :]
        for white, checks in ((self.white_to_move, since[::2]), (not self.white_to_move, since[1::2])):
            if all(checks):
                return self._variant.loss(white, _CHECKS_FOR_EVER)
        return _REPETITION

    def claim(self, word: bytes) -> Ending | None:
        if word == b"win" and self._may_declare():
            return self._variant.win(self.white_to_move, _DECLARES)
        return self._variant.loss(self.white_to_move, _RESIGNS) if word == b"resign" else None

    def _may_declare(self) -> bool:
        """The CSA's 27-point rule for an entering king. rsshogi has it, but its Python API can't turn it on."""
        placement, _, hands, _ = self._board.to_sfen().split()
        ranks, is_own = placement.split("/"), str.isupper if self.white_to_move else str.islower
        camp = "".join(filter(is_own, "".join(ranks[:3] if self.white_to_move else ranks[-3:]))).upper()
        if "K" not in camp or len(camp) < 11 or self._board.is_in_check():
            return False
        pieces = camp.replace("K", "") + "".join(filter(is_own, each_piece(hands))).upper()
        return sum(5 if piece in "RB" else 1 for piece in pieces) >= (28 if self.white_to_move else 27)

    def _note_position(self) -> None:
        board = self._board
        self.white_to_move = board.turn.is_black()
        self.move_number = (board.game_ply + 1) // 2
        self._occurrences = self._seen.setdefault(board.zobrist_hash(), [])
        self._occurrences.append(len(self._checks))
        self._checks.append(board.is_in_check())


class _UsiNotation(Notation):
    def __init__(self, drop: bytes) -> None:
        self._drop = drop

    def to_engine(self, move: bytes) -> bytes:
        return move.replace(b"*", self._drop)

    def from_engine(self, move: bytes) -> bytes:
        return move.replace(self._drop, b"*")


class _UciNotation(Notation):
    """Fairy-Stockfish's: squares as in chess, Sente as White, and the pieces in hand in brackets."""

    def position(self, fen: str) -> str:
        return as_fen(fen)

    def to_engine(self, move: bytes) -> bytes:
        return move.translate(_OTHER_NOTATION)

    def from_engine(self, move: bytes) -> bytes:
        return move.translate(_OTHER_NOTATION) if _UCI_MOVE.fullmatch(move) else move


def _board(sfen: str | None) -> "Board":
    from rsshogi.core import Board

    if sfen is None:
        return Board()
    if not (found := _SFEN.fullmatch(sfen)):
        raise not_a_position(sfen, "is not an SFEN")
    try:
        board = Board(f"{found['position']} {int(found['ply'] or 1) or 1}")
    except ValueError as error:
        raise not_a_position(sfen, f"is not an SFEN: {error}") from None
    if issues := board.validate_all().issues:
        raise not_a_position(sfen, f"can't arise in a game ({issues[0].kind.lower().replace('_', ' ')})")
    placement, turn, hands, ply = board.to_sfen().split()
    if Board(f"{placement} {'w' if turn == 'b' else 'b'} {hands} {ply}").is_in_check():
        raise not_a_position(sfen, "has the side that is not to move in check")
    return board


def _play(board: "Board", text: bytes) -> bool:
    from rsshogi.core import Move

    if not _MOVE.fullmatch(text) or text[:2] == text[2:4]:
        return False
    if not board.is_legal_move(move := Move.from_usi(text.decode())):
        return False
    board.apply_move(move)
    return True


def _csa_position(sfen: str) -> list[str]:
    """rsshogi's own version puts the spaces of an empty square where other readers don't expect them."""

    def square(found: re.Match[str]) -> str:
        piece = found[0]
        return " * " * int(piece) if piece.isdigit() else "+-"[piece.islower()] + _CSA_PIECES[piece.upper()]

    placement, turn, hands, _ = sfen.split()
    lines = [f"P{rank}" + re.sub(r"\+?.", square, row) for rank, row in enumerate(placement.split("/"), start=1)]
    for sign, owns in (("+", str.isupper), ("-", str.islower)):
        if held := [f"00{_CSA_PIECES[piece.upper()]}" for piece in each_piece(hands) if owns(piece)]:
            lines.append(f"P{sign}{''.join(held)}")
    return [*lines, "+" if turn == "b" else "-"]


def _csa_ending(ending: Ending) -> str:
    if ending.white_score == 0.5:
        return "%SENNICHITE" if ending == _REPETITION else "%HIKIWAKE"
    if ending.termination is Termination.TIME_FORFEIT:
        return "%TIME_UP"
    if ending.termination is Termination.RULES_INFRACTION:
        return "%ILLEGAL_MOVE"
    if ending.termination is Termination.ABANDONED or ending.reason.endswith(_CHECKS_FOR_EVER):
        return f"%{'-' if ending.white_score else '+'}ILLEGAL_ACTION"
    return "%KACHI" if ending.reason.endswith(_DECLARES) else "%TORYO"


def _csa_text(text: str) -> str:
    """A comma would begin another statement."""
    return " ".join(text.replace(",", ";").split())
