"""What a worker's owner has chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.probe import EngineInfo
from thetatune_worker.games.match_setup import DEFAULT_HANG_SECONDS

DEFAULT_CACHE_MB = 4096


@dataclass(frozen=True)
class Consent:
    """What a worker may do beyond playing named engines with numbers, booleans and their own choices."""

    downloads: bool = False  # run binaries that were uploaded to the server
    repositories: tuple[str, ...] = ()  # build from these; one that ends in `/` stands for all below it
    free_text: bool = False  # send any text as an option's value, which can name a file


@dataclass(frozen=True)
class WorkerSettings:
    server: str
    token: str = field(repr=False)
    engines: Mapping[str, EngineCommand] = field(default_factory=dict)  # by the name that runs give them
    probed: tuple[EngineInfo, ...] = ()  # what the caller knows already, since an engine may be slow to start
    consent: Consent = field(default_factory=Consent)
    name: str | None = None  # left out: the host's, numbered if another worker here has it
    concurrency: int | None = None  # games at once
    cores: int | None = None
    memory_mb: int | None = None
    # Makes this the run's own worker, started beside its server: it plays no other run, asks eagerly when idle,
    # and ends with an error if it can't play.
    run_id: int | None = None
    max_seconds: float | None = None
    idle_seconds: float | None = None  # stop after this long without work
    wait: bool = False  # a server that can't be reached at the start is no error
    hang_seconds: float = DEFAULT_HANG_SECONDS
    pgn: Path | None = None
    folder: Path | None = None  # for unsent results; left out: the user's state folder
    cache: Path | None = None  # for builds and downloads; left out: the user's cache folder
    cache_mb: int = DEFAULT_CACHE_MB
