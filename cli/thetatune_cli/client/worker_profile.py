"""The settings that `thetatune worker` saves between starts. They apply to one server."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

from platformdirs import user_config_path
from pydantic import Field, ValidationError

from thetatune.errors import ThetatuneError
from thetatune.protocol.fields import LenientModel, Line, Name
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.process import DEFAULT_START_SECONDS
from thetatune_worker.games.match_setup import DEFAULT_HANG_SECONDS
from thetatune_worker.games.tablebases import Tablebases
from thetatune_worker.settings import DEFAULT_CACHE_MB, Consent, SandboxMode, WorkerSettings

_Positive = Annotated[int, Field(ge=1)]
_ENGINE_SOURCES = ("engines", "referees", "allow_downloads", "allow_repository")


class WorkerProfile(LenientModel):
    server: str
    token: str = Field(repr=False)
    engines: dict[Name, str] = {}  # as `--engine` takes them, with absolute paths
    referees: dict[Name, str] = {}
    engine_dir: Path | None = None
    allow_downloads: bool = False
    allow_repository: list[Line] = []
    allow_free_text: bool = False
    allow_path: list[Path] = []
    sandbox: SandboxMode = SandboxMode.AUTO
    name: Name | None = None
    concurrency: _Positive | None = None
    cores: _Positive | None = None
    memory: _Positive | None = None
    hang_seconds: Annotated[float, Field(gt=0)] = DEFAULT_HANG_SECONDS
    start_seconds: Annotated[float, Field(gt=0)] = DEFAULT_START_SECONDS
    pgn: Path | None = None
    tablebase_path: str | None = None
    cache: Path | None = None
    cache_size: _Positive = DEFAULT_CACHE_MB
    build_seconds: Annotated[float, Field(gt=0)] | None = None
    pairs_given: int = 0  # the pairs played in earlier starts

    @property
    def can_play(self) -> bool:
        return any(getattr(self, field) for field in _ENGINE_SOURCES)

    def settings(self) -> WorkerSettings:
        return WorkerSettings(
            server=self.server,
            token=self.token,
            engines={name: EngineCommand.parse(text, self.engine_dir) for name, text in self.engines.items()},
            referees={name: EngineCommand.parse(text, self.engine_dir) for name, text in self.referees.items()},
            consent=Consent(self.allow_downloads, tuple(self.allow_repository), self.allow_free_text),
            name=self.name,
            concurrency=self.concurrency,
            cores=self.cores,
            memory_mb=self.memory,
            hang_seconds=self.hang_seconds,
            start_seconds=self.start_seconds,
            pgn=self.pgn,
            cache=self.cache,
            cache_mb=self.cache_size,
            build_seconds=self.build_seconds,
            sandbox=self.sandbox,
            allowed_paths=tuple(self.allow_path),
            tablebases=Tablebases.find(self.tablebase_path),
        )

    def fields_to_keep(self, server: str | None, given: dict[str, Any]) -> dict[str, Any]:
        """The saved fields that still apply, given the flags of this start.

        None apply to another server. A command that names both the server and what to play replaces the saved settings,
        so an opt-in that it leaves out is withdrawn.
        """
        if server not in (None, self.server):
            return {}
        complete = server is not None and any(field in given for field in _ENGINE_SOURCES)
        return self.model_dump(include={"server", "token", "pairs_given"} if complete else None)

    @classmethod
    def load(cls) -> Self | None:
        try:
            return cls.model_validate_json(profile_path().read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValidationError):
            raise ThetatuneError(f"{profile_path()} can't be read. Remove it with: thetatune worker --forget") from None

    def save(self) -> None:
        """Write the file atomically, readable only by its owner. Raises OSError."""
        path = profile_path()
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=path.name)
        try:
            with os.fdopen(handle, "w", encoding="utf-8") as file:
                file.write(self.model_dump_json(indent=2, exclude_defaults=True) + "\n")
            Path(temporary).replace(path)
        finally:
            Path(temporary).unlink(missing_ok=True)


def profile_path() -> Path:
    return user_config_path("thetatune") / "worker.json"


def add_pairs_given(server: str, pairs: int) -> None:
    """Add to the saved total. The file is read again, since another worker may have changed it."""
    with suppress(OSError, ThetatuneError):
        if pairs and (profile := WorkerProfile.load()) and profile.server == server:
            profile.model_copy(update={"pairs_given": profile.pairs_given + pairs}).save()
