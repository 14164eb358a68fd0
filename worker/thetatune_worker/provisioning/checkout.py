"""Gets a commit's files, with its submodules and its files in Git LFS, from addresses that the volunteer allows.

git runs as the volunteer, with their credentials. So it never follows an address in a repository by itself.
"""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from pydantic import ValidationError

from thetatune.advice.builds import COMMIT_IS_GONE, ways_past_a_lost_commit
from thetatune.protocol.game_settings import GitSource
from thetatune.protocol.leases import repository_allowed
from thetatune_worker.provisioning.build_steps import BuildSteps

# The Makefile can read the clone, so keep the volunteer's template and name out of it.
_CLONE = ("clone", "--quiet", "--no-checkout", "--no-local", "--filter=blob:none", "--template=")
_CLONE_SETTINGS = ("--config", "core.logAllRefUpdates=false", "--config", "core.longpaths=true")
_CHECKOUT = ("checkout", "--quiet", "--no-recurse-submodules")
_WITHOUT_LFS = ("-c", "filter.lfs.process=", "-c", "filter.lfs.smudge=", "-c", "filter.lfs.required=false")
_WITH_LFS = ("-c", "filter.lfs.process=git-lfs filter-process", "-c", "filter.lfs.required=true")
_OWN_HOOKS = ("-c", "core.hooksPath=.git/hooks")  # git-lfs installs some, and must leave the volunteer's folder alone
_LFS_POINTER = b"version https://git-lfs.github.com/spec/"
_DEEPEST_SUBMODULE = 8


