"""`thetatune fleet`: the workers that a server knows."""

import typer

from thetatune.protocol.views import WorkerView
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.flags.worker_selection import WorkerSelectionFlags
from thetatune_cli.terminal.output import format_time, print_result, table

app = typer.Typer(no_args_is_help=True, help="List, block and unblock a server's workers.")


@app.command("list")
@with_flag_groups
def list_workers(*, server: ServerFlags, as_json: Json = False) -> None:
    """List the workers, the runs that they are playing, and how many pairs each has played."""
    with server.client() as client:
        workers = client.get(list[WorkerView], "workers")
    rows = [
        (w.id, w.account, w.name, w.platform, w.version, w.cores, f"{w.pairs:,}", format_time(w.last_seen), _state(w))
        for w in workers
    ]
    headings = [">Id", "Account", "Worker", "Platform", "Version", ">Cores", ">Pairs", "Last seen", "State"]
    print_result(as_json, {"workers": workers}, table(headings, rows))


def _state(worker: WorkerView) -> str:
    if worker.blocked:
        return "blocked"
    return f"playing run {', '.join(map(str, worker.playing))}" if worker.playing else ""


@app.command()
@with_flag_groups
def block(*, target: WorkerSelectionFlags, server: ServerFlags, as_json: Json = False) -> None:
    """Stop leasing pairs to a worker, or to an account's workers. To remove their results too, use `run purge`."""
    selection = target.selection()
    with server.client() as client:
        client.request("POST", "workers/block", selection)
    print_result(as_json, {"blocked": selection}, f"Blocked {target}.")


@app.command()
@with_flag_groups
def unblock(*, target: WorkerSelectionFlags, server: ServerFlags, as_json: Json = False) -> None:
    """Let a blocked worker or account play again."""
    selection = target.selection()
    with server.client() as client:
        client.request("POST", "workers/unblock", selection)
    print_result(as_json, {"unblocked": selection}, f"Unblocked {target}.")
