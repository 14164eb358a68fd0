"""Puts a run's networks where a Makefile and an engine look for them."""

import filecmp
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from thetatune.protocol.game_settings import GitSource
from thetatune.protocol.library import Network, is_data_file, name_by_hash
from thetatune_worker.errors import Unplayable


@dataclass(frozen=True)
class NetworkFile:
    sha256: str
    path: Path  # in a cache; a Makefile can take it without quotes
    name: str | None  # its own, unless it is only EVALFILE


def own_names(source: GitSource, listed: Sequence[Network]) -> list[tuple[str, str | None]]:
    """The hash and the own name of each of a build's networks. Servers before release 0.3.0 give only one hash."""
    if not listed:
        return [(source.network, None)] if source.network else []
    for network in listed if source.network_by_name else listed[1:]:
        if not is_data_file(network.file_name):
            raise Unplayable(f'The run\'s network is named "{network.file_name[:80]}", which could be taken for code.')
    return [(network.sha256, network.file_name if is_data_file(network.file_name) else None) for network in listed]


def copy_beside_makefile(networks: Sequence[NetworkFile], folder: Path) -> None:
    """They are copies, since a build may write to its folder. Stockfish also gets any that evaluate.h names by hash."""
    header = folder / "evaluate.h"
    wanted = header.read_bytes() if header.is_file() and not header.is_symlink() else b""
    for network in networks:
        by_hash = name_by_hash(network.sha256)
        for name in filter(None, {network.name, by_hash if by_hash.encode() in wanted else None}):
            if (folder / name).is_dir() and not (folder / name).is_symlink():
                raise Unplayable(f'The repository has a folder "{name}" where the network of that name belongs.')
            (folder / name).unlink(missing_ok=True)  # the repository could have a link of that name
            shutil.copyfile(network.path, folder / name)


def link_beside_engine(networks: Sequence[NetworkFile], folder: Path) -> list[Path]:
    """Return the links. Other workers may be playing from the folder, so a link that is right is left alone."""
    links = {folder / network.name: network.path for network in networks if network.name}
    for link, target in links.items():
        if not (link.exists() and (link.samefile(target) or filecmp.cmp(link, target, shallow=False))):
            draft = link.with_name(uuid4().hex)
            _link(target, draft)
            draft.replace(link)
    return list(links)


def _link(target: Path, link: Path) -> None:
    """Windows lets few users make a symbolic link, and some file systems have no kind of link."""
    try:
        link.symlink_to(target)
    except OSError:
        try:
            os.link(target, link)
        except OSError:
            shutil.copyfile(target, link)
