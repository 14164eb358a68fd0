"""How a server is configured, and where it keeps its data by default."""

import os
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs

from thetatune.errors import ThetatuneError

ADMIN_TOKEN_FILE = "admin-token"
DATABASE_FILE = "thetatune.db"


@dataclass(frozen=True)
class Settings:
    database_url: str = field(repr=False)  # may hold a password
    admin_token: str = field(repr=False)
    lease_seconds: float = 120.0
    private: bool = False  # reading needs a login too
    open_signup: bool = False
    public_url: str | None = None  # for links and commands to paste; by default, the address that a request came to
    json_logs: bool = False
    access_log: bool = False
    allowed_repositories: Sequence[str] = ()  # where the server may look up a branch, a tag or a short hash
    max_priority: int | None = None  # the most that a tuner may ask for; this and the next two don't bind admins
    max_weight: float | None = None
    max_active_runs: int | None = None  # for each tuner
    require_approval: bool = False  # a tuner's run waits until a maintainer or an admin approves it
    notify_urls: Sequence[str] = field(default=(), repr=False)  # Apprise's addresses, which hold secrets
    notify_idle_seconds: float = 600.0  # how long a run has had nobody to play it when that is announced
    max_request_rate: float = 25.0  # a second, from all workers together; it sets the pace
    kept_games_mb: int = 1024  # for all runs' games together, compressed
    listening_url: str = ""  # filled in by `serving`, for links where there is no request and no `public_url`


def data_folder(given: Path | None = None) -> Path:
    folder = (given or platformdirs.user_data_path("thetatune")).expanduser().absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ThetatuneError(f"Can't use {folder} as the data folder: {error.strerror}. Give another --data.") from None
    return folder


def sqlite_url(folder: Path) -> str:
    return f"sqlite:///{folder / DATABASE_FILE}"


def admin_token(folder: Path) -> str:
    """THETATUNE_ADMIN_TOKEN, or the token in the data folder, which is made on first use."""
    if token := os.environ.get("THETATUNE_ADMIN_TOKEN", "").strip():
        return token
    path = folder / ADMIN_TOKEN_FILE
    try:
        if not path.exists():
            _create_token_file(path)
        token = path.read_text(encoding="utf-8", errors="replace").strip()
    except OSError as error:
        raise ThetatuneError(f"Can't keep the admin token in {path}: {error.strerror}.") from None
    if not token:
        raise ThetatuneError(f"{path} is empty. Delete it, and a new admin token will be made.")
    return token


def _create_token_file(path: Path) -> None:
    """Write a draft and hard-link it into place, so that servers that start together agree on one token."""
    draft = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(f"tt_{secrets.token_urlsafe(32)}\n")
    try:
        os.link(draft, path)
    except FileExistsError:
        pass
    except OSError:  # a file system without links
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
