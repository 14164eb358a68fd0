"""The one kind of error that users see without a traceback."""


class ThetatuneError(Exception):
    """A mistake that the user can mend. Its message says where, what, and what to do about it."""
