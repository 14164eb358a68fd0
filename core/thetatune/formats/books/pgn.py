"""PGN: each game gives the position at the end of its main line, or after so many plies of it.

The text is scanned here, because python-chess's reader skips what it doesn't understand and gives no line numbers.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import chess

from thetatune.errors import ThetatuneError
from thetatune.formats.books.epd import fen_of
from thetatune.formats.books.fast_san import fen_after
from thetatune.formats.books.positions import PositionCollector, legal_board
from thetatune.formats.books.unpacking import NumberedLines
from thetatune.formats.quoting import quoted
from thetatune.variants import find_variant
from thetatune.variants.base import BadPosition
from thetatune.variants.chess import BOARDS, means_chess960

MAX_PLIES = 20_000
_LONGEST_OPENINGS = {"1-0": 20, "0-1": 20, "1/2-1/2": 28, "*": 40}  # in plies, by the result
_WHOLE_GAMES_SHARE = 0.1  # a book of openings may have a few long lines
_CUT_ADVICE = "To use their openings, cut them short with --plies N, such as --plies 16."
_TAG = re.compile(r"""\[\s*+(\w++)\s*+["“](.{0,1000}?)["”]\s*+\]""")
_TOKEN = re.compile(
    rf"""\s*+(?: (?P<result> 1-0 | 0-1 | 1/2-1/2 | 1/2 | ½-½ | \* )
               | [0-9]++ \s*+ (?: [.…]++ | (?=[A-Za-z]|$) ) | [.…]++ | \$[0-9]++
               | e\.p\. | ep(?!\S) | [!?=±∓∞⩲⩱□]++ | (?!--) [+-]/?[-+=]
               | (?P<move> [^\s{{}}();\[$!?*]++ )
               | (?P<comment> \{{[^}}]*+\}}? )
               | ;.*
               | (?P<tag> {_TAG.pattern} )
               | (?P<other> \S ) )""",
    re.VERBOSE,
)
_FIGURINES = str.maketrans("♔♕♖♗♘♚♛♜♝♞", "KQRBN" * 2, "♙♟")
_LOOSE_SAN = re.compile(r"^P(?=[a-h])|e\.p\.$")
# Other tags may come twice in one game, as `Annotator` does after a merge.
_UNIQUE_TAGS = ("event", "site", "date", "round", "white", "black", "result", "fen")
_FIRST_MOVE = re.compile(r"\s*+1\.(?!\s*+\.)")


@dataclass(slots=True)
class _Game:
    line: int
    tags: dict[str, tuple[int, str]] = field(default_factory=dict)  # each with its line
    moves: list[str] = field(default_factory=list)
    move_lines: list[int] = field(default_factory=list)
    result: str = "*"

    @property
    def is_played_out(self) -> bool:
        """Whether it looks like a whole game. Books often call every line a draw, so a draw shows less than a win."""
        result = self.tags.get("result", (0, self.result))[1]
        return len(self.moves) > _LONGEST_OPENINGS.get(result, _LONGEST_OPENINGS["*"])

    def is_ended_by(self, tag: str) -> bool:
        """Whether this tag starts the next game. After a game without moves, only a repeated tag shows that."""
        return bool(self.moves) or (tag in self.tags and tag in (*_UNIQUE_TAGS, next(iter(self.tags))))


def read_pgn(lines: NumberedLines, collector: PositionCollector, plies: int | None = None) -> None:
    """Cut games are a selection, so those that repeat an opening, or end before the cut, are left out."""
    if plies is not None and not 1 <= plies <= MAX_PLIES:
        raise ThetatuneError(f"A book can't be cut after {plies:,} plies. Give 1 to {MAX_PLIES:,}.")
    collector.is_selection = plies is not None
    collector.advice = "" if plies else f"it seems to hold whole games. {_CUT_ADVICE}"
    games = played_out = 0
    for game in _Scanner(collector).games(lines):
        games += 1
        if plies is not None:
            del game.moves[plies:], game.move_lines[plies:]
        elif game.is_played_out:
            played_out += 1
        _add(game, collector)
    if played_out > _WHOLE_GAMES_SHARE * games:
        which = "these are whole games" if played_out == games else f"{played_out:,} of its {games:,} are whole games"
        collector.warn(f"{which}, not openings, and play will start where they end. {_CUT_ADVICE}")


class _Scanner:
    def __init__(self, collector: PositionCollector) -> None:
        self._intake = collector
        self._game: _Game | None = None
        self._ended: list[_Game] = []
        self._comment_line: int | None = None  # where the open comment began
        self._variation_lines: list[int] = []

    def games(self, lines: NumberedLines) -> Iterator[_Game]:
        for number, line in lines:
            if self._comment_line is not None:
                line = self._after_comment(line)
            if not line or line[0] in "%#" or line.startswith("```"):
                continue
            if line[0] == "[" and line.count("[") == 1 and (tag := _TAG.fullmatch(line)):
                self._tag(number, tag[1], tag[2])
            else:
                self._scan(number, line)
            yield from self._ended
            self._ended.clear()
        if self._comment_line is not None:
            self._refuse_comment(self._comment_line)
        self._end_game()
        yield from self._ended

    def _after_comment(self, line: str) -> str:
        if self._comment_line is not None and line.startswith('[Event "'):
            self._refuse_comment(self._comment_line)
            return line
        _, brace, rest = line.partition("}")
        if brace:
            self._comment_line = None
        return f" {rest}" if rest else ""

    def _refuse_comment(self, line: int) -> None:
        self._comment_line = None
        self._intake.refuse(line, "this comment never ends. Add its }.")

    def _scan(self, number: int, line: str) -> None:
        if self._game and self._game.moves and not self._variation_lines and _FIRST_MOVE.match(line):
            self._end_game()  # a list of openings, without tags or results
        for token in _TOKEN.finditer(line.rstrip()):
            kind = token.lastgroup
            if kind is None:
                continue
            text = token[kind]
            if kind == "comment":
                self._comment_line = None if text.endswith("}") else number
            elif kind == "tag" and (tag := _TAG.match(text)):
                self._tag(number, tag[1], tag[2])
            elif text == "(":
                self._variation_lines.append(number)
            elif self._variation_lines:
                if text == ")":
                    self._variation_lines.pop()
            elif kind == "result":
                if self._game:
                    self._game.result = text
                self._end_game()
            else:  # a token that isn't a move is refused later, when the game is played
                game = self._game = self._game or _Game(number)
                if len(game.moves) > MAX_PLIES:
                    return
                game.moves.append(text)
                game.move_lines.append(number)

    def _tag(self, number: int, name: str, value: str) -> None:
        name = name.lower()
        if self._variation_lines or (self._game and self._game.is_ended_by(name)):
            self._end_game()
        self._game = self._game or _Game(number)
        self._game.tags[name] = (number, value.strip())

    def _end_game(self) -> None:
        if self._variation_lines:
            self._intake.refuse(self._variation_lines[0], "this variation never ends. Add its ).")
            self._variation_lines.clear()
        if self._game:
            self._ended.append(self._game)
        self._game = None


def _add(game: _Game, collector: PositionCollector) -> None:
    line = game.line
    try:
        if "variant" in game.tags:
            line, name = game.tags["variant"]
            _check_variant(name, collector)
        line, start = game.tags.get("fen", (game.line, ""))
        start = start and fen_of(start)
        if len(game.moves) > MAX_PLIES:
            raise BadPosition(f"this game has over {MAX_PLIES:,} moves. Give openings.")
        if start and not game.moves:
            fen: str | None = start
        else:
            fen = fen_after(game.moves) if collector.variant == "chess" and start in ("", chess.STARTING_FEN) else None
        if fen is None:
            board = legal_board(start, collector.variant) if start else BOARDS[collector.variant]()
            collector.is_chess960 |= board.chess960
            for san, move_line in zip(game.moves, game.move_lines, strict=True):
                line = move_line
                _play(board, san)
            fen = board.fen()
    except BadPosition as error:
        collector.refuse(line, str(error))
    else:
        collector.add(game.move_lines[-1] if game.moves else line, fen)


def _check_variant(name: str, collector: PositionCollector) -> None:
    if means_chess960(name):
        collector.is_chess960 = True
    elif name not in ("", "?"):
        try:
            variant = find_variant(name).name
        except ThetatuneError:
            raise BadPosition(f"the variant {quoted(name)} is unknown. Remove the game.") from None
        if variant not in ("chess", collector.variant):
            raise BadPosition(
                f"this game is {variant}, not {collector.variant}. Name that variant, or remove the game."
            )


def _play(board: chess.Board, san: str) -> None:
    try:
        move = board.parse_san(_LOOSE_SAN.sub("", san.translate(_FIGURINES)).replace("o", "O"))
    except chess.AmbiguousMoveError:
        fault = "is ambiguous"
    except chess.IllegalMoveError:
        fault = "is illegal"
    except ValueError:
        fault = "is not a move"
    else:
        if move:
            board.push(move)
            return
        fault = "is a null move"
    raise BadPosition(f"{quoted(san)} {fault} at move {board.fullmove_number}. Mend or remove the game.")
