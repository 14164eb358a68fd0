"""Reads settings as people type them for thetatune, fastchess, cutechess, OpenBench and fishtest.

Flags, forms and thetatune.toml all read their text here. An error is a ThetatuneError that quotes the text, and the
caller says which flag or field it came from.
"""

from thetatune.spellings.adjudication import parse_draw, parse_resign
from thetatune.spellings.counts import parse_count
from thetatune.spellings.limits import parse_limit
from thetatune.spellings.options import format_options, parse_option_value, parse_options
from thetatune.spellings.sprt import parse_sprt

__all__ = [
    "format_options",
    "parse_count",
    "parse_draw",
    "parse_limit",
    "parse_option_value",
    "parse_options",
    "parse_resign",
    "parse_sprt",
]
