"""Turns every refusal into a JSON object whose `detail` is one string."""

from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from thetatune.errors import ThetatuneError
from thetatune.formats.params import ParamFileError
from thetatune.protocol.fields import encodable
from thetatune.protocol.validation_errors import describe_errors
from thetatune_server.errors import Refusal, Unauthenticated
from thetatune_server.web.routing import json_response

MAX_ERRORS = 50

REFUSALS = (ThetatuneError, RequestValidationError, HTTPException)


def explain(error: Exception) -> tuple[int, str, dict[str, str]]:
    """The status, the message and the headers for one of REFUSALS."""
    if isinstance(error, RequestValidationError):
        # The first part says body, path or query, which the field's name makes plain.
        errors = [{**entry, "loc": entry["loc"][1:] or entry["loc"]} for entry in error.errors()[:MAX_ERRORS]]
        return 422, "\n".join(describe_errors(errors)), {}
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
