"""`thetatune run`: launch, follow and change a server's runs."""

from collections.abc import Callable

import typer

from thetatune_cli.commands.run import (
    apply,
    control,
    create,
    export,
    faults,
    follow,
    fork,
    games,
    screen,
    show,
    workers,
)
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.presets import with_presets
from thetatune_cli.flags.project_defaults import with_project_defaults
from thetatune_cli.project.keys import Command

app = typer.Typer(no_args_is_help=True, help="Launch, follow and change runs.")

app.command("create")(with_project_defaults(Command.RUN_CREATE)(with_flag_groups(create.create)))
app.command("test")(with_presets(with_project_defaults(Command.RUN_TEST)(with_flag_groups(create.test))))
app.command("fork")(with_presets(with_flag_groups(fork.fork)))
app.command("screen")(with_project_defaults(Command.RUN_SCREEN)(with_flag_groups(screen.screen)))

_COMMANDS: dict[str, Callable[..., None]] = {
    "list": show.list_runs,
    "show": show.show_run,
    "follow": follow.follow,
    "faults": faults.faults,
    "apply": apply.apply,
    "export": export.export,
    "games": games.games,
    "log": show.log,
    "replay": show.replay,
    "approve": control.approve,
    "pause": control.pause,
    "resume": control.resume,
    "stop": control.stop,
    "extend": control.extend,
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
