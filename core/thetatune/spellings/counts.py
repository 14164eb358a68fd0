"""Whole numbers, such as a bench or a node limit."""

import re
from decimal import Decimal

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import quoted
from thetatune.spellings.words import normalised

_LARGEST = 10**15
_LABEL = re.compile(r"^(?:bench|nodes searched)[ :=]*| ?(?:nodes|nps)$")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,.' _])[0-9]{3}(?:\1[0-9]{3})*|[1-9][0-9]?(,)(?:[0-9]{2},)+[0-9]{3}")
_SCALED = re.compile(r"(\+?[0-9]{1,30}(?:\.[0-9]{1,30})?(?:e\+?[0-9]{1,2})?) ?([km]?)")
_FACTORS = {"": 1, "k": 10**3, "m": 10**6}


def parse_count(text: str) -> int:
    """Read 4123356, 4,123,356, 4 123 356, 25k, 1.5M or 1e6. A count has no fraction, so 25.000 is in thousands."""
    plain = _LABEL.sub("", normalised(text, "bench"))
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1] or grouped[2], "")
    if scaled := _SCALED.fullmatch(plain):
        count = Decimal(scaled[1]) * _FACTORS[scaled[2]]
        if count > _LARGEST:
            raise ThetatuneError(f"{quoted(text)} is too large. Give at most {_LARGEST:,}.")
        if count % 1 == 0:
            return int(count)
    raise ThetatuneError(f"{quoted(text)} is not a whole number. Write it as 25000, 25,000 or 25k.")
