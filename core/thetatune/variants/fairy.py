"""Fairy-Stockfish's variants, by the rules of pyffish.

A call to pyffish takes milliseconds however short the game, because it sets the variant up anew. So plausible moves
are taken on trust, and checked a batch at a time, or at once when the game may have ended. A game that has gone past
its end, or past an illegal move, is cut back to there.
"""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from hashlib import shake_128
from types import ModuleType

from thetatune.variants import base
from thetatune.variants.base import Ending, GameRecord, Review, Rules, Variant, not_a_position, split_opening
from thetatune.variants.pgn import format_pgn, pgn_results
from thetatune.variants.sfen import as_fen

# Those of pyffish 0.0.90 that no other file serves. Asking pyffish would add half a second to every command's start.
_NAMES = """
    5check ai-wok almost amazon amazons armageddon asean ataxx atomar berolina breakthrough bughouse cambodian
    capablanca capahouse caparandom centaur chancellor chaturanga checkshogi chessgi chigorin clobber clobber10 codrus
    coregal courier dobutsu dragon duck embassy euroshogi extinction fairy flipello flipello10 flipersi fox-and-hounds
    gardner georgian gorogoro gothic grand grasshopper gustav3 hoppelpoppel isolation isolation7x7 janggi janggicasual
    janggimodern janggitraditional janus jesonmor joust judkins karouk kinglet knightmate koedem kyotoshogi legan loop
    losalamos losers makpong makruk manchu micro mini minishogi minixiangqi misere modern newzealand nightrider nocastle
    nocheckatomic okisakishogi omicron opulent paradigm pawnback pawnsideways perfect petrified placement pocketknight
    raazuvaa seirawan shako shatar shatranj shoshogi shouse sittuyin snailtrail sortofalmost spartan supply tencubed
    threekings torishogi torpedo troitzky wolf yarishogi
"""

_BATCH = 32  # plies
_LONG_COUNT = 32  # quiet plies, after which a rule that counts them may apply
_FEW_PIECES = 12  # with more, someone can mate
_BOOK_PLIES = 4
_ENDINGS_OF_A_LINE = 16  # the book's lines share all but their last move in groups, which saves calls
_ATTEMPTS_AT_A_LENGTH = 2000
_LONGEST_BOOK_LINE = 10
_REFUSED = (ValueError, SystemError)  # how pyffish reports an illegal move
_ANY_MOVE = re.compile(rb"[A-Za-z0-9@+,=\-]{4,16}")
_PLAIN_MOVE = re.compile(r"([a-l][0-9]{1,2})([a-l][0-9]{1,2})")
_DESTINATION = re.compile(r"(?:@|[a-l][0-9]{1,2})([a-l][0-9]{1,2})")
_SQUARES = re.compile(r"[0-9]+|\+?[A-Za-z*]")
_FEN = re.compile(r"[A-Za-z0-9/+~*\[\]\-]{3,300} [wb](?: [A-Za-z0-9+\-]{1,24}){0,6}")
_CASTLING_AND_EN_PASSANT = re.compile(r"(\S+ [wb]) ([A-Za-z]+|-) (\S+)(.*)")
_EN_PASSANT_SQUARES = re.compile(r"(?:[a-l](?:10|[1-9]))+")


@cache
def _pyffish() -> ModuleType:
    import pyffish

    return pyffish


@cache
def load_variants(definitions: str) -> None:
    """Give pyffish the text of a variant file. It keeps its variants until the process ends."""
    _pyffish().load_variant_config(definitions)


