"""How long an engine thinks: a clock, nodes, a depth, or a time for each move."""

import re
from decimal import Decimal

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import quoted
from thetatune.protocol.game_settings import Limit, TimeControl
from thetatune.spellings.counts import parse_count
from thetatune.spellings.words import normalised, validated

_ADVICE = (
    "Write seconds+increment (10+0.1), moves/seconds (40/60), seconds and byoyomi (60b1), nodes (N=25000), "
    "a depth (D=8), or milliseconds for each move (MT=100)."
)
# OpenBench's keys, then fastchess's and cutechess's. Their `st` is in seconds, and OpenBench's `MT` in milliseconds.
_KINDS = {"n": "nodes", "d": "depth", "mt": "movetime", "plies": "depth", "st": "movetime"} | {
    kind: kind for kind in ("tc", "nodes", "depth", "movetime")
}
_KEY = re.compile(rf"(?:^| )({'|'.join(_KINDS)})(?: ?= ?| )")
_AS_SHOWN = re.compile(r"([0-9][^=a-z]*?[km]?) ?(?:(nodes)|ms(?: (?:a|per) |/)move)")  # as `Limit` prints itself
_BYOYOMI = re.compile(r"[ ,+]*byoyomi ?[= ]?")
_INFINITE = ("inf", "infinite")
# A comma before exactly three digits may group thousands, unless a lone 0 stands before it.
_DURATION = re.compile(
    r"([0-9]{1,9}(?:\.[0-9]{0,9})?|\.[0-9]{1,9}|0,[0-9]{1,9}|[0-9]{1,9},[0-9]{1,2}) ?(ms|s|secs?|m|min)?"
)
_SECONDS_IN: dict[str, Decimal | int] = {"ms": Decimal("0.001"), "m": 60, "min": 60}
_CLOCK = re.compile(r"(?:(inf|infinite|[0-9]{1,9}) ?/ ?)?(?:([0-9]{1,4}):)?([^+]+?)(?: ?\+ ?(.+))?")


def parse_limit(text: str) -> Limit:
    """Read 10+0.1, inf/10s+0.1s, tc=40/1:30, N=25000, `tc=inf nodes=25000`, D=8, MT=100 or st=0.1."""
    plain = _BYOYOMI.sub(lambda found: "b" if found.start() else "0b", normalised(text, "each"))
    if shown := _AS_SHOWN.fullmatch(plain):
        plain = f"{shown[2] or 'movetime'}={shown[1]}"
    unkeyed, *keyed = _KEY.split(plain)
    given = [("tc", unkeyed)] * bool(unkeyed) + list(zip(keyed[::2], keyed[1::2], strict=True))
    given = [(key, value) for key, value in given if key != "tc" or value not in _INFINITE]
    if not given:
        raise ThetatuneError(f"{quoted(text)} sets no limit. {_ADVICE}")
    if len(given) > 1:
        raise ThetatuneError(f"{quoted(text)} sets {len(given)} limits, and a run has one. Keep one of them.")
    key, value = given[0]
    if other := re.search(r"(\w+) ?=", value):
        raise ThetatuneError(f"{quoted(text)} is no limit, because of {quoted(other[1])}. {_ADVICE}")
    kind = _KINDS[key]
    if kind == "tc":
        return Limit(tc=_time_control(value, text))
    return validated(Limit, text, **{kind: _milliseconds(key, value) if kind == "movetime" else parse_count(value)})


def parse_base_tc(text: str | None) -> str | None:
    """Read the base's own clock. `none` means no time odds."""
    if text is None or text.strip().lower() == "none":
        return None
    if (tc := parse_limit(text).tc) is None:
        raise ThetatuneError(
            f"{quoted(text)} is no clock, which time odds need. Write seconds+increment, as in 5+0.05."
        )
    return tc


def _time_control(value: str, text: str) -> str:
    """A clock that is already in the protocol's spelling is kept as it was typed."""
    if "hg" in value:
        raise ThetatuneError(f"{quoted(text)} is an hourglass, which can't be played here. {_ADVICE}")
    try:
        TimeControl.parse(value)
    except ValueError:
        if clock := _CLOCK.fullmatch(value):
            moves = 0 if clock[1] in (None, *_INFINITE) else int(clock[1])  # cutechess reads 0 as the whole game too
            seconds, increment = _seconds(clock[3]), _seconds(clock[4] or "0")
            minutes = int(clock[2] or 0)
            if seconds is not None and increment is not None and minutes + seconds + increment > 0:
                control = TimeControl(float(60 * minutes + seconds), float(increment), moves or None)
                return validated(Limit, text, tc=str(control)).tc or ""
        raise ThetatuneError(f"{quoted(text)} is no time control. {_ADVICE}") from None
    return value


def _milliseconds(key: str, value: str) -> int:
    if key != "st" and not value.endswith(("s", "sec", "min")):
        return parse_count(value)
    seconds = _seconds(value)
    if seconds is None or seconds * 1000 % 1:
        raise ThetatuneError(f"{quoted(value)} is not a whole number of milliseconds. Write MT=100 or st=0.1.")
    return int(seconds * 1000)


def _seconds(text: str) -> Decimal | None:
    if (found := _DURATION.fullmatch(text)) is None:
        return None
    return Decimal(found[1].replace(",", ".")) * _SECONDS_IN.get(found[2], 1)
