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
from thetatune.variants.variant_file import OwnVariant, defines
from thetatune.variants.xiangqi import Xiangqi

FAMILIES: tuple[type[Variant], ...] = (Chess, Shogi, Xiangqi, Fairy)

VARIANTS = {name: family(name) for family in FAMILIES for name in family.names}

_BY_KEY = {variant_key(alias): game for name, game in VARIANTS.items() for alias in (name, *game.aliases)}
_BUILT_INTO_FAIRY_STOCKFISH = {*VARIANTS, "normal", "fischerandom"}


def find_variant(name: str, variant_file: str | None = None) -> Variant:
    """Take any usual spelling: "Three-check" is "3check". The variant's library may be missing.

    `variant_file` is the text of a file that may define it. With chess, someone has forgotten to name a variant.
    """
    variant = _BY_KEY.get(variant_key(name))
    if variant_file is not None and (variant is None or variant.name == "chess" or defines(variant_file, name)):
        return OwnVariant(name, variant_file, _BUILT_INTO_FAIRY_STOCKFISH)
    if variant:
        return variant
    if means_chess960(name):
        raise ThetatuneError(f"{name!r} is played as the variant chess. Give a Chess960 book, which turns it on.")
    close = difflib.get_close_matches(variant_key(name)[:100], _BY_KEY, 1, 0.75)
    guess = f"Did you mean {_BY_KEY[close[0]].name}? " if close else ""
    usual = ", ".join(name for name, variant in VARIANTS.items() if type(variant) is not Fairy)
    raise ThetatuneError(
        f"The variant {name!r} is unknown. {guess}Choose one of {usual}, or one of Fairy-Stockfish's, such as makruk."
        " For one of your own, give --variant-file."
    )


def playable_variant(
    variant: str | Variant, engine_options: Mapping[str, object] | None = None, variant_file: str | None = None
) -> Variant:
    """A variant whose library is installed.

    If the name is chess, the option `UCI_Variant` decides, as users of cutechess or a script expect.
    """
    if isinstance(variant, str):
        options = (engine_options or {}).items()
        asked = [str(value) for option, value in options if option.strip().lower() == "uci_variant"]
        is_chess = _BY_KEY.get(variant_key(variant)) == VARIANTS["chess"]
        variant = find_variant(asked[-1] if asked and is_chess else variant, variant_file)
    if not variant.is_installed():
        raise ThetatuneError(
            f"{variant.name} needs {variant.library}, from the games extra: pip install 'thetatune[games]'"
        )
    return variant
