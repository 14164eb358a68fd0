"""The git clone that the user stands in."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from thetatune_server.git_refs import GitFailed, run_git

PRESENT = "HEAD"  # as a REF, the branch that the user is on
_REMOTE = re.compile(r"(?:(?:https?|ssh|git)://(?:[^/@]*@)?|[\w.\-]+@)([^/:]+)(?::[0-9]+(?=/))?[:/](.*)")


def repository_url(text: str, folder: Path) -> str:
    """A repository's address as workers need it: a path is absolute, from `folder`."""
    if "://" in text or _REMOTE.fullmatch(text):
        return text
    return os.path.normpath(folder / os.path.expanduser(text))  # noqa: PTH111  (Path's raises for an unknown user)


def same_repository(first: str, second: str) -> bool:
    """Whether two addresses differ only in how they reach a repository, as over HTTPS and over SSH."""

    def identity(url: str) -> str:
        found = _REMOTE.fullmatch(url)
        place = f"{found[1]}:{found[2].lstrip('/')}".lower() if found else os.path.realpath(url.removeprefix("file://"))
        return place.rstrip("/").removesuffix(".git").rstrip("/\\")

    return identity(first) == identity(second)


@dataclass(frozen=True)
class Clone:
    root: Path

    @classmethod
    def around(cls, folder: Path) -> Self | None:
        root = cls(folder).ask("rev-parse", "--show-toplevel")
        return cls(Path(root)) if root else None

    def ask(self, *arguments: str) -> str:
        """What git prints, or nothing if it fails. The repository's own configuration can't start a file monitor."""
        try:
            return run_git(self.root, "--no-optional-locks", "-c", "core.fsmonitor=false", *arguments).strip()
        except GitFailed:
            return ""

    @cached_property
    def remotes(self) -> dict[str, str]:
        """Each remote's address, without any user or password that an HTTP address holds."""
        found = re.findall(r"^remote\.(.+?)\.url (.+)$", self.ask("config", "--get-regexp", r"^remote\."), re.MULTILINE)
        return {name: repository_url(re.sub(r"^(https?://)[^/]*@", r"\1", url), self.root) for name, url in found}

    @cached_property
    def branch(self) -> str:
        """The present branch. It is empty if HEAD is detached, as it usually is in CI."""
        return self.ask("symbolic-ref", "--quiet", "HEAD").removeprefix("refs/heads/")

    def remote_at(self, url: str) -> str | None:
        return next((name for name, known in self.remotes.items() if same_repository(url, known)), None)

    def has_address(self, url: str) -> bool:
        """Whether `url` is this clone itself, or one of its remotes."""
        return same_repository(url, str(self.root)) or self.remote_at(url) is not None

    def commit(self, revision: str) -> str:
        return self.ask("rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}")

    def has_changes(self) -> bool:
        return bool(self.ask("status", "--porcelain", "--untracked-files=no"))

    def main_branch(self, remote: str) -> str:
        if head := self.ask("symbolic-ref", "--quiet", f"refs/remotes/{remote}/HEAD"):
            return head.removeprefix(f"refs/remotes/{remote}/")
        usual = (
            name
            for place in (f"refs/remotes/{remote}", "refs/heads")
            for name in ("main", "master", "trunk")
            if self.commit(f"{place}/{name}")
        )
        return next(usual, self.branch or "main")