class Fairy(Variant):
    family = "fairy"
    names = tuple(_NAMES.split())
    library = "pyffish"
    max_plies = 1000
    # Scores mean different things from one variant to the next, so only a large one ends a game.
    adjudication = {"resign_moves": 4, "resign_score": 1000, "draw_moves": 0}
    book_positions = 1000
    pawns = "Pp"  # the pieces whose moves start the count of quiet plies again

    @property
    def pyffish_name(self) -> str:
        """The name by which pyffish knows these rules. It counts quiet plies in whole moves, so they round up."""
        name = self._load()
        if self.quiet_plies is None:
            return name
        moves = (self.quiet_plies + 1) // 2
        load_variants(f"[{name}@{moves}:{name}]\nnMoveRule = {moves}\n")
        return f"{name}@{moves}"

    @property
    def stated_quiet_plies(self) -> int | None:
        """The limit, if a user may have changed the rules. `FairyRules` then takes fewer of them on trust."""
        return self.quiet_plies

    def rules(self, opening: str, chess960: bool = False) -> Rules:
        return FairyRules(self, self._checked(opening))

    def read_opening(self, line: str) -> str:
        """A FEN's form is checked, but not whether its game is over, which would take milliseconds a line."""
        position, moves = split_opening(line[:10_000])
        start = self._start_fen()
        fen = self._checked((as_fen(position) if "[" in start else position) or start)
        if not moves:
            return fen
        try:
            return str(_pyffish().get_fen(self.pyffish_name, fen, moves))
        except _REFUSED:
            raise not_a_position(line, "has an illegal move") from None

    def generate_openings(self, chess960: bool = False) -> list[str]:
        """A hash chooses a few moves, to empty squares where there are any. Lines grow longer if too few differ."""
        start = self._start_fen()

        @cache
        def choices(line: tuple[str, ...]) -> list[str]:
            taken = {*pieces_of(start), *map(_destination, line)}
            legal = sorted(_pyffish().legal_moves(self.pyffish_name, start, list(line)))
            return [move for move in legal if _destination(move) not in taken] or legal

        found: dict[str, None] = {}
        lines: set[tuple[str, ...]] = set()
        attempt = 0
        while len(found) < self.book_positions:
            if (plies := _BOOK_PLIES + 2 * (attempt // _ATTEMPTS_AT_A_LENGTH)) > _LONGEST_BOOK_LINE:
                break
            line: tuple[str, ...] = ()
            for ply in range(1, plies + 1):
                seed = f"book:{self.name}:{ply}:{attempt if ply == plies else attempt // _ENDINGS_OF_A_LINE}"
                if moves := choices(line):
                    line += (moves[int.from_bytes(shake_128(seed.encode()).digest(4)) % len(moves)],)
            if len(line) == plies and line not in lines:
                lines.add(line)
                found[self.fen_after(start, line)] = None
            attempt += 1
        return list(found)

    def fen_after(self, start: str, line: Sequence[str]) -> str:
        """The position at the end of a line of the built-in book."""
        return str(_pyffish().get_fen(self.pyffish_name, start, list(line)))

    def format_game(self, record: GameRecord) -> str:
        pyffish, opening = _pyffish(), FairyRules(self, record.opening)
        moves = [move.decode() for move in record.moves]
        in_san = pyffish.get_san_moves(self.pyffish_name, record.opening, moves, False, pyffish.NOTATION_SAN)
        return format_pgn(record, self.name, record.opening, opening.white_to_move, opening.move_number, in_san)

    def saved_results(self, text: str, opening: str) -> list[float]:
        return pgn_results(text, opening)

    def _load(self) -> str:
        """Make its usual rules known to pyffish, and return their name there."""
        return self.name

    def _start_fen(self) -> str:
        fen = " ".join(_pyffish().start_fen(self.pyffish_name).split())
        return fen if " " in fen else f"{fen} w - - 0 1"  # a variant file may give only the board

    def _checked(self, fen: str) -> str:
        if not _FEN.fullmatch(fen) or not self._is_valid(fen):
            raise not_a_position(fen, f"is not a position of {self.name}")
        return fen

    def _is_valid(self, fen: str) -> bool:
        """pyffish refuses some positions that it writes itself, so it is shown those without what it misjudges."""
        forms = [(fen, False)]
        if found := _CASTLING_AND_EN_PASSANT.fullmatch(fen):
            before, rights, en_passant, after = found.groups()
            if _EN_PASSANT_SQUARES.fullmatch(en_passant):  # it expects one square, but a diagonal pawn leaves two
                en_passant = "-"
            if self.definition:  # it misjudges castling in unusual arrays, and ignores wrong rights in play
                rights = "-"
            # It takes the files where a piece may be gated in for castling rights, unless it is told of Chess960.
            castling = re.sub("[^KQkq]", "", rights) or "-"
            forms = [(f"{before} {kept} {en_passant}{after}", kept != castling) for kept in {rights, castling}]
        pyffish, name = _pyffish(), self.pyffish_name
        return all(pyffish.validate_fen(form, name, chess960) == pyffish.FEN_OK for form, chess960 in forms)


class FairyRules(Rules):
    """Follows the pieces as if each move did no more than move one. Where that makes no sense, it asks pyffish."""

    defers_checks = True

    def __init__(self, variant: Fairy, fen: str) -> None:
        self._variant, self._name = variant, variant.pyffish_name
        self.fen = fen
        self.halfmove_clock, self.move_number = _counters(fen)
        self._since_capture = self.halfmove_clock  # no rule's count of quiet plies is higher
        self.white_to_move = self._white_began = fen.split()[1] == "w"
        self._moves: list[str] = []
        self._checked = 0  # the game is known to be legal, and not to have ended, up to this ply
        self._due = self._count_was_reset = False
        self._pieces = pieces_of(fen)
        self._positions = [self._position()]  # after each number of plies
        self._seen = Counter(self._positions)
        self._repeats_to_ask = 2 if variant.definition else 3

    def play(self, move: bytes) -> bytes | None:
        if not _ANY_MOVE.fullmatch(move):
            return None
        text, pieces = move.decode(), self._pieces
        plain = _PLAIN_MOVE.fullmatch(text)
        piece, target = (pieces.get(plain[1], ""), pieces.get(plain[2], "")) if plain else ("", "")
        if plain and self._is_movers(piece) and not self._is_movers(target):
            pieces[plain[2]] = pieces.pop(plain[1])
            is_quiet = not target and piece not in self._variant.pawns
            self._since_capture = -1 if target else self._since_capture
        else:
            try:
                self._pieces = pieces_of(_pyffish().get_fen(self._name, self.fen, [*self._moves, text]))
            except _REFUSED:
                return None
            is_quiet = self._pieces == pieces
            self._repeats_to_ask = 2  # an earlier position may have been noted wrongly
        self._moves.append(text)
        self.white_to_move = not self.white_to_move
        self.move_number += self.white_to_move
        self._count_was_reset = not is_quiet and self.halfmove_clock >= _LONG_COUNT
        self.halfmove_clock = self.halfmove_clock + 1 if is_quiet else 0
        self._since_capture += 1
        self._positions.append(position := self._position())
        self._seen[position] += 1
        limit = self._variant.stated_quiet_plies
        at_limit = self._since_capture >= limit if limit else self.halfmove_clock == base.USUAL_QUIET_PLIES
        self._due = at_limit or self._seen[position] >= self._repeats_to_ask
        return move

    def ending(self) -> Ending | None:
        """Every ending is found by `review`."""
        return None

    def claim(self, word: bytes) -> Ending | None:
        return self._variant.loss(self.white_to_move, "resigns") if word == b"resign" else None

    def review(self, final: bool) -> Review | None:
        plies = len(self._moves)
        if self._count_was_reset and plies - 1 > self._checked and (review := self._review(plies - 1, False)):
            return review
        return self._review(plies, final) if final or self._due or plies - self._checked >= _BATCH else None

    def _review(self, plies: int, final: bool) -> Review | None:
        try:
            ending, legal = self._claimable_ending(plies), plies
        except _REFUSED:
            legal = bisect_left(range(plies), True, self._checked + 1, key=self._has_illegal_move) - 1
            ending, final = self._claimable_ending(legal), True
        if ending or final:  # as a mate does, a win by stalemate or by a variant's goal beats a count that runs out
            ending = self._forced_ending(legal) or ending
        if ending:
            return self._earlier_claimable(legal) or Review(legal, ending)
        self._checked = legal
        return Review(legal, None) if legal < plies else None

    def _earlier_claimable(self, plies: int) -> Review | None:
        """Within one batch, an ending that can be claimed stays so."""
        if plies <= self._checked + 1 or not self._claimable_ending(plies - 1):
            return None
        first = bisect_left(range(plies - 1), True, self._checked + 1, key=lambda n: bool(self._claimable_ending(n)))
        return Review(first, self._claimable_ending(first))

    def _claimable_ending(self, plies: int) -> Ending | None:
        """An ending after which there are still legal moves: by repetition, by a count of moves, or by material."""
        game = self._name, self.fen, self._moves[:plies]
        is_over, value = _pyffish().is_optional_game_end(*game)
        if (
            value := self._value_of_repetition(plies, value) if is_over else self._value_at_odd_limit(plies)
        ) is not None:
            return self._ending(plies, value, "the rules on repetition and move counts")
        if len(self._pieces) <= _FEW_PIECES and all(_pyffish().has_insufficient_material(*game)):
            return base.INSUFFICIENT_MATERIAL
        return None

    def _value_of_repetition(self, plies: int, value: int) -> int:
        """pyffish also counts the move into a cycle, and sees no perpetual chase if that one was no chase."""
        first = self._positions.index(self._positions[plies])
        within_cycle = self._value_from(first, plies, clock=0) if 0 < first < plies else None
        return value if within_cycle is None else within_cycle

    def _value_at_odd_limit(self, plies: int) -> int | None:
        """pyffish's limit is a ply later, so it is shown the quiet plies with their count one higher."""
        limit = self._variant.quiet_plies or 0
        if limit % 2 == 0 or (clock := _counters(self._fen_at(plies))[0]) < limit:
            return None
        start = max(0, plies - clock)
        return self._value_from(start, plies, clock - (plies - start) + 1)

    def _value_from(self, start: int, plies: int, clock: int) -> int | None:
        """The value of a claimable ending, had the game begun at the ply `start` with this count of quiet plies."""
        position, _, move_number = self._fen_at(start).rsplit(" ", 2)
        with suppress(*_REFUSED):  # a FEN leaves out some state, such as a pass in janggi
            fen = f"{position} {clock} {move_number}"
            is_over, value = _pyffish().is_optional_game_end(self._name, fen, self._moves[start:plies])
            return int(value) if is_over else None
        return None

    def _fen_at(self, plies: int) -> str:
        return str(_pyffish().get_fen(self._name, self.fen, self._moves[:plies]))

    def _forced_ending(self, plies: int) -> Ending | None:
        game = self._name, self.fen, self._moves[:plies]
        if _pyffish().legal_moves(*game):
            return None
        return self._ending(plies, _pyffish().game_result(*game), f"the rules of {self._variant.name}")

    def _ending(self, plies: int, value: int, rule: str) -> Ending:
        """`value` is for the side to move."""
        if value == 0:
            return Ending(0.5, f"Draw by {rule}")
        white_to_move = self._white_began == (plies % 2 == 0)
        return self._variant.win(white_to_move == (value > 0), f"wins by {rule}")

    def _has_illegal_move(self, plies: int) -> bool:
        try:
            _pyffish().gives_check(self._name, self.fen, self._moves[:plies])
        except _REFUSED:
            return True
        return False

    def _is_movers(self, piece: str) -> bool:
        return piece.isupper() if self.white_to_move else piece.islower()

    def _position(self) -> tuple[bool, int]:
        return self.white_to_move, hash(frozenset(self._pieces.items()))


def _counters(fen: str) -> tuple[int, int]:
    """The count of quiet plies, and the move's number."""
    clock, move_number = fen.split()[-2:]
    return (int(clock), int(move_number)) if clock.isdigit() and move_number.isdigit() else (0, 1)


def pieces_of(fen: str) -> dict[str, str]:
    """The pieces on the board, by their squares."""
    pieces = {}
    for rank, row in enumerate(reversed(re.split(r"[\[ ]", fen)[0].split("/")), start=1):
        file = ord("a")
        for item in _SQUARES.findall(row):
            if item.isdigit():
                file += int(item)
            else:
                pieces[f"{chr(file)}{rank}"] = item
                file += 1
    return pieces


def _destination(move: str) -> str:
    return found[1] if (found := _DESTINATION.search(move)) else ""
