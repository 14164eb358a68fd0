"""The ways in which a worker's work breaks off. Any other `ThetatuneError` ends the worker."""

from thetatune.errors import ThetatuneError


class Unplayable(ThetatuneError):
    """This worker can't or may not play a run, and moves on to others."""

    def __init__(self, message: str, *, blames_run: bool = False) -> None:
        super().__init__(message)
        self.blames_run = blames_run  # no other worker could play it either


class RequestRefused(ThetatuneError):
    """The server has said no to one request, and would do so again."""


class ServerUnavailable(Exception):
    """The server can't answer now. The request is worth repeating."""

    def __init__(self, reason: str, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after


class Stopped(Exception):
    """The worker was told to stop in the middle of a download, a build or a bench."""
