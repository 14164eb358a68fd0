"""Settles which networks each build of a new run gets.

A run's settings keep the first network's hash, as releases 0.1.0 and 0.2.0 know it. They list the names too only when
those releases' workers, which pass one file as EVALFILE, would play the run differently. That requires a feature.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from thetatune.protocol.game_settings import EngineSpec, GitSource
from thetatune.protocol.launch import CommonSettings
from thetatune.protocol.library import (
    Network,
    RunNetwork,
    RunNetworks,
    choose_networks,
    is_data_file,
    name_by_hash,
    sides_differ,
)
from thetatune_server.errors import Invalid
from thetatune_server.runs.config import RunConfig
from thetatune_server.uploads import files, networks

_NO_BENCH = (
    "Both sides are one commit with different networks, so the commit's bench can't hold for both, and isn't checked."
)


@dataclass(frozen=True)
class Settled:
    settings: CommonSettings
    networks: RunNetworks
    warnings: list[str]


def settle_networks(
    db: Connection, account_id: int, settings: CommonSettings, parent: RunConfig | None, benches_looked_up: bool
) -> Settled:
    """A run that follows a `parent` takes that run's defaults, whatever the engine's are by now."""
    engines, inherited = settings.engines, parent.networks if parent else {}
    builds = {side: engine.git for side, engine in engines.items() if engine.git}
    named = {side: _named(db, side, engines[side].name, git, inherited.get(side, [])) for side, git in builds.items()}
    # A launch that gives a hash is an older client's, for which a side without one has none.
    is_new = parent is None and not any(git.network and git.networks is None for git in builds.values())
    defaults: dict[str, Sequence[Network]] = {
        side: networks.default(db, engines[side].name)
        if is_new
        else [network for network in inherited.get(side, []) if network.by_default]
        for side in builds
    }
    used = {
        side: [_listed(db, side, engines[side].name, network, account_id) for network in together]
        for side, together in choose_networks(named, defaults, share=is_new).items()
    }
    for side, git in builds.items():
        # Older command lines send a fork's build back without the fields that they don't know.
        earlier = parent and parent.settings.engines.get(side)
        kept = bool(earlier and earlier.git and earlier.git.network_by_name)
        built = _with_networks(side, git, used.get(side, []), git.network_by_name or kept)
        engines[side] = engines[side].model_copy(update={"git": built})
    if benches_looked_up and sides_differ(used) and _share_a_bench(list(engines.values())):
        engines = {side: engine.model_copy(update={"bench": None}) for side, engine in engines.items()}
        return Settled(settings.model_copy(update=engines), used, [_NO_BENCH])
    return Settled(settings.model_copy(update=engines), used, [])


def _named(
    db: Connection, side: str, engine: str, git: GitSource, inherited: list[RunNetwork]
) -> list[RunNetwork] | None:
    """The networks that the launch gives a build, or None if it leaves that open."""
    if git.networks is None:
        if git.network is None:
            return None
        if inherited and inherited[0].sha256 == git.network:
            return inherited
        name = name_by_hash(git.network)
        found = [networks.with_hash(db, engine, git.network) or Network(name=name, file_name=name, sha256=git.network)]
    elif git.networks == [network.name for network in inherited]:
        found = list(inherited)
    else:
        found = [networks.named(db, engine, name, f"{side}.git.networks") for name in git.networks]
    if git.network and git.network != (found[0].sha256 if found else None):
        raise Invalid(
            "it isn't the hash of the first of `networks`. Give only one of them.", field=f"{side}.git.network"
        )
    return [RunNetwork(**dict(network)) for network in found]


def _listed(db: Connection, side: str, engine: str, network: RunNetwork, account_id: int) -> RunNetwork:
    """As this engine's library lists it. It joins that if it came by its hash, or from another engine's."""
    name = networks.add(db, engine, network.file_name, network.sha256, account_id).name
    if not files.lock(db, network.sha256):
        if name == name_by_hash(network.sha256):
            raise Invalid("no file has this SHA-256. Upload it first.", field=f"{side}.git.network")
        raise Invalid(f"{name} has been deleted. Add its file again, or name another.", field=f"{side}.git.networks")
    return network.model_copy(update={"name": name})


def _with_networks(side: str, git: GitSource, together: list[RunNetwork], by_name: bool) -> GitSource:
    field, by_name = f"{side}.git.networks", by_name and bool(together)
    networks.require_distinct(together, field)
    for network in together if by_name else together[1:]:
        if not is_data_file(network.file_name):
            raise Invalid(
                f"workers won't put {network.file_name} beside the Makefile, since a build could take it for code. "
                "Give it an ending such as .nnue, .net or .bin.",
                field=field,
            )
    names = [network.name for network in together] if by_name or len(together) > 1 else None
    first = together[0].sha256 if together else None
    return git.model_copy(update={"network": first, "networks": names, "network_by_name": by_name or None})


def _share_a_bench(sides: list[EngineSpec]) -> bool:
    stated = {(engine.git and engine.git.commit, engine.bench) for engine in sides}
    return len(sides) > 1 and len(stated) == 1 and sides[0].bench is not None
