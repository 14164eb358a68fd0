"""Finds, downloads or builds a run's engine, as far as the volunteer's opt-ins allow."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from thetatune.formats.stated_bench import bench_in
from thetatune.protocol.game_settings import EngineSpec, GitSource
from thetatune.protocol.leases import repository_allowed
from thetatune.protocol.library import Network
from thetatune_worker.client.api import Api, LeaseRef
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.build_steps import BuildSteps
from thetatune_worker.provisioning.builds import MAX_BUILD_SECONDS, Build, build_identity
from thetatune_worker.provisioning.cache import ArtifactCache
from thetatune_worker.provisioning.checkout import Checkout
from thetatune_worker.provisioning.downloads import download, this_platform
from thetatune_worker.provisioning.makefiles import validate_target, validate_variables
from thetatune_worker.provisioning.networks import NetworkFile, link_beside_engine, own_names
from thetatune_worker.provisioning.programs import ResourceLimits
from thetatune_worker.provisioning.sandbox_policy import SandboxPolicy
from thetatune_worker.provisioning.toolchains import has_cargo_config_above
from thetatune_worker.settings import WorkerSettings
from thetatune_worker.system.scratch import is_plain, remove_abandoned_scratch, scratch_folder, temporary_root

_ENGINE_FILE = "engine.exe" if sys.platform == "win32" else "engine"
_NETWORK_FILE = "network.nnue"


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
        self._settings, self._api, self._cores = settings, api, cores
        self._stopping, self._before_job = stopping, before_job
        self._cache = ArtifactCache(settings.cache_folder, settings.cache_mb, stopping)
        self._sandbox = SandboxPolicy(settings)

    def command(
        self, engine: EngineSpec, ref: LeaseRef, cache_locks: ExitStack, listed: Sequence[Network] = ()
    ) -> EngineCommand:
        """Return the command that starts the engine. Its files stay in the cache until `cache_locks` is closed."""
        if not engine.git and not engine.binaries:
            if engine.name not in self._settings.engines:
                raise Unplayable(f'This worker has no engine "{engine.name}". Name one with --engine NAME=PATH.')
            return self._settings.engines[engine.name]
        cache_locks.callback(remove_abandoned_scratch)  # a game process that is cut short leaves its engines'
        try:
            if engine.git:
                binary, networks = self._built(engine.git, listed, ref, cache_locks)
            else:
                binary, networks = self._uploaded(engine, ref, cache_locks), []
            binary.chmod(0o700)
            links = link_beside_engine(networks, binary.parent)
            files = [binary, *(network.path for network in networks)]
            confinement = self._sandbox.for_engine(files, built=engine.git is not None, linked=links)
        except OSError as error:
            raise Unplayable(f"This worker can't write to its cache: {error.strerror}. Check --cache.") from None
        return EngineCommand(binary, folder=binary.parent, confinement=confinement)

    def stated_bench(self, source: GitSource) -> int | None:
        """Return the bench in the commit's message, if it can be read. A lease doesn't say where its bench is from."""
        with suppress(Unplayable, OSError), scratch_folder() as work:
            return bench_in(Checkout(BuildSteps(source, self._limits(work)), ()).message(source) or "")
        return None

    def _limits(self, folder: Path) -> ResourceLimits:
        seconds = self._settings.build_seconds or MAX_BUILD_SECONDS
        return ResourceLimits(seconds, folder, self._cache.limit, self._stopping, time.monotonic())

    def _uploaded(self, engine: EngineSpec, ref: LeaseRef, cache_locks: ExitStack) -> Path:
        if not self._settings.consent.downloads:
            raise Unplayable("The run's engine is an uploaded binary, and this worker lacks --allow-downloads.")
        if (platform := this_platform()) not in engine.binaries:
            raise Unplayable(f"The run has no binary for {platform}.")
        return self._downloaded(engine.binaries[platform], _ENGINE_FILE, ref, cache_locks)

    def _downloaded(self, sha256: str, name: str, ref: LeaseRef, cache_locks: ExitStack) -> Path:
        def make(folder: Path) -> Path:
            self._before_job(f"Downloading {name} ({sha256[:12]}) for run {ref.run_id}")
            return download(self._api.file(ref, sha256), sha256, folder / name, self._cache.limit, self._stopping)

        return self._cache.obtain(f"{name} {sha256}", name, make, cache_locks)

    def _built(
        self, source: GitSource, listed: Sequence[Network], ref: LeaseRef, cache_locks: ExitStack
    ) -> tuple[Path, list[NetworkFile]]:
        if not repository_allowed(source.url, list(self._settings.consent.repositories)):
            raise Unplayable(f"The run's engine is built from {source.url}, which no --allow-repository covers.")
        if not source.has_full_hash:  # a branch moves, so workers would build different engines
            raise Unplayable(f'The run names its commit as "{source.commit}", and workers build only a full hash.')
        validate_target(source.target)
        validate_variables(source.variables)
        # The networks must stay in the cache too, since some engines load them when they start.
        networks = [self._network(sha256, name, ref, cache_locks) for sha256, name in own_names(source, listed)]

        def make(folder: Path) -> Path:
            self._before_job(f"Building {source.url} at {source.commit[:8]} for run {ref.run_id}")
            with ExitStack() as stack:
                work = folder if self._can_build_in(folder.resolve()) else stack.enter_context(scratch_folder())
                build = Build(source, networks, self._cores, self._limits(work), self._sandbox)
                binary = build.run(self._settings.consent.repositories)
                return Path(shutil.move(binary, folder / _ENGINE_FILE))

        # The engine may have compiled a network's path in, and a copy's path depends on TMPDIR.
        identity = build_identity(source) + "".join(map(repr, networks))
        return self._cache.obtain(identity, _ENGINE_FILE, make, cache_locks), networks

    def _network(self, sha256: str, name: str | None, ref: LeaseRef, cache_locks: ExitStack) -> NetworkFile:
        """Return the cached network, or, if no Makefile could take its path, a copy whose path is plain and lasts."""
        stored_as = name if name and is_plain(Path(name)) else _NETWORK_FILE
        cached = self._downloaded(sha256, stored_as, ref, cache_locks)
        if is_plain(cached):
            return NetworkFile(sha256, cached, name)
        copies = ArtifactCache(temporary_root() / "networks", self._settings.cache_mb, self._stopping)

        def copy(folder: Path) -> Path:
            return shutil.copyfile(cached, folder / stored_as)

        return NetworkFile(sha256, copies.obtain(f"{stored_as} {sha256}", stored_as, copy, cache_locks), name)

    def _can_build_in(self, folder: Path) -> bool:
        return is_plain(folder) and not (self._sandbox.confines_builds and has_cargo_config_above(folder))
