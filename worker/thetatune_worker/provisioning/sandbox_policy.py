"""Decides how the engines and builds that a server supplies are confined, and says so to the volunteer."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from platformdirs import user_config_path, user_data_path, user_state_path

from thetatune.errors import ThetatuneError
from thetatune.protocol.leases import ANY_OWNER
from thetatune_worker.provisioning.toolchains import build_paths, engine_paths
from thetatune_worker.settings import SandboxMode, WorkerSettings
from thetatune_worker.system.sandbox.confinement import Confinement
from thetatune_worker.system.sandbox.readable import system_paths, without
from thetatune_worker.system.sandbox.support import Support, build_support, engine_support
from thetatune_worker.system.scratch import temporary_root


class SandboxPolicy:
    def __init__(self, settings: WorkerSettings) -> None:
        """Raises `ThetatuneError` if the volunteer requires a sandbox that this system can't give in full."""
        self._settings = settings
        self._enabled = settings.sandbox is not SandboxMode.OFF
        if settings.sandbox is SandboxMode.REQUIRED and (shortcomings := self._shortcomings()):
            raise ThetatuneError(f"--require-sandbox can't be met: {shortcomings}.")
        for entry in (entry for entry in settings.consent.repositories if "*" in entry):
            if not ANY_OWNER.fullmatch(entry):
                rule = "a * stands for one whole name of the path, as in https://github.com/*/Engine"
                raise ThetatuneError(f"--allow-repository {entry}: {rule}.")
            if self._enabled and (missing := build_support().missing):
                raise ThetatuneError(
                    f"--allow-repository {entry} covers repositories that anyone can make, and this worker can't "
                    f"confine builds, since {missing}. Name each fork, or accept the risk with --no-sandbox."
                )

    @property
    def confines_builds(self) -> bool:
        return self._enabled and not build_support().missing

    def for_engine(self, files: Iterable[Path], built: bool, linked: Sequence[Path] = ()) -> Confinement | None:
        """`files` are the engine and its networks. It finds the `linked` ones in its working folder too."""
        if not self._enabled or engine_support().missing:
            return None
        tablebases = self._settings.tablebases
        readable = self._readable(engine_paths(built), [*files, *linked, *tablebases.linked()], tablebases.folders)
        return Confinement(readable, linked=tuple(map(str, linked)))

    def for_build(self, folder: Path, files: Iterable[Path]) -> Confinement | None:
        if not self.confines_builds:
            return None
        return Confinement(self._readable(build_paths(), files), str(folder), build_support().namespaces)

    def describe(self) -> str:
        """Say in one line what is confined."""
        consent = self._settings.consent
        if not consent.downloads and not consent.repositories:
            return "Sandbox: not used, since this worker runs only the engines that you named."
        if not self._enabled:
            return "Sandbox: off (--no-sandbox). What the server supplies runs with full access to your account."
        if missing := engine_support().missing:
            return f"Sandbox: none, since {missing}. What the server supplies runs with full access to your account."
        builds = bool(consent.repositories) and self.confines_builds
        confined = (
            "engines from the server are confined to a scratch folder, without your files or the network"
            + ", and builds to their own folder and the network" * builds
        )
        if shortcomings := self._shortcomings():
            return f"Sandbox: only partly. The {confined}, but {shortcomings}."
        return f"Sandbox: {confined}." + " Engines that you named are not." * bool(self._settings.engines)

    def _shortcomings(self) -> str:
        kinds: dict[str, Support] = {"engines": engine_support()}
        if self._settings.consent.repositories:
            kinds["builds"] = build_support()
        sentences = []
        for kind, support in kinds.items():
            if support.missing:
                sentences.append(f"{kind} are not confined, since {support.missing}")
            elif support.gaps:
                sentences.append(f"{kind} can still {' and '.join(support.gaps)}")
        return "; ".join(sentences[:1] if kinds["engines"].missing else sentences)

    def _readable(
        self, software: Iterable[Path], files: Iterable[Path], folders: Iterable[Path] = ()
    ) -> tuple[str, ...]:
        # These hold tokens, or other programs' scratch folders and command lines. Not even --allow-path opens them.
        ours = [locate("thetatune") for locate in (user_config_path, user_data_path, user_state_path)]
        secret = [*ours, temporary_root(), Path("/proc")]
        paths = [
            *without([*system_paths(), *software], [*secret, Path.home(), self._settings.cache_folder]),
            *without([*self._settings.allowed_paths, *folders], secret),
            *files,
        ]
        return tuple(sorted(set(map(str, paths))))
