"""Read EPD and FEN files, which have one position on each line."""

import re

from thetatune.formats.books.bulk_check import PLAIN_FEN
from thetatune.formats.books.positions import PositionCollector
from thetatune.formats.books.unpacking import NumberedLines
from thetatune.formats.quoting import quoted
from thetatune.variants.base import BadPosition, Variant

_POSITION = re.compile(
    r"""["']? (?: (?: (?:position\s+)? fen | info\s+string\s+genfens ) \s+ )?
        (?P<placement> \S++ ) \s++ (?P<turn> \S++ ) \s++ (?P<castling> \S++ ) \s++ (?P<en_passant> [^\s;,"']++ )
        (?: \s++ (?P<checks_left> [0-9]\+[0-9] ) )?
        (?: \s++ (?P<clock> [0-9]{1,9} ) (?![^\s;,"']) (?: \s++ (?P<move> [0-9]{1,9} ) (?![^\s;,"']) )? )?
        (?: \s++ (?P<checks_given> \+[0-9]\+[0-9] ) )?
        ["']? (?P<rest> .* )""",
    re.VERBOSE,
)
# Opcodes, a comment, or the score that a training set puts after each position.
_MAY_FOLLOW = re.compile(r"""\s*+(?:$|[;,|\[{(#"]|//|(?!moves\b)[A-Za-z]\w|1-0|0-1|1/2|[01]\.[05]\b)""")
# only after both move counters, or the number could be a counter
_SCORE = re.compile(r"\s++[+-]?[0-9]++(?:\.[0-9]++)?\s*+(?:$|[;,|])")
_ANOTHER_POSITION = re.compile(r"(?:/[1-8pnbrqkPNBRQK]{1,8}){7}")
_STRING = re.compile(r'"[^"]*"')
_COUNTER = re.compile(r"(?:^|;)\s*+(hmvc|fmvn)\b([^;]*)")
_NO_POSITION = re.compile(r"""[\s;,]*+$|[#%;]|//|```|["']?(?:fen|epd)["']?\s*(?:$|[,;\t])""", re.IGNORECASE)


def read_epd(lines: NumberedLines, collector: PositionCollector) -> None:
    for number, line in lines:
        if PLAIN_FEN.fullmatch(line):
            collector.add(number, line)
        elif not _NO_POSITION.match(line := line.strip()):
            try:
                collector.add(number, fen_of(line))
            except BadPosition as error:
                collector.refuse(number, str(error))


def read_openings(lines: NumberedLines, collector: PositionCollector, variant: Variant) -> None:
    """Read a book of any game but chess and its variants."""
    for number, line in lines:
        if not _NO_POSITION.match(line := line.strip()):
            try:
                collector.add_checked(variant.read_opening(line))
            except BadPosition as error:
                collector.refuse(number, str(error))


def fen_of(line: str) -> str:
    """The line's position with both move counters, and without its opcodes. It may still be an impossible one."""
    found = _POSITION.match(line)
    if found is None or "/" not in found["placement"]:
        raise BadPosition(f"{quoted(line)} is not a position. Give a FEN, or start the line with # to skip it.")
    placement, turn, castling, en_passant, checks_left, clock, move, checks_given, rest = found.groups()
    counters = {"hmvc": clock or "0", "fmvn": move or "1"}
    if rest not in ("", ";"):
        opcodes = _STRING.sub('""', rest)
        if not (_MAY_FOLLOW.match(rest) or (move and _SCORE.match(rest))) or _ANOTHER_POSITION.search(opcodes):
            raise BadPosition(f"{quoted(rest.strip())} follows the position, and is no move counter or opcode.")
        for opcode, operand in _COUNTER.findall(opcodes):
            counters[opcode] = operand.strip()
            if not re.fullmatch("[0-9]{1,9}", counters[opcode]):
                raise BadPosition(f"{opcode} is {quoted(counters[opcode])}. Give a whole number.")
    if checks_left:
        en_passant += f" {checks_left}"
    fen = f"{placement} {turn} {castling} {en_passant} {int(counters['hmvc'])} {int(counters['fmvn']) or 1}"
    return f"{fen} {checks_given}" if checks_given else fen
