"""Number and time formats for pages and terminals."""

import math
import time
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # importing the models would slow every command's start
    from thetatune.protocol.views import Gain

_UNITS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))


def count(number: float) -> str:
    return f"{number:,.0f}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def file_size(size: int) -> str:
    return (
        f"{size / 1e6:,.1f} MB" if size >= 10**6 else f"{size / 1e3:.0f} kB" if size >= 10**4 else counted(size, "byte")
    )


def significant(number: float, digits: int = 6) -> str:
    """Rounds to this many significant digits, but never rounds off digits before the decimal point."""
    return f"{number + 0.0:.0f}" if abs(number) >= 10**digits - 0.5 else f"{number + 0.0:.{digits}g}"


def option_value(value: bool | float | str) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else significant(value, 9)


def rate(number: float) -> str:
    return count(number) if number >= 10 else significant(number, 2)


def signed(text: str) -> str:
    if text.startswith("-"):
        return f"−{text[1:]}"
    return f"+{text}" if text.strip("0.") else text


def elo(number: float) -> str:
    return signed(f"{number:z.1f}")


def tone(gain: "Gain") -> str:
    """An estimate's colour: that of a gain or a loss only if its whole interval is one."""
    return "gain" if gain.elo_low > 0 else "loss" if gain.elo_high < 0 else "inconclusive"


def roughly(number: int) -> str:
    """A forecast, to two significant digits."""
    return count(float(f"{number:.2g}"))


def share(fraction: float) -> str:
    return "<1%" if 0 < fraction < 0.005 else f"{fraction:.0%}"


def probability(fraction: float) -> str:
    """No match makes anything certain, so it is never rounded to 0% or 100%."""
    return "> 99.9%" if fraction > 0.999 else "< 0.1%" if fraction < 0.001 else f"{fraction:.1%}"


def percentages(parts: Sequence[float]) -> list[int]:
    """Whole percentages that add up to 100. The parts with the largest remainders are rounded up."""
    if (total := sum(parts)) <= 0:
        return [0] * len(parts)
    exact = [100 * part / total for part in parts]
    whole = [math.floor(value) for value in exact]
    for place in sorted(range(len(parts)), key=lambda place: whole[place] - exact[place])[: 100 - sum(whole)]:
        whole[place] += 1
    return whole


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
