"""Finds out whether a launch's commit ignores EVALFILE, from the nearest place that has it."""

from pathlib import Path

from thetatune.protocol.game_settings import GitSource
from thetatune_server.git_refs.evalfile import check_evalfile, fetch_and_check_evalfile


def ignores_evalfile(source: GitSource) -> bool | None:
    """None if it can't be told. A remote repository is asked only if the commit was looked up there anyway."""
    if (found := check_evalfile(Path(), source.commit)) is not None:
        return found
    is_local = source.url.startswith(("file://", "/"))
    return fetch_and_check_evalfile(source) if is_local or source.ref or source.subject else None
