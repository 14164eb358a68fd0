"""When a game is ended early. Each reader returns fields of `Adjudication`, and notes for the user."""

import re

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import quoted
from thetatune.protocol.game_settings import Adjudication
from thetatune.spellings.counts import parse_count
from thetatune.spellings.words import keyed_words, normalised, validated

_OFF = ("off", "none", "no", "false")  # OpenBench writes None
# The peers' keys, in the order of our own spelling.
_RESIGN = {"movecount": "resign_moves", "score": "resign_score"}
_DRAW = {"movenumber": "draw_from_move", "movecount": "draw_moves", "score": "draw_score"}
_FASTCHESS_DEFAULTS = {"movenumber": "0", "movecount": "1", "score": "0"}
_RESIGN_ADVICE = "Write MOVES,CP such as 3,600, or movecount=3 score=600, or off."
_DRAW_ADVICE = "Write FROM,MOVES,CP such as 34,8,20, or movenumber=34 movecount=8 score=20, or off."


def parse_resign(text: str) -> tuple[dict[str, int], list[str]]:
    """Read `3,600`, `movecount=3 score=600 twosided=true` or `off`."""
    plain = normalised(text, "resign")
    if "=" not in plain:
        return _in_order(plain, _RESIGN, _RESIGN_ADVICE), []
    given = keyed_words(plain, [*_RESIGN, "twosided"], _RESIGN_ADVICE)
    if (twosided := given.get("twosided", "false")) not in ("true", "false"):
        raise ThetatuneError(f"{quoted(text)}: twosided is true or false.")
    if "score" not in given:  # fastchess would take 0, and resign every game at its first move
        raise ThetatuneError(f"{quoted(text)} has no score. {_RESIGN_ADVICE}")
    fields, notes = _by_key(plain, given, _RESIGN)
    if twosided == "false" and fields["resign_moves"]:
        notes.append(
            f"{quoted(text)}: a game is resigned here only when both engines agree, as with twosided=true. "
            "fastchess and cutechess would ask the losing side alone, so some games last longer here."
        )
    return fields, notes


def parse_draw(text: str) -> tuple[dict[str, int], list[str]]:
    """Read `34,8,20`, `movenumber=34 movecount=8 score=20` or `off`."""
    plain = normalised(text, "draw")
    if "=" not in plain:
        return _in_order(plain, _DRAW, _DRAW_ADVICE), []
    return _by_key(plain, keyed_words(plain, _DRAW, _DRAW_ADVICE), _DRAW)


def _in_order(text: str, fields: dict[str, str], advice: str) -> dict[str, int]:
    numbers = ["0"] * len(fields) if text in _OFF else re.split(" ?, ?| ", text)
    if len(numbers) != len(fields) or not all(re.fullmatch(r"\+?[0-9]{1,15}", number) for number in numbers):
        raise ThetatuneError(f"{quoted(text)} can't be read. {advice}")
    return _checked(text, dict(zip(fields.values(), map(int, numbers), strict=True)))


def _by_key(text: str, given: dict[str, str], fields: dict[str, str]) -> tuple[dict[str, int], list[str]]:
    assumed = [f"{key}={_FASTCHESS_DEFAULTS[key]}" for key in fields if key not in given]
    notes = [f"{quoted(text)} is read with {' '.join(assumed)}, as fastchess reads it."] if assumed else []
    complete = _FASTCHESS_DEFAULTS | given
    return _checked(text, {field: parse_count(complete[key]) for key, field in fields.items()}), notes


def _checked(text: str, fields: dict[str, int]) -> dict[str, int]:
    validated(Adjudication, text, **fields)
    return fields
