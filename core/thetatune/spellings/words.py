"""What the spellings share: pasted text, `key=value` words, and models whose errors are in plain words."""

import re
from collections.abc import Collection
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from thetatune.errors import ThetatuneError
from thetatune.formats.params.lines import without_lookalikes
from thetatune.formats.quoting import quoted
from thetatune.protocol.validation_errors import describe_errors

_Model = TypeVar("_Model", bound=BaseModel)
_KEYED = re.compile(r"(\w++) ?= ?([^\s=]+?)(?:[,;]? |[,;](?=[a-z])|$)")


def normalised(text: str, flag: str) -> str:
    """The text in lower case and on one line, without the quotes or the peer's own flag that were pasted with it."""
    plain = " ".join(without_lookalikes(text).lower().split()).strip("\"' ")
    return re.sub(rf"^--?{flag} ", "", plain)


def keyed_words(text: str, keys: Collection[str], advice: str) -> dict[str, str]:
    """Read normalised text such as `movecount=3 score=400`, whose keys may come in any order."""
    found: dict[str, str] = {}
    at = 0
    while at < len(text):
        if (word := _KEYED.match(text, at)) is None:
            raise ThetatuneError(f"{quoted(text[at:])} can't be read. {advice}")
        if word[1] not in keys:
            raise ThetatuneError(f"{quoted(text)} has the unknown key {quoted(word[1])}. {advice}")
        if found.setdefault(word[1], word[2]) != word[2]:
            raise ThetatuneError(f"{quoted(text)} gives {word[1]} twice. Keep one of the two.")
        at = word.end()
    return found


def validated(model: type[_Model], text: str, /, **fields: Any) -> _Model:
    try:
        return model(**fields)
    except ValidationError as error:
        raise ThetatuneError(f"{quoted(text)}: {'; '.join(describe_errors(error.errors()))}.") from None
