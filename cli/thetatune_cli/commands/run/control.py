"""Subcommands that change a run."""

import sys
from typing import Annotated

import typer
from pydantic import BaseModel

from thetatune.errors import ThetatuneError
from thetatune.protocol.launch import Extension, RunChanges, VerificationRequest
from thetatune.protocol.views import RunSummary, RunView
from thetatune_cli.commands.run.arguments import PRIORITY_HELP, WEIGHT_HELP, RunId
from thetatune_cli.flags import common
from thetatune_cli.flags.common import Json, build_model
from thetatune_cli.flags.games import LimitFlags
from thetatune_cli.flags.launch import Longer, MatchPairs, RunName, longer_limit
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import print_note, print_result
from thetatune_cli.terminal.run_report import describe_review, print_launch_warnings, status_line


def _post_action(run: int, action: str, server: ServerFlags, as_json: bool, body: BaseModel | None = None) -> None:
    with server.runs_client() as client:
        view = client.post(RunView, f"runs/{run}/{action}", body)
    print_result(as_json, view, status_line(view))
    server.print_how_to_play(view)


def approve(run: RunId, *, server: ServerFlags, as_json: Json = False) -> None:
    """Let a run that waits for approval be played, with its later stages. `run show` lists what to read first."""
    with server.runs_client() as client:
        reviewed = describe_review(client.get(RunView, f"runs/{run}"))
        view = client.post(RunView, f"runs/{run}/approve")
    for line in reviewed.splitlines():
        print_note(line)
    print_result(as_json, view, status_line(view))


def pause(run: RunId, *, server: ServerFlags, as_json: Json = False) -> None:
    """Stop leasing a run's pairs until it is resumed."""
    _post_action(run, "pause", server, as_json)


def resume(run: RunId, *, server: ServerFlags, as_json: Json = False) -> None:
    """Lease a run's pairs again, or retry its next stage. To play them on this machine too, use `tune --resume`."""
    _post_action(run, "resume", server, as_json)


def stop(run: RunId, *, server: ServerFlags, as_json: Json = False) -> None:
    """End a run permanently. Its values and history are kept."""
    _post_action(run, "stop", server, as_json)


def archive(run: RunId, *, server: ServerFlags, as_json: Json = False) -> None:
    """Hide a run that has ended from the list of runs."""
    _post_action(run, "archive", server, as_json)


def unarchive(run: RunId, *, server: ServerFlags, as_json: Json = False) -> None:
    """Put an archived run back on the list."""
    _post_action(run, "unarchive", server, as_json)


def extend(
    run: RunId,
    *,
    pairs: Annotated[int, common.count_option("--pairs", "How many pairs to add.")],
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Add pairs to a running or finished run, without a jump in its gains."""
    _post_action(run, "extend", server, as_json, build_model(Extension, pairs=pairs))


def verify(
    run: RunId,
    *,
    pairs: MatchPairs = None,
    sprt: common.Sprt = None,
    sprt_model: common.SprtModel = "normalized",
    limit: LimitFlags,
    longer: Longer = False,
    lean: Annotated[
        bool, typer.Option("--lean", help="Play the lean values, which keep only the changes that are worth it.")
    ] = False,
    cancel: Annotated[
        int | None,
        typer.Option(metavar="VERIFICATION", help="Cancel the verification with this id instead of starting one."),
    ] = None,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Play a run's current values against its start values.

    The match uses the run's limit unless you give another. It doesn't affect the tuned values.
    """
    if (cancel is None) == (pairs is None and sprt is None):
        raise ThetatuneError("Give --pairs N, --sprt ELO0,ELO1 or both; or else --cancel VERIFICATION.")
    changed_limit = limit.changed_limit(longer)
    test = common.parse_sprt(sprt, sprt_model)
    with server.runs_client() as client:
        if cancel is None:
            if longer:
                changed_limit = longer_limit(client.get(RunSummary, f"runs/{run}/summary"))
            request = build_model(VerificationRequest, pairs=pairs, sprt=test, limit=changed_limit, lean=lean)
            view = client.post(RunView, f"runs/{run}/verifications", request)
            print_launch_warnings(view)
            state = "waits for approval" if view.awaits_approval else "has started"
            outcome = f"Verification {max(match.id for match in view.verifications)} {state}; `run show` follows it."
        else:
            view = client.delete(RunView, f"runs/{run}/verifications/{cancel}")
            outcome = f"Verification {cancel} is cancelled."
    print_result(as_json, view, outcome)
    if cancel is None:
        server.print_how_to_play(view)


def change(
    run: RunId,
    *,
    name: RunName = None,
    priority: Annotated[int | None, typer.Option(help=PRIORITY_HELP)] = None,
    weight: Annotated[float | None, typer.Option(help=WEIGHT_HELP)] = None,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Change a run's name, priority or weight."""
    changes = build_model(RunChanges, name=name, priority=priority, weight=weight)
    if changes == RunChanges():
        raise ThetatuneError("Give --name, --priority or --weight.")
    with server.runs_client() as client:
        view = client.patch(RunView, f"runs/{run}", changes)
    print_result(as_json, view, f"{status_line(view)}, priority {view.priority}, weight {view.weight:g}")


def delete(
    run: RunId,
    *,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Don't ask for confirmation.")] = False,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Permanently delete a run and all its results."""
    with server.runs_client() as client:
        summary = client.get(RunSummary, f"runs/{run}/summary")
        if not yes and not sys.stdin.isatty():
            raise ThetatuneError(f"Deleting run {run} can't be undone. Add --yes to go ahead, or use `run archive`.")
        if not yes:
            typer.confirm(f"Delete run {run} and its {summary.pairs_done:,} results for good?", abort=True, err=True)
        client.request("DELETE", f"runs/{run}")
    print_result(as_json, {"deleted": run}, f"Run {run} is deleted.")
