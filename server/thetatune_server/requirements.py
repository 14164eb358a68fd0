"""What a run requires of a worker."""

from collections.abc import Collection

from thetatune.protocol.features import GAME
from thetatune.protocol.leases import WorkerOffer, repository_allowed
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
    if offer.cores is not None and config.cores_needed > offer.cores:
        return f"needs {config.cores_needed} threads, and {who} offers {offer.cores}."
    if offer.memory_mb is not None and config.memory_needed > offer.memory_mb:
        return f"needs {config.memory_needed:,} MB for its hash tables, and {who} offers {offer.memory_mb:,}."
    return None
