"""`thetatune network`: the server's library of networks for each engine."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formatting import file_size
from thetatune.protocol.library import NO_NETWORK, DefaultNetworks, NetworkList, as_file_name, network_names
from thetatune_cli.client.downloads import saved
from thetatune_cli.client.http import Client
from thetatune_cli.client.networks import add_network, find_network, library_of
from thetatune_cli.flags.common import Json, build_model
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.project.file import FILE_NAME, find_project_file
from thetatune_cli.terminal.output import format_time, print_result, table

app = typer.Typer(no_args_is_help=True, help="Add, list, download and delete networks, and choose an engine's default.")

_RUNS_SHOWN = 5

_Name = Annotated[str, typer.Argument(metavar="NAME", help="The network's name, from `network list`.")]
_Engine = Annotated[
    str | None, typer.Option("--engine", metavar="NAME", help=f"The engine. By default, the one in {FILE_NAME}.")
]


def _engine(given: str | None) -> str:
    project = None if given else find_project_file()
    if not (name := given or (project and project.tables[()].get("engine"))):
        raise ThetatuneError("Each engine has its own networks. Give --engine NAME.")
    return str(name)


def _set_default(client: Client, engine: str, names: list[str]) -> NetworkList:
    return client.post(NetworkList, "networks/default", build_model(DefaultNetworks, engine=engine, names=names))


@app.command()
@with_flag_groups
def add(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The network.")],
    *,
    engine: _Engine = None,
    name: Annotated[
        str | None,
        typer.Option("--name", help="Its name in the library, and the engine's name for the file. By default, FILE's."),
    ] = None,
    default: Annotated[
        bool, typer.Option("--default", help="Make it the engine's default (maintainers only).")
    ] = False,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Upload a network. If its name has meant another file, it is listed with a piece of its hash added."""
    engine = _engine(engine)
    if name is not None and name != as_file_name(name):
        raise ThetatuneError(f"--name becomes a file's name on the workers. Give one such as {as_file_name(name)}.")
    with server.client() as client:
        network = add_network(client, library_of(client, engine), engine, file, name)
        if default:
            network = _set_default(client, engine, [network.name]).networks[0]
    role = "the default" if network.default else "in the library"
    print_result(as_json, network, f"{network.name} is {role} of {engine}: {file_size(network.size)}, {network.sha256}")


@app.command("list")
@with_flag_groups
def list_networks(
    *,
    engine: Annotated[str | None, typer.Option("--engine", metavar="NAME", help="List only this engine's.")] = None,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """List the networks, with the runs that have used them."""
    with server.client() as client:
        library = library_of(client, engine)
    rows = []
    for network in library:
        runs = ", ".join(map(str, network.runs[:_RUNS_SHOWN]))
        runs += f" and {len(older):,} more" if (older := network.runs[_RUNS_SHOWN:]) else ""
        facts = (network.sha256[:12], file_size(network.size), network.added_by, format_time(network.added_at))
        rows.append((network.engine, network.name, "yes" * network.default, *facts, runs))
    headings = ["Engine", "Name", "Default", "SHA-256", ">Size", "Added by", "Added", "Runs"]
    print_result(as_json, {"networks": library}, table(headings, rows))


@app.command()
@with_flag_groups
def get(
    name: _Name,
    *,
    engine: _Engine = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Where to save it. By default, here under its own name."),
    ] = None,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Download a network, and check its SHA-256."""
    engine = _engine(engine)
    with server.client() as client:
        network = find_network(library_of(client, engine), engine, name)
        path = output if output and not output.is_dir() else (output or Path()) / as_file_name(network.file_name)
        if path.exists() and not (path == output and path.is_file()):
            raise ThetatuneError(f"{path} already exists. Give -o FILE: a new file, or a plain one to replace.")
        with (
            closing(client.stream(f"networks/{network.id}/file")) as response,
            saved(response, path.parent, network.size) as (draft, sha256),
        ):
            if sha256 != network.sha256:
                raise ThetatuneError(f"{name} arrived with the SHA-256 {sha256[:12]}, so it was thrown away.")
            draft.replace(path)
    print_result(as_json, {**dict(network), "path": path}, f"Saved {name} as {path}.")


@app.command("default")
@with_flag_groups
def set_default(
    names: Annotated[
        list[str],
        typer.Argument(metavar="NAME...", help=f"The network, or several if a build needs them, or {NO_NETWORK}."),
    ],
    *,
    engine: _Engine = None,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Choose what a build gets when its launch names no network (maintainers only). Existing runs keep theirs."""
    engine = _engine(engine)
    with server.client() as client:
        library = _set_default(client, engine, [] if names == [NO_NETWORK] else names)
    chosen = network_names([network for network in library.networks if network.default])
    print_result(as_json, library, f"From now on, a build of {engine} that names none gets {chosen}.")


@app.command()
@with_flag_groups
def delete(name: _Name, *, engine: _Engine = None, server: ServerFlags, as_json: Json = False) -> None:
    """Delete a network that no active run needs. Its name stays reserved for the same file."""
    engine = _engine(engine)
    with server.client() as client:
        client.request("DELETE", f"networks/{find_network(library_of(client, engine), engine, name).id}")
    print_result(as_json, {"deleted": name}, f"{name} is deleted.")
