"""Tell floats from ints in a file that gives no types, by how its numbers are written."""

import re
from collections.abc import Mapping

from thetatune.formats.params.fields import Field
from thetatune.formats.params.numerals import NumeralError, read_numeral
from thetatune.parameters import Parameter, ParameterType

LOST_ZEROS_MESSAGE = (
    "OpenBench marks a float by four decimals in its bounds, but this table has been saved with other decimals. "
    "A float with a whole start and whole bounds may be read as an int. Check the types, or add a type column."
)

_BOUNDS = (Field.MIN, Field.MAX)
_ENDS_IN_ZEROS = re.compile(r"[.,](?:0{1,2}|0{4,})$|(?<![0-9])0[.,]000$")  # 1,000 and 1.000 may be a thousand
_FOUR_DECIMALS = re.compile(r"[.,][0-9]{4}$")
_NARROWEST_INT_PROBE = 0.5


def has_decimal_bounds(given: Mapping[Field, str]) -> bool:
    """Whether a whole bound is written as a float is, such as 10.0."""
    return any(_ENDS_IN_ZEROS.search(given.get(field, "")) for field in _BOUNDS)


def has_whole_bounds(given: Mapping[Field, str]) -> bool:
    return all(given.get(field, "").lstrip("+-").isdigit() for field in _BOUNDS)


def is_written_as_a_float(
    given: Mapping[Field, str], openbench_probe: str | None, others_are_whole: bool, decimal_mark: str | None
) -> bool:
    """Whether a row of a table is a float's.

    In OpenBench's table of a tune, only a float has decimals in its bounds. A spreadsheet drops their zeros, but a
    fraction in the start or a probe too narrow for an int still shows one.
    """
    if has_decimal_bounds(given) and others_are_whole:
        return True
    if openbench_probe is None:
        return False
    if any(_FOUR_DECIMALS.search(given.get(field, "")) for field in _BOUNDS):
        return True
    try:
        start, probe = (read_numeral(text or "1", decimal_mark) for text in (given.get(Field.START), openbench_probe))
    except NumeralError:
        return False
    return start % 1 != 0 or 0 < probe < _NARROWEST_INT_PROBE


def has_lost_its_zeros(given: Mapping[Field, str]) -> bool:
    """Whether a row of OpenBench's table is no longer as OpenBench wrote it."""
    gains = [given[field] for field in (Field.VALUE, Field.C_END, Field.R_END) if field in given]
    return has_decimal_bounds(given) or not all(map(_FOUR_DECIMALS.search, gains))


def looks_like_a_float(p: Parameter, is_decimal: bool, others_are_whole: bool) -> bool:
    """Whether an int deserves a warning. `is_decimal` says that its bounds are written with decimals.

    A fractional start isn't enough, since an int has one after a tune. A narrow probe or range must agree.
    """
    if p.type is ParameterType.FLOAT:
        return False
    signs = [p.start % 1 != 0 or is_decimal, 0 < p.c_end < _NARROWEST_INT_PROBE, p.max - p.min <= 2]
    is_narrow = p.start % 1 != 0 and p.max - p.min <= (20 if is_decimal else 5)
    return sum(signs) >= 2 or is_narrow or (is_decimal and others_are_whole)
