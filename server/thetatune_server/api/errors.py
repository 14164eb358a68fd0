"""Turns every refusal into a JSON object whose `detail` is one string."""

from collections.abc import Iterable, Mapping
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from thetatune.errors import ThetatuneError
from thetatune.formats.params import ParamFileError
from thetatune.protocol.fields import describe_errors, encodable
from thetatune_server.api.guard import json_response
from thetatune_server.refusals import Refusal, Unauthenticated

MAX_ERRORS = 50

REFUSALS = (ThetatuneError, RequestValidationError, HTTPException)

# Where pydantic would quote a regular expression, or speak of Python.
_SHAPES = {
    "name": "use up to 40 letters, digits, dots, dashes and underscores, starting with a letter or a digit",
    "url": "give a URL that git can clone, such as https://HOST/OWNER/ENGINE",
    "commit": "give the commit's whole hash, in lower case",
    "folder": "use only letters, digits, spaces and _ . / -",
    "variables": "a name has letters, digits and underscores, and a value may also have spaces and + = , . -",
    "platform": "give a system and a processor, such as linux-x86_64",
    "sha256": "give a SHA-256, in lower case",
    **dict.fromkeys(("network", "binaries", "book"), "upload the file, or give its SHA-256 in lower case"),
}
_KINDS = {
    "extra_forbidden": "there is no such field",
    "tuple_type": "give a list",
    **dict.fromkeys(("model_type", "model_attributes_type", "dict_type"), "give a JSON object"),
}


def in_words(errors: Iterable[Mapping[str, Any]]) -> str:
    """pydantic's errors, a line for each."""
    return "\n".join(describe_errors({**error, **_rewording(error)} for error in errors))


def _rewording(error: Mapping[str, Any]) -> dict[str, Any]:
    place, kind = tuple(error["loc"]), error["type"]
    if place[:2] == ("engine", "options") and len(place) > 3 and place[3] != "[key]":  # one for each allowed type
        return {"loc": place[:3], "msg": "give a number, true or false, or one line of up to 1,000 characters"}
    if kind == "string_pattern_mismatch" and (shapes := [_SHAPES[part] for part in place if part in _SHAPES]):
        return {"msg": _SHAPES["platform"] if "binaries" in place and "[key]" in place else shapes[0]}
    if kind == "too_short" and isinstance(error["input"], str):
        return {"msg": f"give at least {error['ctx']['min_length']} characters"}
    return {"msg": _KINDS.get(kind, error["msg"])}


def explain(error: Exception) -> tuple[int, str, dict[str, str]]:
    """The status, the message and the headers for one of REFUSALS."""
    if isinstance(error, RequestValidationError):
        # The first part says body, path or query, which the field's name makes plain.
        errors = [{**entry, "loc": entry["loc"][1:] or entry["loc"]} for entry in error.errors()[:MAX_ERRORS]]
        return 422, in_words(errors), {}
    if isinstance(error, HTTPException):
        return error.status_code, error.detail, dict(error.headers or {})
    if not isinstance(error, Refusal):
        return 422, encodable(str(error)), {}
    headers = {"WWW-Authenticate": "Bearer"} if isinstance(error, Unauthenticated) else {}
    if error.retry_after:
        headers["Retry-After"] = str(error.retry_after)
    return error.status, encodable(str(error)), headers


async def refuse(_: Request, error: Exception) -> Response:
    status, detail, headers = explain(error)
    content: dict[str, Any] = {"detail": detail}
    if isinstance(error, ParamFileError):
        content["problems"] = [{"line": p.line, "message": encodable(p.message)} for p in error.problems[:1000]]
    response = json_response(content, status)
    response.headers.update(headers)
    return response
