"""The ways in which the server says no. Raising one rolls the request's changes back."""

from thetatune.errors import ThetatuneError


class Refusal(ThetatuneError):
    status = 422

    def __init__(self, detail: str, retry_after: int | None = None) -> None:
        super().__init__(detail)
        self.retry_after = retry_after


class Invalid(Refusal):
    """Its message starts with the field's name."""


class Unauthenticated(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class Outdated(Refusal):
    status = 426


class TooFrequent(Refusal):
    status = 429


class Unavailable(Refusal):
    status = 503
