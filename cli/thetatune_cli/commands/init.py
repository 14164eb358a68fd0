"""`thetatune init`: write a thetatune.toml for the repository that the user stands in."""

from pathlib import Path
from typing import Annotated

import typer

from thetatune_cli.flags.common import Json, naming
from thetatune_cli.flags.server import DEFAULT_SERVER
from thetatune_cli.project import trust
from thetatune_cli.project.clone import Clone
from thetatune_cli.project.detection import add_usual_presets, detect, notes_on_repository
from thetatune_cli.project.file import FILE_NAME, parse_project_file
from thetatune_cli.project.keys import KEYS
from thetatune_cli.project.openbench import add_openbench_settings
from thetatune_cli.terminal.output import print_note, print_result, write_new_file
from thetatune_worker.client.connection import server_address


def command(
    *,
    from_openbench: Annotated[
        Path | None,
        typer.Option("--from-openbench", metavar="ENGINE.json", help="Convert an engine's file from OpenBench."),
    ] = None,
    openbench_books: Annotated[
        Path | None,
        typer.Option("--openbench-books", metavar="DIR", help="OpenBench's Books folder. By default, beside Engines."),
    ] = None,
    server: Annotated[
        str, typer.Option("--server", envvar="THETATUNE_SERVER", metavar="URL", help="The server's address.")
    ] = DEFAULT_SERVER,
    engine: Annotated[
        str | None, typer.Option("--engine", metavar="NAME", help="The engine's name. By default, the repository's.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help=f"Replace the {FILE_NAME} that is there.")] = False,
    as_json: Json = False,
) -> None:
    """Write a commented thetatune.toml at the root of this repository, so that launches need few flags."""
    clone = Clone.around(Path())
    folder = clone.root if clone else Path.cwd()
    draft = detect(folder, clone)
    top = draft.tables[()]
    top["server"] = server_address(server)
    if from_openbench:
        add_openbench_settings(draft, from_openbench, folder, openbench_books)
        if clone and "git" in top and not clone.has_address(top["git"]):
            draft.notes.append(f"{top['git']} is no remote of this clone. Set `git` to where you push your branches.")
    else:
        add_usual_presets(draft, clone)
    if engine is not None:
        with naming("--engine"):
            top["engine"] = KEYS["engine"].read(engine)
    draft.notes += notes_on_repository(top.get("git"))
    text = draft.text()
    project = parse_project_file(text, folder / FILE_NAME)
    write_new_file(project.path, text, "Edit it, or replace it with --force.", replace=force)
    # The user has just named these, so there is nothing to ask about later.
    given = [{key: table[key] for key in table.keys() & {"git", "book"}} for table in project.tables.values()]
    named = [permission for table in given for permission in trust.needed_permissions(project, table, plays_here=False)]
    for permission in [*named, *[trust.server_permission(top["server"])] * (top["server"] != DEFAULT_SERVER)]:
        permission.grant()
    for line in [*(f"Left out {line}" for line in draft.left_out), *draft.notes]:
        print_note(line)
    outcome = {"path": project.path, "presets": project.presets, "left_out": draft.left_out}
    print_result(as_json, outcome, f"Wrote {project.path}, with the presets: {', '.join(project.presets) or 'none'}.")
    if project.presets:
        print_note(f"Read it through. To test a branch then: thetatune run test --preset {project.presets[0]}")
