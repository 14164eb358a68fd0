"""Check a book's positions as they are read, and keep them."""

import re
from hashlib import blake2b
from itertools import compress

import chess

from thetatune.errors import ThetatuneError
from thetatune.formats.books.book import Positions
from thetatune.formats.books.bulk_check import surely_playable
from thetatune.formats.books.castling import Castling, castling_of
from thetatune.formats.books.validity import why_impossible
from thetatune.formats.quoting import quoted
from thetatune.variants.base import BadPosition
from thetatune.variants.chess import BOARDS, has_castling

MAX_POSITIONS = 10_000_000
MAX_PROBLEMS = 10

_BATCH = 8192
_FIFTY_MOVES = 100
_COUNTERS = re.compile(r" [0-9]+ [0-9]+(?= |$)")


class GameOver(BadPosition):
    """The position is possible, but has no game left to play."""


def legal_board(fen: str, variant: str) -> chess.Board:
    """The board for a FEN, even if its game is over. Raises BadPosition if the position is impossible."""
    try:
        if not fen.isascii():
            raise ValueError("a character that no FEN has")
        board = BOARDS[variant](fen, chess960=True)
    except ValueError as error:
        reason = quoted(str(error).partition(":")[0].removesuffix(" in fen"))[1:-1]
        hint = " If the book is for a variant, name it." if variant == "chess" and set(fen) & set("[+") else ""
        raise BadPosition(f"{quoted(fen)} is not a position: {reason}. Mend or remove it.{hint}") from None
    if not has_castling(variant):
        board.castling_rights = chess.BB_EMPTY  # books made for standard chess still list castling rights
    rights = fen.split()[2]
    _drop_queenside_rights_without_a_rook(board, rights)
    castling = castling_of(board.board_fen(), rights) if board.castling_rights else Castling.STANDARD
    if problem := why_impossible(board, castling is not Castling.IMPOSSIBLE):
        raise BadPosition(f"{quoted(fen)} {problem}. Mend or remove it.")
    board.chess960 = castling is not Castling.STANDARD
    return board


def _drop_queenside_rights_without_a_rook(board: chess.Board, rights: str) -> None:
    """python-chess 1.11 drops such a right as it reads a FEN, and 2.0 keeps it. Books must read alike on both."""
    for letter, color, rank in (("Q", chess.WHITE, chess.BB_RANK_1), ("q", chess.BLACK, chess.BB_RANK_8)):
        if (
            letter in rights
            and board.pieces_mask(chess.KING, color)
            and not board.pieces_mask(chess.ROOK, color) & rank
        ):
            board.castling_rights &= ~(chess.BB_FILE_A & rank)


def playable_fen(fen: str, variant: str) -> str:
    """The FEN in normal form. Raises BadPosition if the position is impossible or its game is over."""
    board = legal_board(fen, variant)
    outcome = board.outcome()
    if outcome or board.halfmove_clock >= _FIFTY_MOVES:
        ending = (outcome.termination if outcome else chess.Termination.FIFTY_MOVES).name.lower().replace("_", " ")
        raise GameOver(f"the game at {quoted(fen)} is already over ({ending}). Remove it.")
    fields = board.fen(en_passant="fen").split()
    if board.castling_rights:
        fields[2] = fen.split()[2]  # in the book's own notation
    return " ".join(fields)


