"""Looks up a branch, a tag or a hash in a git repository, for the server and the command line alike."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune.formats.stated_bench import bench_in
from thetatune.parameters import UNPRINTABLE

LOOKUP_SECONDS = 60.0
_SUBJECT_LENGTH = 200
_HASH = re.compile("[0-9a-f]{4,64}")
# A git hook passes on the variables that name its own repository. Ours can hold tokens, which git has no use for.
_NOT_INHERITED = re.compile(r"THETATUNE_\w+|GIT_(DIR|WORK_TREE|COMMON_DIR|INDEX_FILE|OBJECT_DIRECTORY|NAMESPACE)")
# Each of these would let a repository send git to another host.
SAME_HOST_ONLY = ("http.followRedirects=false", "transfer.bundleURI=false", "fetch.uriProtocols=")


@dataclass(frozen=True)
class ResolvedCommit:
    hash: str
    subject: str  # one printable line, which may be empty
    bench: int | None  # the node count that its message gives


def resolve_ref(
    url: str, ref: str, *, same_host_only: bool = False, clone: Path | None = None, seconds: float = LOOKUP_SECONDS
) -> ResolvedCommit:
    """Find the commit that `ref` names at `url`. It blocks for up to `seconds`, and never prompts.

    A server sets `same_host_only`, since it may contact only the hosts that its operator has named. If `clone` is a
    clone that already has the commit, nothing is downloaded.
    """
    with tempfile.TemporaryDirectory(prefix="thetatune-", ignore_cleanup_errors=True) as scratch:
        lookup = _Lookup(url, Path(scratch), SAME_HOST_ONLY if same_host_only else (), time.monotonic() + seconds)
        try:
            commit, message = lookup.find(ref, clone)
        except GitFailed as failure:
            raise ThetatuneError(f"Can't look up {ref} in {url}: {failure}") from None
    subject = UNPRINTABLE.sub(" ", message.strip().partition("\n")[0]).strip()
    return ResolvedCommit(commit, subject[:_SUBJECT_LENGTH], bench_in(message))


class UnknownRef(ThetatuneError):
    """The repository has no such branch, tag or commit."""


class GitFailed(ThetatuneError):
    """git is missing, took too long or ended with an error."""


def run_git(folder: Path, *arguments: str, seconds: float = LOOKUP_SECONDS) -> str:
    """Run git in `folder` and return what it prints."""
    environment = {name: value for name, value in os.environ.items() if not _NOT_INHERITED.fullmatch(name)}
    environment |= {
        "GIT_TERMINAL_PROMPT": "0",
        "GCM_INTERACTIVE": "never",
        "SSH_ASKPASS_REQUIRE": "never",
        "GIT_ALLOW_PROTOCOL": "https:http:ssh:git:file",
        "GIT_NO_LAZY_FETCH": "1",
    }
    # Files, since a pipe stays open while any of git's children lives, as a shared ssh connection does.
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        try:
            process = subprocess.Popen(
                [_git_program(), "-C", str(folder), *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                env=environment,
                start_new_session=True,  # ssh can't prompt without a terminal
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise GitFailed(f"git can't be started: {error.strerror}. Install it, or give the full hash.") from None
        try:
            status = process.wait(max(seconds, 0.0))
        except subprocess.TimeoutExpired:
            raise GitFailed("git got no answer in time.") from None
        finally:
            _end(process)
        output.seek(0)
        errors.seek(0)
        if status:
            raise GitFailed(_reason(errors.read(10_000).decode(errors="replace")) or f"git ended with status {status}.")
        return output.read().decode(errors="replace")


def object_format(commit: str) -> list[str]:
    """The flags of `git init` for a repository that can hold this commit."""
    return ["--object-format=sha256"] if len(commit) == 64 else []


def _git_program() -> str:
    """Windows looks in the working folder first, which may be a stranger's project."""
    folders = map(Path, os.get_exec_path() if sys.platform == "win32" else [])
    return next((str(f / "git.exe") for f in folders if f.is_absolute() and (f / "git.exe").is_file()), "git")


def _end(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        import psutil  # slow to import, and rarely needed

        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    child.kill()
        process.kill()
        process.wait()


def _reason(errors: str) -> str:
    lines = (line for line in errors.splitlines() if line.strip() and not line.lower().startswith(("warning", "hint")))
    reason = UNPRINTABLE.sub(" ", next(lines, "")).removeprefix("fatal: ").strip()
    return re.sub(r"://[^/@\s]*@", "://", reason)[:300]  # git's configuration may have added a password to the URL


@dataclass(frozen=True)
class _Lookup:
    url: str
    scratch: Path
    settings: tuple[str, ...]
    deadline: float

    def find(self, ref: str, clone: Path | None) -> tuple[str, str]:
        """The commit's full hash and its message."""
        listed = self._git(clone or self.scratch, "ls-remote", "--", self.url, "HEAD", "refs/heads/*", "refs/tags/*")
        tips = {name: commit for commit, _, name in (line.partition("\t") for line in listed.splitlines())}
        name = self._full_name(ref, tips)
        if name is None and not _HASH.fullmatch(ref.lower()):
            raise UnknownRef(f"{self.url} has no branch or tag {ref}. Check the name, and push it first.")
        commit = tips.get(f"{name}^{{}}", tips[name]) if name else ref.lower()
        if clone and commit in tips.values():
            with suppress(GitFailed):
                return self._read(clone, commit)
        self._git(
            self.scratch, "init", "--quiet", "--bare", "--template=", *object_format(next(iter(tips.values()), ""))
        )
        self._git(self.scratch, "remote", "add", "--", "origin", self.url)
        fetch = ("fetch", "--quiet", "--no-tags", "--no-auto-gc", "--filter=tree:0")
        if name is None:
            self._git(self.scratch, *fetch, "origin", "+refs/heads/*:refs/heads/*", "+refs/tags/*:refs/tags/*")
            return self._read(self.scratch, self._complete(commit))
        try:
            self._git(self.scratch, *fetch, "--depth=1", "origin", name)
        except GitFailed:  # a plain web server can't send a shallow history
            self._git(self.scratch, *fetch, "origin", name)
        return self._read(self.scratch, "FETCH_HEAD")

    def _full_name(self, ref: str, tips: dict[str, str]) -> str | None:
        names = [name for name in (ref, f"refs/heads/{ref}", f"refs/tags/{ref}") if name in tips]
        if len({tips.get(f"{name}^{{}}", tips[name]) for name in names}) > 1:
            raise ThetatuneError(f"{ref} names two commits in {self.url}. Give {' or '.join(names)}.")
        return names[0] if names else None

    def _complete(self, prefix: str) -> str:
        """Search only the history of branches and tags, since workers build no other commit."""
        found = [commit for commit in self._git(self.scratch, "rev-list", "--all").split() if commit.startswith(prefix)]
        if not found:
            raise UnknownRef(f"{self.url} has no branch, tag or commit {prefix}. Check it, and push it first.")
        if len(found) > 1:
            raise ThetatuneError(f"{prefix} starts {len(found)} commits of {self.url}. Give more of the hash.")
        return found[0]

    def _read(self, repository: Path, name: str) -> tuple[str, str]:
        wanted = ("--max-count=1", "--encoding=UTF-8", "--format=%B", f"{name}^{{commit}}", "--")
        header, _, message = self._git(repository, "rev-list", *wanted).partition("\n")
        return header.split()[1], message

    def _git(self, folder: Path, *arguments: str) -> str:
        settings = (word for setting in self.settings for word in ("-c", setting))
        return run_git(folder, *settings, *arguments, seconds=self.deadline - time.monotonic())
