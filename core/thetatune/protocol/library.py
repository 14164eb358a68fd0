"""The server's library of networks and books: its messages, and the rules for names and defaults."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Annotated, TypeAlias

from pydantic import AfterValidator, Field

from thetatune.parameters import MAX_NAME_LENGTH, UNPRINTABLE
from thetatune.protocol.fields import LenientModel, Name, Sha256, StrictModel

NO_NETWORK = "none"  # where a network's name is typed
MAX_NETWORKS = 8  # of one build
MAX_FILE_NAME_LENGTH = 80

_NOT_IN_A_FILE_NAME = re.compile(r'[/\\:*?"<>|,]|^[-. ]|[. ]$')  # the forms put commas between names
_ENDINGS = re.compile(r"(\.[A-Za-z]\w{0,11}){0,2}$")
# A file of the server's stands among the sources and beside the engine only if nothing would compile, include or load
# it as code. No list of such names could be complete, so these are the endings that are known to be data.
_DATA_ENDING = re.compile(
    r"\.([a-z]{0,3}(nn|net)[a-z0-9]{0,4}|bin|dat|data|raw|w|wts|weights|model|eval|onnx|pb|pt|pth|np[yz]|safetensors"
    r"|gz|xz|zst)$",
    re.IGNORECASE | re.ASCII,
)


def as_file_name(text: str) -> str:
    """The nearest name that every system takes for a file, and that can't be mistaken for `none`."""
    name = _NOT_IN_A_FILE_NAME.sub("_", UNPRINTABLE.sub("_", text[-MAX_FILE_NAME_LENGTH:]))
    return f"{name}_" if name in ("", NO_NETWORK) else name


def _file_name(text: str) -> str:
    if text != as_file_name(text):
        raise ValueError(
            f"give a file's name such as mine.nnue, of up to {MAX_FILE_NAME_LENGTH} characters, without a folder, "
            f'a comma or : * ? " < > |, and not "{NO_NETWORK}"'
        )
    return text


FileName: TypeAlias = Annotated[str, AfterValidator(_file_name)]


def is_bare_name(text: str) -> bool:
    """Whether what was typed for a file could be a name in the library."""
    return not re.search(r"[/\\]|^[.~]", text)


def is_data_file(name: str) -> bool:
    """Whether workers put a network of this name beside the Makefile and the engine. Any may be EVALFILE."""
    return name == as_file_name(name) and _DATA_ENDING.search(name) is not None


def name_by_hash(sha256: str) -> str:
    """For a network that came without a name. Stockfish names its networks so."""
    return f"nn-{sha256[:12]}.nnue"


def listed_names(name: str, sha256: str) -> Iterator[str]:
    """A file is listed under the first of these that has never meant other bytes."""
    yield name
    stem = _ENDINGS.sub("", name, count=1)
    for digits in (8, 16, 64):
        end = f"-{sha256[:digits]}{name[len(stem) :]}"
        yield stem[: MAX_NAME_LENGTH - len(end)] + end


class Network(LenientModel):
    name: str  # in its engine's library
    file_name: str  # its own name, under which the engine gets it
    sha256: Sha256


class RunNetwork(Network):
    by_default: bool = False  # the launch named none, and this was the engine's default


class NetworkView(Network):
    id: int
    engine: str
    size: int
    added_by: str
    added_at: datetime
    default: bool
    runs: list[int]  # those that have used it, newest first


class NetworkList(LenientModel):
    networks: list[NetworkView]  # by engine: its defaults in their order, and then the newest first


class DefaultNetworks(StrictModel):
    engine: Name
    names: Annotated[list[Name], Field(max_length=MAX_NETWORKS)]  # empty for no default


class BookName(StrictModel):
    name: Name
    variant: Name = "chess"


RunNetworks: TypeAlias = dict[str, list[RunNetwork]]  # by "engine" and "base"; a side without any is left out


def choose_networks(
    named: Mapping[str, list[RunNetwork] | None], defaults: Mapping[str, Sequence[Network]], share: bool = True
) -> RunNetworks:
    """A build that names none gets its engine's default. Failing that, with `share`, a base gets the engine's."""
    chosen: RunNetworks = {}
    for side, given in named.items():
        usual = [RunNetwork(**dict(network) | {"by_default": True}) for network in defaults.get(side, ())]
        if networks := (usual or (share and named.get("engine")) if given is None else given):
            chosen[side] = networks
    return chosen


def network_names(networks: Sequence[Network]) -> str:
    return " + ".join(network.name for network in networks) or "no network"


def sides_differ(networks: RunNetworks) -> bool:
    """Whether a test's engine and base have other networks."""
    own, base = ([network.sha256 for network in networks.get(side, ())] for side in ("engine", "base"))
    return own != base


def name_with_networks(name: str, networks: RunNetworks, commits: Sequence[str | None]) -> str:
    """A run's default name, with the networks that set it apart. `commits` has one entry for each side."""
    own = networks.get("engine", [])
    if len(commits) > 1 and sides_differ(networks):
        both = f"{network_names(own)} vs {network_names(networks.get('base', []))}"
        name = both if commits[0] == commits[1] else f"{name} ({both})"
    elif own and not own[0].by_default:
        name = f"{name} ({network_names(own)})"
    return name[:MAX_NAME_LENGTH]
