"""What a run requires of a worker."""

from collections.abc import Collection, Iterator

from thetatune.protocol.features import GAME
from thetatune.protocol.launch import CommonSettings
from thetatune.protocol.leases import WorkerOffer, repository_allowed
from thetatune.protocol.machines import (
    COMPILERS,
    compiler_name,
    is_among_systems,
    missing_cpu_flags,
    suitable_compilers,
)
from thetatune_server.runs.config import RunConfig


def describe_missing(required: frozenset[str], offered: Collection[str], who: str = "this one") -> str | None:
    """Why a worker with these features can't play, to follow "Run 7"; or None if it can."""
    if missing := required.difference(offered):
        lacks = f"{who} lacks {', '.join(sorted(missing))}"
        if all(feature.startswith(GAME) for feature in missing):
            return f"needs the games extra: {lacks}. Install thetatune[games]."
        return f"needs a newer worker: {lacks}. Upgrade thetatune."
    return None


def why_unable(config: RunConfig, offer: WorkerOffer, who: str = "this worker") -> str | None:
    """Why a worker can't play a run, to follow "Run 7"; or None if it can."""
    if missing := describe_missing(config.features, offer.features, who):
        return missing
    for engine in config.settings.engines.values():
        if engine.referee:
            if engine.name not in offer.referees:
                return f'needs the referee "{engine.name}", which {who} doesn\'t have.'
        elif engine.git:
            if not repository_allowed(engine.git.url, offer.repositories):
                return f"is built from {engine.git.url}, which {who} doesn't allow."
        elif engine.binaries:
            if not offer.downloads:
                return f"needs a download, which {who} doesn't allow."
            if offer.platform not in engine.binaries:
                return f"has no binary for {offer.platform or 'an unnamed platform'}."
        elif engine.name not in offer.engines:
            return f'needs the engine "{engine.name}", which {who} doesn\'t have.'
    if lacking := list(_lacking_on_machine(config.settings, offer)):
        return f"needs what {who} lacks: {'; '.join(lacking)}."
    if offer.cores is not None and config.cores_needed > offer.cores:
        return f"needs {config.cores_needed} threads, and {who} offers {offer.cores}."
    if offer.memory_mb is not None and config.memory_needed > offer.memory_mb:
        return f"needs {config.memory_needed:,} MB for its hash tables, and {who} offers {offer.memory_mb:,}."
    return None


def _lacking_on_machine(settings: CommonSettings, offer: WorkerOffer) -> Iterator[str]:
    if settings.require_system and not is_among_systems(offer.platform, settings.require_system):
        yield f"the system {' or '.join(settings.require_system)} (it is {offer.platform or 'unknown'})"
    if flags := missing_cpu_flags(settings.require_cpu, offer.cpu_flags):
        yield f"the processor flag{'s' * (len(flags) > 1)} {', '.join(flags)}"
    if (compilers := settings.require_compiler) and not any(suitable_compilers(compilers, offer.compilers)):
        yield f"the compiler {' or '.join(compilers)}{_compilers_instead(compilers, offer)}"
    if settings.tablebases > offer.tablebases:
        yield f"all the Syzygy tablebases for {settings.tablebases} pieces, WDL and DTZ, in --tablebase-path"
    if settings.tablebase_adjudication > offer.wdl_tablebases and settings.tablebase_adjudication > settings.tablebases:
        yield f"all the Syzygy WDL tablebases for {settings.tablebase_adjudication} pieces, in --tablebase-path"


def _compilers_instead(required: list[str], offer: WorkerOffer) -> str:
    names = set(map(compiler_name, required))
    if names.isdisjoint(COMPILERS):
        return f" (workers look only for {', '.join(COMPILERS)})"
    older = [f"{command} {version}" for command, version in offer.compilers.items() if compiler_name(command) in names]
    return f" (it has {', '.join(older[:3])})" if older else ""
