"""What thetatune.toml may do only once the user has agreed, since anyone may have written it."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import typer
from platformdirs import user_config_path

from thetatune.errors import ThetatuneError
from thetatune.formats.books.addresses import is_url
from thetatune.protocol.library import NO_NETWORK, is_bare_name
from thetatune_cli.project.clone import Clone, named_repository
from thetatune_cli.project.file import Layer, ProjectFile, find_project_file
from thetatune_cli.project.keys import FILE_KEYS, KEYS
from thetatune_cli.terminal.output import command_line, sanitise

PATH_KEYS = (*FILE_KEYS, "variant-file", "engine-dir")
LIBRARY_KEYS = ("book", "network", "base-network")  # a path, or a name in the server's library
REPOSITORY_KEYS = ("git", "base-git")


@dataclass(frozen=True)
class Permission:
    action: str  # completes "The file wants to …"
    file: Path | None = None  # the file that it is given to; a server is trusted whichever file names it

    @property
    def _record(self) -> Path:
        """Each permission has a file of its own, so commands that run at once can't undo each other's."""
        name = sha256(os.fsencode(f"{self.file}\0{self.action}")).hexdigest()[:32]
        return user_config_path("thetatune") / "trusted" / name

    @property
    def is_granted(self) -> bool:
        return os.path.isfile(self._record)  # noqa: PTH113  (Path's raises in a folder that can't be searched)

    def grant(self) -> None:
        try:
            self._record.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._record.parent.mkdir(exist_ok=True)
            self._record.write_bytes(os.fsencode(f"{self.file or 'Any file'} may {self.action}\n"))
        except OSError as error:
            raise ThetatuneError(f"Can't keep your answer in {self._record.parent}: {error.strerror}.") from None

    def withdraw(self) -> None:
        try:
            self._record.unlink(missing_ok=True)
        except OSError as error:
            raise ThetatuneError(f"Can't remove {self._record}: {error.strerror}.") from None


def server_permission(address: str) -> Permission:
    return Permission(f"send your token to {address}")


def require_server(project: ProjectFile) -> None:
    """Call this before a token, a password or an upload goes to the server that only the file names."""
    assert project.server
    require(project, [server_permission(project.server)], "name the server with --server or THETATUNE_SERVER")


def require(project: ProjectFile, permissions: Iterable[Permission], instead: str) -> None:
    """Ask for the permissions that haven't been granted yet. Without a terminal to ask on, refuse."""
    if not (missing := [permission for permission in dict.fromkeys(permissions) if not permission.is_granted]):
        return
    request = f"{project.path} wants to {', and to '.join(permission.action for permission in missing)}."
    if not _has_terminal():
        raise ThetatuneError(f"{request} To agree, run `{command_line('trust')}` once, or {instead}.")
    if not typer.confirm(sanitise(f"{request} Do you agree?"), err=True):
        raise ThetatuneError(f"Nothing was done. To go on without agreeing, {instead}.")
    for permission in missing:
        permission.grant()


def _has_terminal() -> bool:
    return sys.stdin.isatty() and sys.stderr.isatty()


def local_path(project: ProjectFile, text: str) -> Path:
    return project.folder / os.path.expanduser(text)  # noqa: PTH111  (Path's raises for an unknown user)


def library_file(project: ProjectFile, text: str) -> Path | None:
    """The file that a book's or a network's key names, or None if it is a name."""
    path = local_path(project, text)
    return None if text == NO_NETWORK or (is_bare_name(text) and not os.path.isfile(path)) else path  # noqa: PTH113  (Path's raises for a name that is too long)


def engine_file(project: ProjectFile, text: str) -> Path | None:
    """The file that `engine-path` names, or None if it is a command or a program on PATH."""
    if text.startswith(("//", "\\\\")):  # on Windows, even looking for it would log in to another machine
        return None
    path = local_path(project, text)
    found = next(filter(os.path.isfile, (path, Path(f"{path}.exe"))), None)
    return found or (path if re.fullmatch(r"\S*[/\\]\S*", text) else None)


def needed_permissions(project: ProjectFile, values: Layer, plays_here: bool) -> Iterator[Permission]:
    """All that reaches beyond the project's own files and repository."""
    for key, value in values.items():
        for action in _actions(project, key, value, plays_here):
            yield Permission(action, project.path)


def _actions(project: ProjectFile, key: str, value: object, plays_here: bool) -> Iterator[str]:
    text = str(value)
    if key == "engine-path":
        path = engine_file(project, text)
        if outside := (_outside(project, path) if path else text):
            yield f"run {outside}"
    elif key in LIBRARY_KEYS and isinstance(value, list):
        for item in value:
            yield from _actions(project, key, item, plays_here)
    elif key == "book" and is_url(text):
        yield f"download {text.partition('#')[0]}"
    elif key in PATH_KEYS or (key in LIBRARY_KEYS and library_file(project, text)):
        if outside := _outside(project, local_path(project, text)):
            yield f"start the engine in {outside}" if key == "engine-dir" else f"read and upload {outside}"
    elif key in REPOSITORY_KEYS:
        url, clone = named_repository(text, project.folder), Clone.around(project.folder)
        if not (clone and clone.has_address(url)):
            yield f"look up commits in {url}"
    elif key == "options" and plays_here and isinstance(value, dict):
        yield from _naming_files(value.items())
    if plays_here and (options_in := KEYS[key].options_in) and not text.startswith(("//", "\\\\")):  # see `engine_file`
        with suppress(ThetatuneError):  # the command will say what is wrong with it
            if os.path.isfile(path := local_path(project, text)):  # noqa: PTH113  (reading a pipe would block)
                yield from _naming_files(options_in(path))


def _naming_files(options: Iterable[tuple[str, object]]) -> Iterator[str]:
    for name, held in options:
        if isinstance(held, str) and (re.search(r"[/\\~.]", held) or re.search("(?i)file|path", name)):
            yield f"set the option {name}={held}, which may name a file"


def _outside(project: ProjectFile, path: Path) -> str | None:
    """Where a path leads, unless that is among the project's own files. Hidden ones, such as .env, hold secrets."""
    if str(path).startswith(("//", "\\\\")):
        return str(path)
    real, folder = Path(os.path.realpath(path)), Path(os.path.realpath(project.folder))
    inside = real.is_relative_to(folder) and not any(part.startswith(".") for part in real.relative_to(folder).parts)
    # A file in a shared folder, or one that was saved in the home folder, has no project around it.
    foreign = sys.platform != "win32" and project.path.lstat().st_uid != os.getuid()
    return None if inside and not foreign and not Path.home().is_relative_to(folder) else str(real)


def trusted_server() -> str | None:
    """The server that the project's file names, for a command that can't start without sending its token."""
    if (project := find_project_file()) is None or project.server is None:
        return None
    require_server(project)
    return project.server
