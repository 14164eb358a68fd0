"""`thetatune fleet`: the workers that a server knows."""

import typer

from thetatune.protocol.views import WorkerView
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.flags.worker_selection import WorkerSelectionFlags
from thetatune_cli.terminal.output import answer, moment, table

app = typer.Typer(no_args_is_help=True, help="List, block and unblock a server's workers.")


@app.command("list")
@with_flag_groups
def list_workers(*, access: ServerFlags, as_json: Json = False) -> None:
    """Show who is playing what, and how much each has given."""
    with access.client() as client:
        workers = client.get(list[WorkerView], "workers")
    rows = [
        (w.id, w.account, w.name, w.platform, w.version, w.cores, f"{w.pairs:,}", moment(w.last_seen), _state(w))
        for w in workers
    ]
    headings = [">Id", "Account", "Worker", "Platform", "Version", ">Cores", ">Pairs", "Last seen", "State"]
    answer(as_json, {"workers": workers}, table(headings, rows))


def _state(worker: WorkerView) -> str:
    if worker.blocked:
        return "blocked"
    return f"playing run {', '.join(map(str, worker.playing))}" if worker.playing else ""


@app.command()
@with_flag_groups
def block(*, choice: WorkerSelectionFlags, access: ServerFlags, as_json: Json = False) -> None:
    """Give a worker, or an account's workers, no more pairs. `run purge` takes back what they have played."""
    selection = choice.selection()
    with access.client() as client:
        client.request("POST", "workers/block", selection)
    answer(as_json, {"blocked": selection}, f"Blocked {choice}.")


@app.command()
@with_flag_groups
def unblock(*, choice: WorkerSelectionFlags, access: ServerFlags, as_json: Json = False) -> None:
    """Let a blocked worker or account play again."""
    selection = choice.selection()
    with access.client() as client:
        client.request("POST", "workers/unblock", selection)
    answer(as_json, {"unblocked": selection}, f"Unblocked {choice}.")
