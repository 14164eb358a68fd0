"""The one kind of error that users see without a traceback."""


class ThetatuneError(Exception):
    """A mistake that the user can fix. Its message says where it is, what is wrong, and what to do about it."""
