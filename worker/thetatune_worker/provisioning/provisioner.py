"""Finds, downloads or builds a run's engine, as far as the volunteer's opt-ins allow."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from platformdirs import user_cache_path

from thetatune.protocol.game_settings import EngineSpec, GitSource
from thetatune.protocol.leases import repository_allowed
from thetatune_worker.client.api import Api, LeaseRef
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.builds import MAX_BUILD_SECONDS, Build, build_identity
from thetatune_worker.provisioning.cache import ArtifactCache
from thetatune_worker.provisioning.downloads import download, this_platform
from thetatune_worker.provisioning.makefiles import check_target, check_variables
from thetatune_worker.provisioning.programs import ResourceLimits
from thetatune_worker.settings import WorkerSettings

_ENGINE_FILE = "engine.exe" if sys.platform == "win32" else "engine"


class Provisioner:
    def __init__(
        self,
        settings: WorkerSettings,
        api: Api,
        cores: int,
        stopping: threading.Event,
        before_job: Callable[[str], None],
    ) -> None:
        """`before_job` is called with a description of each long job, and returns once the machine is free for it."""
        self._settings, self._api, self._cores, self._stopping, self._before_job = (
            settings,
            api,
            cores,
            stopping,
            before_job,
        )

        self._cache = ArtifactCache(
            settings.cache or user_cache_path("thetatune") / "engines", settings.cache_mb, stopping
        )

    def command(self, engine: EngineSpec, ref: LeaseRef, cache_locks: ExitStack) -> EngineCommand:
        """Return the command that starts the engine. Its files stay in the cache until `cache_locks` is closed."""
        if not engine.git and not engine.binaries:
            if engine.name not in self._settings.engines:
                raise Unplayable(f'This worker has no engine "{engine.name}". Name one with --engine NAME=PATH.')
            return self._settings.engines[engine.name]
        try:
            path = self._built(engine.git, ref, cache_locks) if engine.git else self._uploaded(engine, ref, cache_locks)
            path.chmod(0o700)
        except OSError as error:
            raise Unplayable(f"This worker can't write to its cache: {error.strerror}. Check --cache.") from None
        return EngineCommand(path, folder=path.parent)

    def _uploaded(self, engine: EngineSpec, ref: LeaseRef, cache_locks: ExitStack) -> Path:
        if not self._settings.consent.downloads:
            raise Unplayable("The run's engine is an uploaded binary, and this worker lacks --allow-downloads.")
        if (platform := this_platform()) not in engine.binaries:
            raise Unplayable(f"The run has no binary for {platform}.")
        return self._downloaded(engine.binaries[platform], _ENGINE_FILE, ref, cache_locks)

    def _downloaded(self, sha256: str, name: str, ref: LeaseRef, cache_locks: ExitStack) -> Path:
        def make(folder: Path) -> Path:
            self._before_job(f"Downloading the {Path(name).stem} {sha256[:12]} for run {ref.run_id}")
            return download(self._api.file(ref, sha256), sha256, folder / name, self._cache.limit, self._stopping)

        return self._cache.obtain(f"{name} {sha256}", name, make, cache_locks)

    def _built(self, source: GitSource, ref: LeaseRef, cache_locks: ExitStack) -> Path:
        if not repository_allowed(source.url, list(self._settings.consent.repositories)):
            raise Unplayable(f"The run's engine is built from {source.url}, which no --allow-repository covers.")
        if not source.has_full_hash:  # a branch moves, so workers would build different engines
            raise Unplayable(f'The run names its commit as "{source.commit}", and workers build only a full hash.')
        check_target(source.target)
        check_variables(source.variables)
        # The network must stay in the cache too, since some engines compile in its path rather than its contents.
        network = self._downloaded(source.network, "network.nnue", ref, cache_locks) if source.network else None

        def make(folder: Path) -> Path:
            self._before_job(f"Building {source.url} at {source.commit[:8]} for run {ref.run_id}")
            limits = ResourceLimits(MAX_BUILD_SECONDS, folder, self._cache.limit, self._stopping, time.monotonic())
            return Build(source, network, self._cores, limits).run()

        return self._cache.obtain(build_identity(source), _ENGINE_FILE, make, cache_locks)
