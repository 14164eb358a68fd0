"""The exceptions that interrupt a worker's current job. Any other `ThetatuneError` ends the worker."""

from thetatune.errors import ThetatuneError


class Unplayable(ThetatuneError):
    """This worker can't or may not play a run. It leaves that run and moves on to others."""

    def __init__(self, message: str, *, blames_run: bool = False) -> None:
        super().__init__(message)
        self.blames_run = blames_run  # the run itself is at fault, so no other worker could play it either


class RequestRefused(ThetatuneError):
    """The server refused one request, and would refuse it again."""


class ServerUnavailable(Exception):
    """The server can't answer at the moment, so the request should be retried."""

    def __init__(self, reason: str, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


class Stopped(Exception):
    """The worker was told to stop while it was waiting, downloading, building or running a bench."""
