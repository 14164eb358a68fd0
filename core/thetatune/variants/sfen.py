"""Converts between shogi's SFEN and Fairy-Stockfish's FEN, which calls Sente White and puts the hands in brackets."""

import re

_SFEN = re.compile(r"(?P<board>[^\s\[]+) (?P<turn>[bw]) (?P<hands>-|(?:[0-9]{0,2}[A-Za-z])+) (?P<ply>[0-9]{1,4})")
# Fairy-Stockfish leaves out the two fields that shogi has no use for, or writes them as dashes.
_FEN = re.compile(
    r"(?P<board>[^\s\[]+)(?:\[(?P<hands>[A-Za-z]*|-)\])? (?P<turn>[bw])(?: - -)?(?: [0-9]{1,4} (?P<move>[0-9]{1,3}))?"
)
_OTHER_TURN = {"b": "w", "w": "b"}
_RANKS = 9


def as_fen(position: str) -> str:
    """An SFEN as a FEN. Any other text stays as it is."""
    if not (found := _SFEN.fullmatch(position)):
        return position
    move_number = (int(found["ply"]) + 1) // 2
    return f"{found['board']}[{each_piece(found['hands'])}] {_OTHER_TURN[found['turn']]} - - 0 {move_number}"


def as_sfen(position: str) -> str:
    """A FEN as an SFEN. Its hands may also stand as a tenth rank. Any other text stays as it is."""
    found = _FEN.fullmatch(position)
    if not found or (found["hands"] is None and position.count(" ") == 1):  # its turn could be either notation's
        return position
    ranks = found["board"].split("/", _RANKS)
    hands = "".join([*ranks[_RANKS:], found["hands"] or ""]).strip("-") or "-"
    ply = 2 * (int(found["move"] or 1) or 1) - (found["turn"] == "w")
    return f"{'/'.join(ranks[:_RANKS])} {_OTHER_TURN[found['turn']]} {hands} {ply}"


def each_piece(hands: str) -> str:
    """Spell out SFEN's pieces in hand: 2Pb is PPb."""
    return "".join(piece * int(number or 1) for number, piece in re.findall(r"([0-9]*)([A-Za-z])", hands))
