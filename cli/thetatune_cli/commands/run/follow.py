"""Waits for a run's end, and tells by the exit status how it ended."""

import time
from dataclasses import dataclass
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.run_state import Outcome, RunStatus
from thetatune.protocol.views import RunSummary, RunView
from thetatune_cli.client.http import Client, Unreachable
from thetatune_cli.commands.run.arguments import RunId
from thetatune_cli.flags.common import Json
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import command_line, print_note, print_result
from thetatune_cli.terminal.run_progress import RunProgress
from thetatune_cli.terminal.run_report import describe_run

SPRT_FAILED, SPRT_UNDECIDED, INTERRUPTED = 3, 4, 130

_EXIT_STATUSES = {None: 0, Outcome.PASSED: 0, Outcome.FAILED: SPRT_FAILED}
_UNPLAYABLE_SECONDS = 10.0  # workers have come and none can play, though another may be starting
_NO_WORKER_SECONDS = 60.0
_OUTAGE_SECONDS = 600.0  # long enough for the server to be upgraded or restarted
_POLL_SECONDS = (0.25, 5.0)

Patience = Annotated[
    float | None,
    typer.Option(
        "--patience",
        metavar="SECONDS",
        min=0,
        help=f"Stop following once nobody has played for this long. By default {_NO_WORKER_SECONDS:g}, or "
        f"{_UNPLAYABLE_SECONDS:g} if workers have come and none can play the run.",
    ),
]


@dataclass(frozen=True)
class FollowFlags:
    follow: Annotated[
        bool,
        typer.Option(
            "--follow",
            help=f"Wait for the last stage to end. Exit with {SPRT_FAILED} if an SPRT fails, {SPRT_UNDECIDED} if it "
            "ends undecided, and 1 if the run fails or nobody can play it.",
        ),
    ] = False
    patience: Patience = None


def follow(run: RunId, *, patience: Patience = None, server: ServerFlags, as_json: Json = False) -> None:
    """Show a run's progress until its last stage ends, and exit as --follow does."""
    with server.client() as client:
        follow_to_end(client, run, patience, as_json)


def follow_to_end(client: Client, run_id: int, patience: float | None, as_json: bool) -> None:
    """Follow the run and its later stages. The last that is reached gives the report and the exit status."""
    while True:
        again = command_line("run", "follow", run_id, "--server", client.address)
        try:
            stuck = _wait(client, run_id, patience)
        except KeyboardInterrupt:
            print_note(f"Run {run_id} goes on. To follow it again: {again}")
            raise typer.Exit(INTERRUPTED) from None
        run = client.get(RunView, f"runs/{run_id}")
        if run.outcome is not Outcome.PASSED or run.next_run is None:
            break
        print_note(f"Run {run_id} passed. {run.outcome_reason} Its next stage is run {run.next_run}.")
        run_id = run.next_run
    print_result(as_json, run, describe_run(run, link=client.public_page(run_id)))
    if run.status is RunStatus.FAILED:
        raise ThetatuneError(f"Run {run_id} failed: {run.error}")
    if not run.status.ended:
        print_note(f"Run {run_id} stays on the server until it is stopped. To follow it again: {again}")
        raise ThetatuneError(stuck)
    if run.stuck:  # of a run that has ended, only the next stage can be
        raise ThetatuneError(f"Run {run_id} passed. {run.stuck.text}")
    if (status := _EXIT_STATUSES.get(run.outcome, SPRT_UNDECIDED)) == SPRT_UNDECIDED:
        print_note(f"Run {run_id} is {run.outcome}. {run.outcome_reason}")
    raise typer.Exit(status)


def _wait(client: Client, run_id: int, patience: float | None) -> str:
    """Return once the run has ended, or has been stuck for too long. The result says why it is stuck."""
    path = f"runs/{run_id}/summary"
    run = client.get(RunSummary, path)
    started = stuck_since = time.monotonic()
    was_urgent, told = False, ""
    with RunProgress(f"Dashboard: {client.page(run_id)}") as progress:
        while True:
            progress.show(run)
            now = time.monotonic()
            if run.status.ended:
                return f"Run {run_id} had ended, and has been started again."
            if run.stuck is None or run.stuck.urgent != was_urgent:
                stuck_since, was_urgent = now, bool(run.stuck and run.stuck.urgent)
            if run.stuck:
                usual = _UNPLAYABLE_SECONDS if run.stuck.urgent else _NO_WORKER_SECONDS
                if now - stuck_since >= (usual if patience is None else patience):
                    return run.stuck.text
                if now - stuck_since >= _UNPLAYABLE_SECONDS / 2 and run.stuck.text != told:
                    progress.log(told := run.stuck.text)
            time.sleep(min(max(_POLL_SECONDS[0], (now - started) / 20), _POLL_SECONDS[1]))
            run, was_away = _poll(client, path, progress)
            if was_away:  # the workers need time to come back too
                stuck_since = time.monotonic() + _NO_WORKER_SECONDS


def _poll(client: Client, path: str, progress: RunProgress) -> tuple[RunSummary, bool]:
    """The run, and whether the server had to be waited for."""
    deadline = None
    while True:
        try:
            return client.get(RunSummary, path), deadline is not None
        except Unreachable:
            if deadline is None:
                deadline = time.monotonic() + _OUTAGE_SECONDS
                progress.log(f"{client.address} doesn't answer. Trying for {_OUTAGE_SECONDS / 60:g} minutes.")
            elif time.monotonic() > deadline:
                raise
            time.sleep(_POLL_SECONDS[1])
