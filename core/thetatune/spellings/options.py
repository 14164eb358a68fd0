"""An engine's options, one to a text or several, as in `Threads=1 Hash=16`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import quoted
from thetatune.parameters import MAX_MAGNITUDE, name_key
from thetatune.protocol.game_settings import OptionValue

_ADVICE = "Write NAME=VALUE, such as Hash=16."
_PASTED = str.maketrans(dict.fromkeys("“”„", '"') | dict.fromkeys("‘’", "'") | {"\xa0": " ", "\ufeff": "", "\t": " "})
_QUOTED = r"""(?:"[^"]*+"|'[^']*+')"""
_SETOPTION = re.compile(r"setoption +name +(.+?) +value(?: +(.*))?", re.IGNORECASE)
_WHOLE = re.compile(r"""(?:"([^"=]*+=[^"]*+)"|'([^'=]*+=[^']*+)')(?:[,;]? +|[,;]?$)""")
_NAME = re.compile(rf"(?:option\.)?({_QUOTED}|[^=]*+) *= *")
_NUMBER = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
# A number, a boolean or a quoted text ends by itself, so the next name may have spaces.
_CLOSED_VALUE = re.compile(
    rf"({_QUOTED}|{_NUMBER}|(?i:true|false))(?: *[,;]? *$|(?: *[,;] *| +)(?=[0-9]*+[^\W\d][^=]*=|[\"']))"
)
# Other text may have spaces of its own. It ends before a name of one word, or one that is marked as a name.
_NEXT_NAME = re.compile(r"""(?<! )[,;]? ++(?=option\.|["'][^"']*+["']?=|["'][^"'=]*+=|[^\W\d][\w.\[\]-]*+=)""")


def parse_options(texts: Sequence[str]) -> dict[str, OptionValue]:
    """Read options from flags or lines. The last value given for a name wins, as in the peers."""
    found: dict[str, tuple[str, OptionValue]] = {}
    for text in texts:
        for line in text.translate(_PASTED).splitlines():
            for name, value in _assignments(line.strip()):
                found[name_key(name)] = (name, value)
    return dict(found.values())


def parse_option_value(text: str) -> OptionValue:
    """Numbers and booleans get their own types. "007" and "1.10" may be names, so the engine gets them as typed."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, float):
        with suppress(ValueError):
            if str(number := kind(text)) == text and abs(number) < MAX_MAGNITUDE:
                return number
    return text


def format_options(options: Mapping[str, OptionValue]) -> list[str]:
    """A line for each option, which `parse_options` reads back as it is."""
    return [_format(name, value) for name, value in options.items()]


def _format(name: str, value: OptionValue) -> str:
    spellings = [value, f'"{value}"', f"'{value}'"] if isinstance(value, str) else [str(value).lower()]
    lines = [f"{written}={spelling}" for written in (name, f'"{name}"') for spelling in spellings]
    return next((line for line in lines if _reads_as(line, name, value)), lines[0])


def _reads_as(line: str, name: str, value: OptionValue) -> bool:
    try:
        return parse_options([line]) == {name: value}
    except ThetatuneError:
        return False


def _assignments(line: str) -> Iterator[tuple[str, OptionValue]]:
    if command := _SETOPTION.fullmatch(line):
        yield command[1], parse_option_value(command[2] or "")
        return
    at = 0
    while at < len(line):
        if whole := _WHOLE.match(line, at):  # OpenBench's "Move Overhead=30", or a word that was quoted for a shell
            inner = whole[1] or whole[2]
            if at == 0 and whole.end() == len(line):
                yield from _assignments(inner.strip())
            else:
                name, _, value = inner.removeprefix("option.").partition("=")
                yield _checked_name(name, line), parse_option_value(value.strip())
            at = whole.end()
        elif named := _NAME.match(line, at):
            read, at = _value(line, named.end())
            yield _checked_name(_unquoted(named[1].strip()), line), read
        else:
            raise ThetatuneError(f"{quoted(line[at:])} has no value. {_ADVICE}")


def _value(line: str, at: int) -> tuple[OptionValue, int]:
    """The value that begins here, and where the next option does."""
    if closed := _CLOSED_VALUE.match(line, at):
        text = _unquoted(closed[1])
        return (parse_option_value(text) if text == closed[1] else text), closed.end()
    is_empty = line[:at].endswith("= ") and not line[:at].endswith(" = ")  # as in `SyzygyPath= Hash=16`
    following = _NEXT_NAME.search(line, at - is_empty)
    end, next_option = following.span() if following else (len(line), len(line))
    return parse_option_value(line[at:end].strip()), next_option


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text


def _checked_name(name: str, line: str) -> str:
    if not name.strip():
        raise ThetatuneError(f"{quoted(line)} has a value without a name. {_ADVICE}")
    return name.strip()
