"""The games that python-chess knows, by the names that `UCI_Variant` gives them."""

import re
from collections.abc import Mapping

import chess
import chess.variant

from thetatune.errors import ThetatuneError

_BOARDS: dict[str, type[chess.Board]] = {str(board.uci_variant): board for board in chess.variant.VARIANTS}

VARIANTS = tuple(_BOARDS)


def _key(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


_NAMES = {_key(alias): name for name, board in _BOARDS.items() for alias in (name, *board.aliases)}


def canonical_variant(name: str) -> str:
    """The `UCI_Variant` value for any usual spelling: "Three-check" is "3check"."""
    if variant := _NAMES.get(_key(name)):
        return variant
    if means_chess960(name):
        raise ThetatuneError(f"{name!r} is played as the variant chess. Give a Chess960 book, which turns it on.")
    raise ThetatuneError(f"The variant {name!r} is unknown. Choose one of {', '.join(VARIANTS)}.")


def variant_of(name: str, engine_options: Mapping[str, object]) -> str:
    """The canonical variant. If `name` is chess, `UCI_Variant` decides, as users of cutechess or a script expect."""
    asked = [str(value) for option, value in engine_options.items() if option.strip().lower() == "uci_variant"]
    variant = canonical_variant(name)
    return canonical_variant(asked[-1]) if asked and variant == "chess" else variant


def means_chess960(name: str) -> bool:
    return re.fullmatch(r"(double)?(chess960|960|d?frc|fischerr?andom(chess)?)", _key(name)) is not None


def board_class(name: str) -> type[chess.Board]:
    return _BOARDS[canonical_variant(name)]
