"""Says in plain words what is wrong with a message, for the API, the forms and the command line alike."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from thetatune.parameters import MAX_NAME_LENGTH, UNPRINTABLE

NO_SUCH_FIELD = "there is no such field"  # a newer command line looks for these words, so they must not change

# Our own messages, for the errors in which pydantic would quote a regular expression or name a Python type.
_PATTERN_HINTS = {
    "name": "use up to 40 letters, digits, dots, dashes and underscores, starting with a letter or a digit",
    "url": "give an address such as https://HOST/PATH or git@HOST:PATH, or a folder's absolute path",
    **dict.fromkeys(("commit", "ref"), "give a branch, a tag, or the full hash as `git rev-parse HEAD` prints it"),
    "target": "give one plain word, such as profile-build",
    "output": "give a file's path from the Makefile's folder, in letters, digits, spaces and _ . / + -",
    "folder": "give a path inside the repository, in letters, digits, spaces and _ . / -",
    "variables": "a name has letters, digits and underscores, and a value may also have spaces and + = , . -",
    "platform": "name the platform as `uname -sm` does, in lower case: linux-x86_64, darwin-arm64, windows-x86_64",
    "sha256": "give a SHA-256, in lower case",
    **dict.fromkeys(("network", "binaries"), "upload the file, or give its SHA-256 in lower case"),
}
_MESSAGES = {
    "extra_forbidden": NO_SUCH_FIELD,
    "tuple_type": "give a list",
    **dict.fromkeys(("model_type", "model_attributes_type", "dict_type"), "give a JSON object"),
}


@dataclass(frozen=True)
class FieldError:
    """One thing that is wrong with a request. It reads as "params[2].start: Input should be a finite number"."""

    text: str
    field: str = ""  # empty when it is about the request as a whole

    def __str__(self) -> str:
        return f"{self.field}: {self.text}" if self.field else self.text


def describe_errors(errors: Iterable[Mapping[str, Any]]) -> list[str]:
    """pydantic's errors as lines of text."""
    return [str(error) for error in field_errors(errors)]


def field_errors(errors: Iterable[Mapping[str, Any]]) -> list[FieldError]:
    found = []
    for error in ({**error, **_rewording(error)} for error in errors):
        field = ""
        for part in error["loc"]:
            if isinstance(part, int):
                field += f"[{part}]"
            elif not part.startswith(("[", "constrained-", "function-")):  # pydantic's labels for a union's members
                field += f".{UNPRINTABLE.sub('?', part[:MAX_NAME_LENGTH])}"
        message = UNPRINTABLE.sub("?", error["msg"].removeprefix("Value error, "))
        found.append(FieldError(message, field.lstrip(".")))
    return list(dict.fromkeys(found))


def _rewording(error: Mapping[str, Any]) -> dict[str, Any]:
    place, kind = tuple(error["loc"]), error["type"]
    if (
        place[:2] in (("engine", "options"), ("base", "options")) and len(place) > 3 and place[3] != "[key]"
    ):  # pydantic gives one for each type
        allowed = "a number, true or false, or one line of up to 1,000 characters, without a control character"
        return {"loc": place[:3], "msg": f"give {allowed}"}
    if kind == "string_pattern_mismatch" and (
        hints := [_PATTERN_HINTS[part] for part in place if part in _PATTERN_HINTS]
    ):
        return {"msg": _PATTERN_HINTS["platform"] if "binaries" in place and "[key]" in place else hints[0]}
    if kind == "too_short" and isinstance(error["input"], str):
        return {"msg": f"give at least {error['ctx']['min_length']} characters"}
    return {"msg": _MESSAGES.get(kind, error["msg"])}
