"""Finds out how a commit takes its network, since workers before release 0.3.0 give it only as EVALFILE."""

from pathlib import Path

from thetatune.protocol.game_settings import GitSource
from thetatune.protocol.library import name_by_hash
from thetatune_cli.project.clone import Clone


def ignores_evalfile(source: GitSource, sha256: str) -> bool:
    """Whether its files name neither EVALFILE nor, as Stockfish's do, this network by its hash.

    False if the commit is neither in the user's clone nor in a repository on this machine.
    """
    folder = Path(source.url.removeprefix("file://"))
    for clone in (Clone.around(Path()), Clone(folder) if folder.is_absolute() and folder.is_dir() else None):
        if clone and clone.commit(source.commit):
            words = ("-e", "EVALFILE", "-e", name_by_hash(sha256))
            return not clone.ask("grep", "-I", "-l", "-F", *words, source.commit, "--", ":(top,exclude)*.md", ":/")
    return False
