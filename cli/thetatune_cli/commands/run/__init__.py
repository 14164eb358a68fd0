"""`thetatune run`: launch, follow and change a server's runs."""

from collections.abc import Callable

import typer

from thetatune_cli.commands.run import changing, creating, policing, reading
from thetatune_cli.flag_groups import with_flag_groups

app = typer.Typer(no_args_is_help=True, help="Launch, follow and change runs.")

_COMMANDS: dict[str, Callable[..., None]] = {
    "create": creating.create,
    "list": reading.list_runs,
    "show": reading.show_run,
    "export": reading.export,
    "log": reading.log,
    "replay": reading.replay,
    "pause": changing.pause,
    "resume": changing.resume,
    "stop": changing.stop,
    "extend": changing.extend,
    "fork": creating.fork,
    "verify": changing.verify,
    "set": changing.change,
    "workers": policing.workers,
    "purge": policing.purge,
    "undo": policing.undo,
    "readmit": policing.readmit,
    "archive": changing.archive,
    "unarchive": changing.unarchive,
    "delete": changing.delete,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(with_flag_groups(_command))
