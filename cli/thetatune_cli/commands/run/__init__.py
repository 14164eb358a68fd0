"""`thetatune run`: launch, follow and change a server's runs."""

from collections.abc import Callable

import typer

from thetatune_cli.commands.run import control, create, show, workers
from thetatune_cli.flags.groups import with_flag_groups

app = typer.Typer(no_args_is_help=True, help="Launch, follow and change runs.")

_COMMANDS: dict[str, Callable[..., None]] = {
    "create": create.create,
    "list": show.list_runs,
    "show": show.show_run,
    "export": show.export,
    "log": show.log,
    "replay": show.replay,
    "pause": control.pause,
    "resume": control.resume,
    "stop": control.stop,
    "extend": control.extend,
    "fork": create.fork,
    "verify": control.verify,
    "set": control.change,
    "workers": workers.workers,
    "purge": workers.purge,
    "undo": workers.undo,
    "readmit": workers.readmit,
    "archive": control.archive,
    "unarchive": control.unarchive,
    "delete": control.delete,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(with_flag_groups(_command))
