"""Finds out how a commit takes its network, since workers before release 0.3.0 give it only as EVALFILE."""

import tempfile
from contextlib import suppress
from pathlib import Path

from thetatune.protocol.game_settings import GitSource
from thetatune_server.git_refs import SAME_HOST_ONLY, GitFailed, object_format, run_git

# Those workers also know Stockfish's way, which is to name a network by its hash in evaluate.h.
_MENTION = r"EVALFILE|nn-[0-9a-f]{12}\.nnue"
# The files that can read one of make's variables.
_BUILD_FILES = ("*makefile*", "*.mk", "*.sh", "*.py", "*.rs", "*.zig", "*.csproj", "*CMakeLists.txt", "*evaluate.h")


def check_evalfile(repository: Path, commit: str) -> bool | None:
    """Whether the commit ignores it: none of its build files mentions it. None if the repository lacks the commit."""
    try:
        run_git(repository, "cat-file", "-e", f"{commit}^{{tree}}")
    except GitFailed:
        return None
    with suppress(GitFailed):  # git grep fails if it finds nothing
        files = (f":(top,icase){pattern}" for pattern in _BUILD_FILES)
        run_git(repository, "grep", "--quiet", "-E", _MENTION, commit, "--", *files)
        return False
    return True


def fetch_and_check_evalfile(source: GitSource, same_host_only: bool = False) -> bool | None:
    """`check_evalfile` without a clone. It downloads the commit's small files, and gives None if it can't."""
    settings = [word for setting in SAME_HOST_ONLY for word in ("-c", setting)] * same_host_only
    scratch = tempfile.TemporaryDirectory(prefix="thetatune-", ignore_cleanup_errors=True)
    with scratch as folder, suppress(GitFailed):
        repository = Path(folder)
        run_git(repository, "init", "--quiet", "--bare", "--template=", *object_format(source.commit))
        run_git(repository, "remote", "add", "--", "origin", source.url)
        fetch = ("fetch", "--quiet", "--no-tags", "--no-auto-gc", "--depth=1", "--filter=blob:limit=1m")
        run_git(repository, *settings, *fetch, "origin", source.commit)
        return check_evalfile(repository, source.commit)
    return None
