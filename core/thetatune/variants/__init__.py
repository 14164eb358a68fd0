"""The games that can be played. To add one, subclass `Variant` in a file of its own, and list it in `FAMILIES`.

Every game process imports this package, so a game imports its library only when it needs it.
"""

import difflib
from collections.abc import Mapping

from thetatune.errors import ThetatuneError
from thetatune.variants.base import Variant, variant_key
from thetatune.variants.chess import Chess, means_chess960
from thetatune.variants.fairy import Fairy
from thetatune.variants.shogi import Shogi
from thetatune.variants.xiangqi import Xiangqi

FAMILIES: tuple[type[Variant], ...] = (Chess, Shogi, Xiangqi, Fairy)

VARIANTS = {name: family(name) for family in FAMILIES for name in family.names}

_BY_KEY = {variant_key(alias): game for name, game in VARIANTS.items() for alias in (name, *game.aliases)}


def find_variant(name: str) -> Variant:
    """Take any usual spelling: "Three-check" is "3check". The variant's library may be missing."""
    if variant := _BY_KEY.get(variant_key(name)):
        return variant
    if means_chess960(name):
        raise ThetatuneError(f"{name!r} is played as the variant chess. Give a Chess960 book, which turns it on.")
    close = difflib.get_close_matches(variant_key(name)[:100], _BY_KEY, 1, 0.75)
    guess = f"Did you mean {_BY_KEY[close[0]].name}? " if close else ""
    usual = ", ".join(name for name, variant in VARIANTS.items() if type(variant) is not Fairy)
    raise ThetatuneError(
        f"The variant {name!r} is unknown. {guess}Choose one of {usual}, or one of Fairy-Stockfish's, such as makruk."
    )


def playable_variant(name: str, engine_options: Mapping[str, object] | None = None) -> Variant:
    """A variant whose library is installed.

    If `name` is chess, the option `UCI_Variant` decides, as users of cutechess or a script expect.
    """
    options = (engine_options or {}).items()
    asked = [str(value) for option, value in options if option.strip().lower() == "uci_variant"]
    variant = find_variant(name)
    if asked and variant.name == "chess":
        variant = find_variant(asked[-1])
    if not variant.is_installed():
        raise ThetatuneError(
            f"{variant.name} needs {variant.library}, from the games extra: pip install 'thetatune[games]'"
        )
    return variant