class Checkout:
    """A part that may not be fetched is left out, since many builds never use it. A failure then names it."""

    def __init__(self, steps: BuildSteps, allowed: Sequence[str]) -> None:
        self._steps, self._allowed = steps, list(allowed)
        steps.folder.mkdir()
        steps.environment["GIT_LFS_SKIP_SMUDGE"] = "0"
        if not self._has_own_ssh():
            steps.environment["GIT_SSH_COMMAND"] = "ssh -o BatchMode=yes"  # nobody is there to answer a prompt

    def files(self, source: GitSource, folder: Path, depth: int = 0) -> None:
        if not self._clone(source, folder):
            if depth:
                raise self._steps.failure(f"no branch or tag of its submodule {source.url} has {source.commit[:8]}.")
            reason = f"{COMMIT_IS_GONE}: a force-push has replaced it, its branch was deleted, or it was never pushed."
            raise self._steps.failure(f"{reason} {ways_past_a_lost_commit(source.commit)}")
        self._steps.run(["git", *_WITHOUT_LFS, *_CHECKOUT, "--detach", source.commit], folder)
        self._fetch_large_files(source.url, folder)
        for submodule, place in self._submodules(source.url, folder):
            if not repository_allowed(submodule.url, self._allowed):
                self._leave_out(
                    f"Its submodule {submodule.url} was not fetched, since no --allow-repository covers it."
                )
            elif depth == _DEEPEST_SUBMODULE:
                raise self._steps.failure(f"its submodules are nested more than {depth} deep.")
            else:
                self.files(submodule, place, depth + 1)

    def message(self, source: GitSource) -> str | None:
        folder = self._steps.folder / "source"
        show = ["git", "rev-list", "--max-count=1", "--encoding=UTF-8", "--format=%B", source.commit, "--"]
        return self._steps.output(show, folder) if self._clone(source, folder) else None

    def _has_own_ssh(self) -> bool:
        if any(map(self._steps.environment.get, ("GIT_SSH", "GIT_SSH_COMMAND"))):
            return True
        return self._steps.output(["git", "config", "--get", "core.sshCommand"], self._steps.folder) is not None

    def _clone(self, source: GitSource, folder: Path) -> bool:
        """Return whether a branch or a tag holds the commit.

        GitHub serves any fork's commits from the parent repository's address, which would defeat the allow-list.
        """
        self._steps.run(["git", *_CLONE, *_CLONE_SETTINGS, "--", source.url, str(folder)], self._steps.folder)
        containing = ["git", "for-each-ref", "--count=1", "--format=found", "--contains", source.commit]
        return (self._steps.output(containing, folder) or "").splitlines()[-1:] == ["found"]

    def _submodules(self, url: str, folder: Path) -> Iterator[tuple[GitSource, Path]]:
        settings = self._settings(folder / ".gitmodules")
        for key, path in settings.items():
            name, place = key.removesuffix("path"), folder / path
            if not re.fullmatch(r"submodule\..+\.path", key) or settings.get(f"{name}update") == "none":
                continue
            entry = self._steps.output(["git", "--literal-pathspecs", "ls-tree", "-z", "HEAD", "--", path], folder)
            found = re.fullmatch(r"160000 commit (\w+)\t[^\0]*\0", entry or "")
            if not found or not _is_inside(place, folder) or not place.is_dir() or any(place.iterdir()):
                continue  # the entry of a submodule that has been removed, or a second entry for one
            try:
                yield GitSource(url=submodule_url(settings.get(f"{name}url", ""), url), commit=found[1]), place
            except ValidationError:
                self._leave_out(
                    f"Its submodule in {path!a} was not fetched, since workers use no address of that form."
                )

    def _fetch_large_files(self, url: str, folder: Path) -> None:
        listed = self._steps.output(["git", "ls-files", "-z", "--", ":(attr:filter=lfs)"], folder) or ""
        if not (pointers := [folder / name for name in listed.split("\0") if _is_pointer(folder / name, folder)]):
            return
        if not (obstacle := self._obstacle_to_lfs(url, folder)):
            for pointer in pointers:
                pointer.unlink()
            self._steps.run(["git", *_WITH_LFS, *_OWN_HOOKS, *_CHECKOUT, "--", "."], folder)
        # A pointer that was embedded in place of a network would give an engine that plays, but badly.
        for pointer in (left := [pointer for pointer in pointers if _is_pointer(pointer, folder)]):
            pointer.unlink()
        if left:
            names = left[0].relative_to(folder).as_posix() + f" and {len(left) - 1:,} more" * (len(left) > 1)
            reason = obstacle or "the settings of Git LFS exclude that"
            self._leave_out(f"Git LFS holds {names}, which was not fetched, since {reason}.")

    def _obstacle_to_lfs(self, url: str, folder: Path) -> str | None:
        for key, address in self._settings(folder / ".lfsconfig", "--includes").items():
            allowed = [*self._allowed, f"{url.removesuffix('.git')}.git/"]
            if key.endswith("url") and "push" not in key and not repository_allowed(address, allowed):
                return f"no --allow-repository covers its address, {address[:200]!a}"
        if self._steps.output(["git", "lfs", "version"], self._steps.folder) is None:
            return "this worker lacks git-lfs. The volunteer must install it"
        return None

    def _settings(self, file: Path, *flags: str) -> dict[str, str]:
        """Read a file in the form of git's configuration. One that git would read from elsewhere is refused."""
        if file.is_symlink():
            raise self._steps.failure(f"its {file.name} is a link.")
        if not file.exists():
            return {}
        listed = self._steps.output(["git", "config", *flags, "--null", "--list", "--file", file.name], file.parent)
        if listed is None:
            raise self._steps.failure(f"git can't read its {file.name}.", with_log=True)
        return dict(entry.partition("\n")[::2] for entry in listed.split("\0") if entry)

    def _leave_out(self, sentence: str) -> None:
        self._steps.left_out.append(sentence)


def submodule_url(address: str, parent: str) -> str:
    """An address that starts with `./` or `../` is relative to the parent repository's."""
    if not address.startswith(("./", "../")):
        return address
    parent = parent.rstrip("/")
    while address.startswith(("./", "../")):
        step, _, address = address.partition("/")
        if step == "..":
            parent = re.sub(r"/?[^/:]*$", "", parent, count=1)
    return parent + "/" * (not parent.endswith(":")) + address


def _is_inside(path: Path, folder: Path) -> bool:
    """Whether it is below `folder`, with no link on the way."""
    return Path(os.path.realpath(path)) == path and folder in path.parents


def _is_pointer(path: Path, folder: Path) -> bool:
    if not (_is_inside(path, folder) and path.is_file()):
        return False
    with path.open("rb") as file:
        return file.read(len(_LFS_POINTER)) == _LFS_POINTER
