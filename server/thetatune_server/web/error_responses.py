"""Turns every refusal into a JSON object whose `detail` is one string."""

from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from thetatune.errors import ThetatuneError
from thetatune.formats.params import ParamFileError
from thetatune.protocol.fields import encodable
from thetatune.protocol.validation_errors import FieldError, field_errors
from thetatune_server.errors import Refusal, TooSlow, Unauthenticated
from thetatune_server.web.routing import json_response

MAX_ERRORS = 50

REFUSALS = (ThetatuneError, RequestValidationError, HTTPException)


def errors_of(error: Exception) -> list[FieldError]:
    """What one of REFUSALS says is wrong. An entry that is about the whole request has no field."""
    if isinstance(error, RequestValidationError):
        # A location starts with "body", "path" or "query", which adds nothing to the field's name.
        entries = error.errors()[:MAX_ERRORS]
        return field_errors({**entry, "loc": entry["loc"][1:] or entry["loc"]} for entry in entries)
    if isinstance(error, HTTPException):
        return [FieldError(error.detail)]
    if isinstance(error, Refusal):
        return [FieldError(encodable(entry.text), encodable(entry.field)) for entry in error.errors]
    return [FieldError(line) for line in encodable(str(error)).split("\n")]  # a parameter file has one for each problem


def explain(error: Exception) -> tuple[int, str, dict[str, str]]:
    """The status, the message and the headers for one of REFUSALS."""
    detail = "\n".join(map(str, errors_of(error)))
    if isinstance(error, HTTPException):
        return error.status_code, detail, dict(error.headers or {})
    if not isinstance(error, Refusal):
        return 422, detail, {}
    headers = {"WWW-Authenticate": "Bearer"} if isinstance(error, Unauthenticated) else {}
    if isinstance(error, TooSlow):
        headers["Connection"] = "close"
    if error.retry_after:
        headers["Retry-After"] = str(error.retry_after)
    return error.status, detail, headers


async def refuse(_: Request, error: Exception) -> Response:
    status, detail, headers = explain(error)
    content: dict[str, Any] = {"detail": detail}
    if isinstance(error, ParamFileError):
        content["problems"] = [{"line": p.line, "message": encodable(p.message)} for p in error.problems[:1000]]
    response = json_response(content, status)
    response.headers.update(headers)
    return response
