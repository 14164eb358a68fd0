"""The bounds and error rates of an SPRT."""

import re

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import quoted
from thetatune.protocol.launch import SprtSpec
from thetatune.spellings.words import keyed_words, normalised, validated

_NUMBERS = ("elo0", "elo1", "alpha", "beta")
_MODELS = {"normalised": "normalized", "nelo": "normalized"}
_ADVICE = "Write ELO0,ELO1 such as 0,2, or ELO0,ELO1,ALPHA,BETA, or elo0=0 elo1=2 alpha=0.05 beta=0.05."
_BRACKETS = re.compile(r"[\[<{(]([^\[\]<>{}()]*)[\]>})]")  # OpenBench shows [0, 2], and fishtest <0,2> or {0,2}


def parse_sprt(text: str, model: str = "normalized") -> SprtSpec:
    """Read `0,2`, `[0.00, 2.00]` or `elo0=0 elo1=2 alpha=0.05 beta=0.05 model=logistic`. The text's own model wins."""
    plain = normalised(text, "sprt")
    if "=" in plain:
        given = keyed_words(plain, [*_NUMBERS, "model"], _ADVICE)
    else:
        inner = found[1].strip() if (found := _BRACKETS.fullmatch(plain)) else plain
        parts = re.split(" ?, ?" if "," in inner else " ", inner)
        given = dict(zip(_NUMBERS, parts, strict=False)) if len(parts) in (2, 4) else {}
    model = given.pop("model", model).lower()
    if model == "bayesian":
        raise ThetatuneError(f"{quoted(text)}: BayesElo bounds can't be tested here. Use normalized or logistic ones.")
    try:
        numbers = {key: float(number) for key, number in given.items()}
    except ValueError:
        numbers = {}
    if not {"elo0", "elo1"} <= numbers.keys():
        raise ThetatuneError(f"{quoted(text)} can't be read. {_ADVICE}")
    return validated(SprtSpec, text, model=_MODELS.get(model, model), **numbers)
