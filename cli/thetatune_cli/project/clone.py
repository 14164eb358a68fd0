"""The git clone that the user stands in."""

import os
import re
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from thetatune_server.git_refs import GitFailed, run_git
from thetatune_server.git_refs.history import USUAL_MAIN_BRANCHES, main_branch_of

PRESENT = "HEAD"  # as a REF, the branch that the user is on
_REMOTE = re.compile(r"(?:(?:https?|ssh|git)://(?:[^/@]*@)?|[\w.\-]+@)([^/:]+)(?::[0-9]+(?=/))?[:/](.*)")


class ProjectRepository(str):
    """An address that thetatune.toml gives. It is the team's, and the user's own branches may be in a fork."""


def named_repository(text: str, folder: Path) -> str:
    """The address that `text` gives, which may be the name of a remote of the clone around `folder`."""
    return remote_address(text, folder) or repository_url(text, folder)


def remote_address(name: str, folder: Path) -> str | None:
    clone = None if ":" in name else Clone.around(folder)
    return clone.remotes.get(name) if clone else None


def reached_like(address: str, model: str) -> str:
    """People push over SSH, for which workers have no key. So on the host of `model`, use its HTTP address."""
    if same_repository(address, model):
        return str(model)
    own, like = _REMOTE.fullmatch(address), _REMOTE.fullmatch(model)
    if own and like and own[1].lower() == like[1].lower() and model.startswith("http") and "@" in address:
        return model[: like.start(2)] + own[2].lstrip("/")
    return address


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
        return self._addresses("url")

    def _addresses(self, key: str) -> dict[str, str]:
        """By the remote's name, and without any user or password that an HTTP address holds."""
        settings = self.ask("config", "--get-regexp", r"^remote\.")
        found = reversed(re.findall(rf"^remote\.(.+?)\.{key} (.+)$", settings, re.MULTILINE))  # git uses the first
        urls = {name: repository_url(re.sub(r"^(https?://)[^/]*@", r"\1", url), self.root) for name, url in found}
        return dict(reversed(urls.items()))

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

    def has_history_of(self, *commits: str) -> bool:
        return all(map(self.commit, commits)) and self.ask("rev-parse", "--is-shallow-repository") == "false"

    def count_commits(self, tip: str, known: str) -> int:
        """How many commits of `tip` are not in the history of `known`."""
        return int(self.ask("rev-list", "--count", tip, "--not", known) or 0)

    def pushed_places(self, name: str, team: str) -> list[tuple[str, str]]:
        """The addresses that a local branch or a hash may have been pushed to, each with its name there.

        Those that have most of its commits come first. Of several that have them all, the team's is first, since the
        most workers allow it.
        """
        if not (tip := self.commit(name)):
            return []
        keys = (f"branch.{name}.pushRemote", "remote.pushDefault", f"branch.{name}.remote")
        usual = next(filter(None, (self.ask("config", key) for key in keys)), "origin")
        ranked = []
        for remote, address in (self.remotes | self._addresses("pushurl")).items():
            if branch := self._name_at(remote, name, tip):
                lacking = 0 if branch == tip else self.count_commits(tip, f"refs/remotes/{remote}/{branch}")
                ranked.append(
                    (lacking, bool(lacking) or not same_repository(address, team), remote != usual, address, branch)
                )
            elif remote == usual:  # a clone of a single branch keeps no record of what else was pushed
                ranked.append((sys.maxsize, True, False, address, name))
        return [(address, branch) for *_, address, branch in sorted(ranked)]

    def _name_at(self, remote: str, name: str, tip: str) -> str | None:
        """A branch may be pushed under another name. Its upstream may also be just the branch that it started from."""
        place = f"refs/remotes/{remote}/"
        if name == tip:
            return None if self.count_commits(tip, f"--remotes={remote}") else name
        if self.commit(place + name):
            return name
        upstream = self.ask("rev-parse", "--symbolic-full-name", "--verify", "--quiet", f"{name}@{{upstream}}")
        is_pushed = upstream.startswith(place) and self.commit(upstream) == tip
        return upstream.removeprefix(place) if is_pushed and upstream != place + self.main_branch(remote) else None

    def has_changes(self) -> bool:
        return bool(self.ask("status", "--porcelain", "--untracked-files=no"))

    def main_branch(self, remote: str) -> str:
        local = (name for name in USUAL_MAIN_BRANCHES if self.commit(f"refs/heads/{name}"))
        return main_branch_of(self.root, remote) or next(local, self.branch or "main")
