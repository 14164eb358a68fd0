"""Looks up the commit that a launch names, and warns where it isn't what the user's clone holds."""

import re
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune.formatting import counted
from thetatune_cli.project.clone import PRESENT, Clone
from thetatune_cli.terminal.output import print_note
from thetatune_server.git_refs import ResolvedCommit, resolve_ref


def look_up(url: str, ref: str) -> tuple[str | None, ResolvedCommit]:
    """The name to show, and the commit as `url` has it, since that is where workers get it.

    In a clone, HEAD is the present branch.
    """
    clone = Clone.around(Path())
    if clone is None or not (ref == PRESENT or clone.has_address(url)):
        return ref, resolve_ref(url, ref)
    name = _name_at_remote(clone, ref)
    commit = resolve_ref(url, name, clone=clone.root)
    is_present = ref == PRESENT or name == clone.branch
    if (local := clone.commit(f"refs/heads/{name}")) not in ("", commit.hash):
        pushed = commit.hash if clone.commit(commit.hash) else "--remotes"
        used = f"The run uses {commit.hash[:8]}, as {url} has it."
        if ahead := int(clone.ask("rev-list", "--count", local, "--not", pushed) or 0):
            print_note(f"Warning: {name} has {counted(ahead, 'commit')} that you have not pushed. {used}")
        elif is_present:
            print_note(f"Warning: your {name} is not the pushed one. {used}")
    if is_present and clone.has_changes():
        print_note(f"Warning: {clone.root} has changes that are not committed. Workers build without them.")
    return None if name == commit.hash else name, commit


def main_branch(url: str) -> str | None:
    """The main branch, if the user stands in a clone of `url`."""
    clone = Clone.around(Path())
    return clone.main_branch(clone.remote_at(url) or "origin") if clone and clone.has_address(url) else None


def _name_at_remote(clone: Clone, ref: str) -> str:
    if ref == PRESENT:
        if name := clone.branch or clone.commit(PRESENT):
            return name
        raise ThetatuneError(f"{clone.root} has no present commit. Give one with --commit REF.")
    remote, _, branch = ref.partition("/")
    if remote in clone.remotes and branch and not clone.commit(f"refs/heads/{ref}"):
        return branch
    return (clone.commit(ref) or ref) if re.search("[~^]", ref) else ref
