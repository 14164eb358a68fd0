"""Lets a program stop cleanly when its console closes."""

import sys

if sys.platform == "win32":
    from thetatune_worker.system import windows


def treat_console_close_as_sigterm() -> None:
    """On Windows, raise SIGTERM for a closing console, a shutdown and Ctrl-Break, and leave time to act on it.

    Call this after `signal.signal`. Elsewhere it does nothing, since a closing terminal sends SIGHUP.
    """
    if sys.platform == "win32":
        windows.raise_sigterm_on_console_events()
