"""`thetatune trust`: agree to what thetatune.toml asks for."""

from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import DEFAULT_SERVER
from thetatune_cli.project.file import FILE_NAME, find_project_file
from thetatune_cli.project.trust import needed_permissions, server_permission
from thetatune_cli.terminal.output import print_result


def command(
    *,
    show: Annotated[bool, typer.Option("--show", help="Only list what the file asks for.")] = False,
    forget: Annotated[bool, typer.Option("--forget", help="Withdraw your agreement.")] = False,
    as_json: Json = False,
) -> None:
    """Let thetatune.toml send your token to its server, and use the files and programs that it names.

    Anyone may have written the file, so read it first. If it later asks for more, you are asked again.
    """
    if (project := find_project_file()) is None:
        raise ThetatuneError(f"There is no {FILE_NAME} in this folder or above. `thetatune init` writes one.")
    permissions = [server_permission(str(project.server))] if project.server not in (None, DEFAULT_SERVER) else []
    for table in project.tables.values():
        permissions += needed_permissions(project, table, plays_here=True)
    for permission in [] if show else permissions:
        permission.withdraw() if forget else permission.grant()
    granted = {permission.action: permission.is_granted for permission in permissions}
    lines = [f"{project.path} {'may' if allowed else 'may not'} {action}." for action, allowed in granted.items()]
    print_result(as_json, {"permissions": granted}, "\n".join(lines) or f"{project.path} asks for nothing.")
