"""Finds the commits of a main branch that would count as part of a test's patch."""

import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from thetatune.protocol.game_settings import GitSource
from thetatune_server.git_refs import GitFailed, object_format, run_git

USUAL_MAIN_BRANCHES = ("main", "master", "trunk")


def count_lacking(repository: Path, tested: str, base: str, main_branches: Iterable[str]) -> int:
    """How many commits of a main branch `tested` has and `base` lacks, by the branch that gives the most."""
    counts = [0]
    for main in main_branches:
        with suppress(GitFailed):  # there is no such branch, or it shares no history
            shared = run_git(repository, "merge-base", "--all", tested, main).split()
            lacking = run_git(repository, "rev-list", *shared, "--not", base).split()
            counts.append(0 if lacking == [tested] else len(lacking))  # a merged patch may play its parent
    return max(counts)


def fetch_and_count_lacking(tested: GitSource, base: GitSource) -> int:
    """`count_lacking` without a clone. It downloads commits but no files, and gives 0 if it can't."""
    scratch = tempfile.TemporaryDirectory(prefix="thetatune-", ignore_cleanup_errors=True)
    with scratch as folder, suppress(GitFailed):
        repository, main_branches = Path(folder), []
        run_git(repository, "init", "--quiet", "--bare", "--template=", *object_format(base.commit))
        for remote, url in enumerate(dict.fromkeys((base.url, tested.url))):
            run_git(repository, "remote", "add", "--", f"r{remote}", url)
            run_git(repository, "fetch", "--quiet", "--no-auto-gc", "--filter=tree:0", f"r{remote}")
            with suppress(GitFailed):
                run_git(repository, "remote", "set-head", f"r{remote}", "--auto")
            main = main_branch_of(repository, f"r{remote}")
            if main and (url == base.url or main != tested.ref):  # a fork's main branch may be the patch
                main_branches.append(f"refs/remotes/r{remote}/{main}")
        return count_lacking(repository, tested.commit, base.commit, main_branches)
    return 0


def main_branch_of(repository: Path, remote: str) -> str | None:
    """A remote's main branch, as far as the last fetch shows."""
    place = f"refs/remotes/{remote}/"
    with suppress(GitFailed):
        return run_git(repository, "symbolic-ref", "--quiet", f"{place}HEAD").strip().removeprefix(place)
    with suppress(GitFailed):
        usual = (place + name for name in USUAL_MAIN_BRANCHES)
        found = run_git(repository, "for-each-ref", "--count=1", "--format=%(refname)", *usual)
        return found.strip().removeprefix(place) or None
    return None
