"""Number and time formats for the pages."""

import math
import time
from datetime import datetime

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


def count(number: float) -> str:
    return f"{number:,.0f}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def significant(number: float, digits: int = 6) -> str:
    """Rounds to this many significant digits, but never rounds off digits before the decimal point."""
    return f"{number + 0.0:.0f}" if abs(number) >= 10**digits - 0.5 else f"{number + 0.0:.{digits}g}"


def rate(number: float) -> str:
    return count(number) if number >= 10 else significant(number, 2)


def parameter_value(value: float, c_end: float) -> str:
    """A parameter's value, to about a hundredth of its `c_end`."""
    if c_end == 0:
        return significant(value)
    return f"{value:z.{min(max(2 - math.floor(math.log10(c_end)), 1), 12)}f}"


def signed(text: str) -> str:
    if text.startswith("-"):
        return f"−{text[1:]}"
    return f"+{text}" if text.strip("0.") else text


def elo(number: float) -> str:
    return signed(f"{number:z.1f}")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def duration(seconds: float) -> str:
    """In its two largest units, or one where the second would be false precision."""
    whole = max(round(seconds), 1)
    place = next(place for place, (_, length) in enumerate(_UNITS) if whole >= length)
    unit, length = _UNITS[place]
    large, rest = divmod(whole, length)
    if unit == "s" or large >= 10:
        return f"{round(whole / length):,} {unit}"
    small_unit, small_length = _UNITS[place + 1]
    return f"{large} {unit} {small} {small_unit}" if (small := rest // small_length) else f"{large} {unit}"


def ago(moment: datetime) -> str:
    seconds = time.time() - moment.timestamp()
    if not -60 < seconds < 7 * 86400:
        return f"{moment.day} {moment:%b %Y}"
    unit, length = next((entry for entry in _UNITS if seconds >= entry[1]), _UNITS[-1])
    return "just now" if unit == "s" else f"{seconds // length:.0f} {unit} ago"
