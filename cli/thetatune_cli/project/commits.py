"""Looks up the commit that a launch names, and warns where it isn't what the user's clone holds."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from thetatune.errors import ThetatuneError
from thetatune.formatting import counted
from thetatune.protocol.game_settings import GitSource
from thetatune_cli.project.clone import PRESENT, Clone, ProjectRepository, reached_like, same_repository
from thetatune_cli.terminal.output import print_note
from thetatune_server.git_refs import ResolvedCommit, UnknownRef, resolve_ref
from thetatune_server.git_refs.history import count_lacking, fetch_and_count_lacking

_RELATIVE = re.compile("[~^].*")  # as in main~2


class FoundCommit(NamedTuple):
    url: str  # where workers get it
    name: str | None  # its name there, unless that is its hash
    commit: ResolvedCommit


def look_up(url: str, ref: str) -> FoundCommit:
    """The commit as a repository has it, since that is where workers get it.

    That is `url`, except in a clone. There `upstream/main` is in the remote's repository, and HEAD is the present
    branch. If only thetatune.toml gives `url`, the user's own work is taken from where they pushed it.
    """
    clone = Clone.around(Path())
    if clone is None:
        return FoundCommit(url, ref, resolve_ref(url, ref))
    remote, name = _remote_and_name(clone, ref)
    if ref != PRESENT and not clone.has_address(url):
        try:
            return FoundCommit(url, ref, resolve_ref(url, ref))
        except UnknownRef:
            if not (remote or isinstance(url, ProjectRepository)):
                raise
    if remote:
        return _first_found(clone, [(reached_like(clone.remotes[remote], url), name)])
    places = [(url, name)]
    if isinstance(url, ProjectRepository):
        pushed = [(reached_like(address, url), branch) for address, branch in clone.pushed_places(name, url)]
        places = [*pushed, *places] if ref == PRESENT else [*places, *pushed]  # a base is the team's, if they have it
    found = _first_found(clone, places)
    has_fork = not all(same_repository(url, address) for address in clone.remotes.values())
    if ref == PRESENT or not (has_fork and isinstance(url, ProjectRepository) and name == main_branch(url)):
        _warn_of_local_work(clone, name, found, is_present=ref == PRESENT or name == clone.branch)
    return found


def main_branch(url: str) -> str | None:
    """The main branch, if the user stands in a clone of `url`, or of a fork of the project's repository."""
    if (clone := Clone.around(Path())) is None:
        return None
    remote = url if url in clone.remotes else clone.remote_at(url)
    is_related = remote or clone.has_address(url) or isinstance(url, ProjectRepository)
    return clone.main_branch(remote or "origin") if is_related else None


def warn_of_stale_base(tested: GitSource | None, base: GitSource | None) -> None:
    if tested is None or base is None or tested.commit == base.commit:
        return
    clone = Clone.around(Path())
    if clone and clone.has_history_of(tested.commit, base.commit):
        # Where the patch was made on a fork's main branch, only the other repositories' main branches count.
        is_fork = not same_repository(tested.url, base.url)
        own = (None, clone.remote_at(tested.url)) if is_fork else ()
        mains = [
            f"refs/remotes/{remote}/{name}" if remote else f"refs/heads/{name}"
            for remote in (None, *clone.remotes)
            if (name := clone.main_branch(remote or "origin")) != tested.ref or remote not in own
        ]
        lacking = count_lacking(clone.root, tested.commit, base.commit, mains)
    else:  # a launch by full hashes needs no access to the repository
        lacking = fetch_and_count_lacking(tested, base) if tested.ref or base.ref else 0
    if lacking:
        print_note(
            f"Warning: the base lacks {counted(lacking, 'commit')} of the main branch that the tested commit has, and "
            "their effect will count as this patch's. To test the patch alone, give a newer --base."
        )


def _remote_and_name(clone: Clone, ref: str) -> tuple[str | None, str]:
    """The remote that `ref` names, if any, and what to ask a repository for."""
    if ref == PRESENT:
        if name := clone.branch or clone.commit(PRESENT):
            return None, name
        raise ThetatuneError(f"{clone.root} has no present commit. Give one with --commit REF.")
    start = _RELATIVE.sub("", ref)
    full = clone.ask("rev-parse", "--verify", "--quiet", "--symbolic-full-name", "--end-of-options", start)
    if not full and not clone.commit(f"refs/heads/{start}"):  # it may be a branch that hasn't been fetched
        full = "refs/remotes/" + start.removeprefix("refs/").removeprefix("remotes/")
    named = (remote for remote in clone.remotes if full.startswith(f"refs/remotes/{remote}/"))
    remote = max(named, key=len, default=None)
    if start != ref:
        return remote, clone.commit(ref) or ref
    return remote, full.removeprefix(f"refs/remotes/{remote}/") if remote else ref


def _first_found(clone: Clone, places: list[tuple[str, str]]) -> FoundCommit:
    """`places` are repositories, each with a name to look for. If none has it, the error is the first one's."""

    def find(url: str, name: str) -> FoundCommit:
        commit = resolve_ref(url, name, clone=clone.root)
        return FoundCommit(str(url), None if name == commit.hash else name, commit)

    first, *others = dict.fromkeys(places)
    try:
        return find(*first)
    except UnknownRef:
        for place in others:
            with suppress(UnknownRef):
                return find(*place)
        raise


def _warn_of_local_work(clone: Clone, branch: str, found: FoundCommit, is_present: bool) -> None:
    commit = found.commit.hash
    if (local := clone.commit(f"refs/heads/{branch}")) not in ("", commit):
        used = f"The run uses {commit[:8]}, as {found.url} has it."
        if ahead := clone.count_commits(local, commit if clone.commit(commit) else "--remotes"):
            print_note(f"Warning: {branch} has {counted(ahead, 'commit')} that you have not pushed. {used}")
        elif is_present:
            print_note(f"Warning: your {branch} is not the pushed one. {used}")
    if is_present and clone.has_changes():
        print_note(f"Warning: {clone.root} has changes that are not committed. Workers build without them.")
