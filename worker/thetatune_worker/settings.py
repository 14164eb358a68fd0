"""The settings that a worker is started with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from platformdirs import user_cache_path

from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import EngineInfo
from thetatune_worker.engine.process import DEFAULT_START_SECONDS
from thetatune_worker.games.match_setup import DEFAULT_HANG_SECONDS
from thetatune_worker.games.tablebases import Tablebases

DEFAULT_CACHE_MB = 4096


class SandboxMode(StrEnum):
    """Whether the engines and builds that a server supplies are confined."""

    AUTO = "auto"  # as far as the system can
    REQUIRED = "required"  # in full, or the worker doesn't start
    OFF = "off"


@dataclass(frozen=True)
class Consent:
    """The volunteer's opt-ins.

    Without any, a worker runs only the engines and referees that the volunteer named, and sets their options
    only to numbers, booleans and the choices that the engine declares.
    """

    downloads: bool = False  # run binaries that were uploaded to the server
    repositories: tuple[str, ...] = ()  # URLs to build from; see `repository_allowed` for `/` and `*`
    free_text: bool = False  # set an option to any text, although text can name a file


@dataclass(frozen=True)
class WorkerSettings:
    server: str
    token: str = field(repr=False)
    engines: Mapping[str, EngineCommand] = field(default_factory=dict)  # by the name that runs give them
    referees: Mapping[str, EngineCommand] = field(default_factory=dict)  # likewise
    probed: tuple[EngineInfo, ...] = ()  # engines that the caller has probed, so they needn't start again
    consent: Consent = field(default_factory=Consent)
    name: str | None = None  # default: the host's name, numbered if another worker on it has that name
    concurrency: int | None = None  # games at once
    cores: int | None = None
    memory_mb: int | None = None
    # Makes this a dedicated worker: one that is started beside its server to play this run only. It polls quickly when
    # idle, and ends with an error if it can't play the run.
    run_id: int | None = None
    max_seconds: float | None = None
    idle_seconds: float | None = None  # stop after this long without work
    wait: bool = False  # keep trying if the server can't be reached at the start
    hang_seconds: float = DEFAULT_HANG_SECONDS
    start_seconds: float = DEFAULT_START_SECONDS
    pgn: Path | None = None
    folder: Path | None = None  # for unsent results; default: the user's state folder
    cache: Path | None = None  # for builds and downloads; default: the user's cache folder
    cache_mb: int = DEFAULT_CACHE_MB
    build_seconds: float | None = None  # the longest that a clone and its build may take; default: MAX_BUILD_SECONDS
    sandbox: SandboxMode = SandboxMode.AUTO
    allowed_paths: tuple[Path, ...] = ()  # what confined programs may read besides the system's folders
    tablebases: Tablebases = field(default_factory=Tablebases)

    @property
    def cache_folder(self) -> Path:
        return (self.cache or user_cache_path("thetatune") / "engines").absolute()