class PositionCollector:
    """Checks a book's positions in batches, and collects the good ones and the problems."""

    def __init__(self, source: str, variant: str) -> None:
        self.variant = variant
        self.is_chess960 = False
        self.is_selection = False  # whether repeated positions and finished games are left out
        self.advice = ""  # follows the problems, if a game is already over
        self.warnings: list[str] = []
        self._seen: set[bytes] = set()
        self._repeats = self._finished = 0
        self._source = source
        self._positions = Positions()
        self._problems: list[tuple[int, str]] = []
        self._lines: list[int] = []
        self._fens: list[str] = []
        self._perhaps_chess960 = 0
        self._first_perhaps_chess960 = (0, "")

    def add(self, line: int, fen: str) -> None:
        if self.is_selection:
            position = blake2b(_COUNTERS.sub("", fen).encode(errors="replace"), digest_size=12).digest()
            if position in self._seen:
                self._repeats += 1
                return
            self._seen.add(position)
        self._lines.append(line)
        self._fens.append(fen)
        if len(self._fens) == _BATCH:
            self._check_batch()
            self._stop_if_too_many_problems()

    def add_checked(self, position: str) -> None:
        """Keep a position that its own game has checked."""
        self._keep([position])

    def refuse(self, line: int, message: str) -> None:
        self._problems.append((line, message))
        self._stop_if_too_many_problems()

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self._source}: {message}")

    def finish(self) -> Positions:
        self._check_batch()
        if 2 * self._perhaps_chess960 > len(self._positions):
            self.is_chess960 = True
        if self._perhaps_chess960 and not self.is_chess960:
            line, fen = self._first_perhaps_chess960
            fix = "Remove the right or, for Chess960, write it as the rook's file, such as HAha."
            self._problems.append((line, f"{quoted(fen)} has a castling right whose king or rook has moved. {fix}"))
        if self._problems:
            raise self._error()
        if self._finished and not self._positions:
            raise ThetatuneError(f"{self._source}: every game is over before the cut. Give fewer plies.")
        if not self._positions:
            raise ThetatuneError(f"{self._source}: has no positions. Give EPD, a position to a line, or PGN.")
        counts = {"repeat an earlier opening": self._repeats, "are over by then": self._finished}
        if left_out := [f"{reason} ({count:,})" for reason, count in counts.items() if count]:
            self.warn(f"the cut keeps {len(self._positions):,}, and leaves out games that {' or '.join(left_out)}.")
        return self._positions

    def _check_batch(self) -> None:
        lines, fens = self._lines, self._fens
        self._lines, self._fens = [], []
        passed = surely_playable(fens).tolist() if fens and self.variant == "chess" else [False] * len(fens)
        for at, fen in enumerate(fens):
            castling = _castling(fen) if passed[at] else Castling.IMPOSSIBLE
            if castling is Castling.IMPOSSIBLE:
                try:
                    fens[at] = playable_fen(fen, self.variant)
                except BadPosition as error:
                    self._finished += isinstance(error, GameOver)
                    if not (self.is_selection and isinstance(error, GameOver)):
                        self._problems.append((lines[at], str(error)))
                    if len(self._problems) > 2 * MAX_PROBLEMS:
                        return
                    passed[at] = False
                    continue
                passed[at] = True
                castling = _castling(fens[at])
            if castling is Castling.CHESS960:
                self.is_chess960 = True
            elif castling is Castling.PERHAPS_CHESS960:
                self._perhaps_chess960 += 1
                if self._perhaps_chess960 == 1:
                    self._first_perhaps_chess960 = (lines[at], fen)
        self._keep(list(compress(fens, passed)))

    def _keep(self, positions: list[str]) -> None:
        self._positions.extend(positions)
        if len(self._positions) > MAX_POSITIONS:
            raise ThetatuneError(f"{self._source}: has over {MAX_POSITIONS:,} positions, the limit. Use part of it.")

    def _stop_if_too_many_problems(self) -> None:
        if len(self._problems) > MAX_PROBLEMS:
            self._check_batch()  # it may hold an earlier line's problem
            raise self._error()

    def _error(self) -> ThetatuneError:
        lines = [f"{self._source}, line {line}: {message}" for line, message in sorted(self._problems)[:MAX_PROBLEMS]]
        if len(self._problems) > MAX_PROBLEMS:
            lines.append(f"{self._source}: more lines are bad, and the rest was not read.")
        if self.advice and self._finished:
            lines.append(f"{self._source}: {self.advice}")
        return ThetatuneError("\n".join(lines))


def _castling(fen: str) -> Castling:
    placement, _, rights, _ = fen.split(" ", 3)
    return castling_of(placement, rights)
