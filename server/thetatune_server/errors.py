"""The errors with which the server refuses a request. Raising one rolls the request's changes back."""

from collections.abc import Sequence

from thetatune.errors import ThetatuneError
from thetatune.protocol.validation_errors import FieldError


class Refusal(ThetatuneError):
    """Has an HTTP status, and lists in `errors` what is wrong and with which field."""

    status = 422

    def __init__(self, cause: str | Sequence[FieldError], retry_after: int | None = None, field: str = "") -> None:
        self.errors = [FieldError(cause, field)] if isinstance(cause, str) else list(cause)
        super().__init__("\n".join(map(str, self.errors)))
        self.retry_after = retry_after


class Invalid(Refusal):
    """A field of the request is wrong."""


class Unauthenticated(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    status = 404


class TooSlow(Refusal):
    status = 408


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


class RowLocked(Exception):
    """Another transaction has locked a run. No client sees this: the job is run again, in a new transaction.

    That one holds no locks yet, so it can wait without deadlock. What the job has done so far may be kept, so it must
    get its run before it changes anything that can't be repeated.
    """
