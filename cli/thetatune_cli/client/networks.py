"""Brings a launch's networks into the server's library.

Until then, a build's `networks` has an absolute path for each file, and a bare name for each that the library has.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar, cast

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import list_names
from thetatune.protocol.game_settings import EngineSpec, GitSource
from thetatune.protocol.launch import CommonSettings, Fork
from thetatune.protocol.library import (
    NetworkList,
    NetworkView,
    RunNetwork,
    as_file_name,
    choose_networks,
    listed_names,
    name_with_networks,
)
from thetatune.protocol.views import FileView
from thetatune_cli.client.http import Client, ServerTooOld
from thetatune_cli.client.uploads import file_sha256
from thetatune_cli.terminal.output import print_note

Request = TypeVar("Request", bound=CommonSettings | Fork)


def library_of(client: Client, engine: str | None) -> list[NetworkView]:
    return client.get(NetworkList, "networks", engine=engine).networks


def find_network(library: Sequence[NetworkView], engine: str, name: str, problem: str = "") -> NetworkView:
    if found := next((network for network in library if network.name == name), None):
        return found
    known = list_names([network.name for network in library]) or "none"
    raise ThetatuneError(f'{problem}{engine} has no network "{name}" on the server. It has {known}.')


def add_network(
    client: Client, library: Sequence[NetworkView], engine: str, path: Path, name: str | None = None
) -> NetworkView:
    """Upload a file, unless the library has it under this name already."""
    sha256, name = file_sha256(path), name or as_file_name(path.name)
    names = set(listed_names(name, sha256))
    if known := next((network for network in library if network.sha256 == sha256 and network.name in names), None):
        return known
    print_note(f"Uploading {path}.")
    added = client.upload(NetworkView, "networks", path, engine=engine, name=name)
    if added.name != name:
        print_note(f"{name} has meant another file, so this one is listed as {added.name}. It plays as {name}.")
    return added


def with_networks(
    client: Client, request: Request, ignores_evalfile: Callable[[GitSource], bool | None], has_default_name: bool
) -> Request:
    """The request as the server takes it. The server gives each build its default, which is only foreseen here."""
    sides: dict[str, EngineSpec | None] = {side: getattr(request, side, None) for side in ("engine", "base")}
    builds = {side: (engine, engine.git) for side, engine in sides.items() if engine and engine.git}
    is_new = not isinstance(request, Fork)
    try:
        libraries = {name: library_of(client, name) for name in {engine.name for engine, _ in builds.values()}}
    except ServerTooOld:
        return cast(Request, request.model_copy(update=_by_hash(client, builds, share=is_new)))
    named: dict[str, list[RunNetwork] | None] = {}
    for side, (engine, git) in builds.items():
        found = [_in_library(client, libraries[engine.name], engine.name, text) for text in git.networks or ()]
        named[side] = None if git.networks is None else found
    defaults = {side: [n for n in libraries[engine.name] if n.default] for side, (engine, _) in builds.items()}
    chosen = choose_networks(named, defaults if is_new else {}, share=is_new)
    changes: dict[str, object] = {}
    for side, (engine, git) in builds.items():
        given, has_one = named[side], len(chosen[side]) == 1 if side in chosen else git.network is not None
        by_name = git.network_by_name or (ignores_evalfile(git) if has_one else None)
        update = {
            "networks": None if given is None else [network.name for network in given],
            "network_by_name": by_name,
        }
        changes[side] = engine.model_copy(update={"git": git.model_copy(update=update)})
    if has_default_name and request.name:
        commits = [engine.git.commit if engine.git else None for engine in sides.values() if engine]
        changes["name"] = name_with_networks(request.name, chosen, commits)
    return cast(Request, request.model_copy(update=changes))


def _in_library(client: Client, library: list[NetworkView], engine: str, text: str) -> RunNetwork:
    if Path(text).is_absolute():
        library.append(network := add_network(client, library, engine, Path(text)))
    else:
        network = find_network(library, engine, text, "There is no such file, and ")
    return RunNetwork(**dict(network))


def _by_hash(client: Client, builds: dict[str, tuple[EngineSpec, GitSource]], share: bool) -> dict[str, EngineSpec]:
    """Servers before release 0.3.0 have no library, and take one file for each build."""
    changes, hashes = {}, dict[str, str]()
    for side, (engine, git) in builds.items():
        texts = builds["engine"][1].networks if git.networks is None and share and "engine" in builds else git.networks
        if texts is None:
            continue
        if len(texts) > 1 or not all(Path(text).is_absolute() for text in texts):
            raise ServerTooOld(
                f"{client.address} is too old for a network's name, or for several. Upgrade it, or give one file."
            )
        for text in set(texts) - hashes.keys():
            print_note(f"Uploading {text}.")
            hashes[text] = client.upload(FileView, "files", Path(text)).sha256
        update = {"network": hashes[texts[0]] if texts else None, "networks": None}
        changes[side] = engine.model_copy(update={"git": git.model_copy(update=update)})
    return changes
