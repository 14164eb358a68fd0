"""`thetatune serve`: run the server."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune_cli.flags.common import Data, DatabaseUrl
from thetatune_cli.flags.groups import with_headings
from thetatune_cli.flags.notify import Notify
from thetatune_server.settings import ADMIN_TOKEN_FILE, Settings, admin_token, data_folder, sqlite_url


@with_headings(
    {
        "Storage": "--data --database --kept-games-size",
        "Workers": "--lease-seconds --max-request-rate",
        "Access": "--private --open-signup --allow-repository --require-approval",
        "Limits for tuners": "--max-priority --max-weight --max-active-runs",
        "Logs and notices": "--json-logs --access-log --notify --notify-idle-minutes",
    }
)
def command(
    host: Annotated[str, typer.Option(help="The address to listen on. 0.0.0.0 means all addresses.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
    data: Data = None,
    database: DatabaseUrl = None,
    processes: Annotated[
        int, typer.Option(min=1, help="How many server processes to run. More than one helps with PostgreSQL.")
    ] = 1,
    lease_seconds: Annotated[
        float, typer.Option(help="A lease expires after this many seconds without contact from its worker.")
    ] = 120.0,
    max_request_rate: Annotated[
        float,
        typer.Option(
            metavar="N",
            help="How many requests a second all workers together should send. The larger the fleet, the longer each "
            "worker is told to wait between its requests. No request is refused for it.",
        ),
    ] = Settings.max_request_rate,
    private: Annotated[bool, typer.Option("--private", help="Require a login or a token for reading too.")] = False,
    open_signup: Annotated[bool, typer.Option("--open-signup", help="Let anyone create a volunteer account.")] = False,
    public_url: Annotated[
        str | None, typer.Option(envvar="THETATUNE_PUBLIC_URL", help="The URL at which users reach the server.")
    ] = None,
    json_logs: Annotated[bool, typer.Option("--json-logs", help="Write each log line as a JSON object.")] = False,
    access_log: Annotated[bool, typer.Option("--access-log", help="Log every request.")] = False,
    notify: Notify = None,
    notify_idle_minutes: Annotated[
        float, typer.Option(help="Announce a run that has had nobody to play it for this long.")
    ] = Settings.notify_idle_seconds / 60,
    allow_repository: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL",
            help="Look up branches, tags and short hashes in this repository, or in all below a URL that ends in /. "
            "Repeats.",
        ),
    ] = None,
    max_priority: Annotated[
        int | None,
        typer.Option(min=0, help="The highest priority that a tuner may give a run. Admins are not limited."),
    ] = None,
    max_weight: Annotated[
        float | None,
        typer.Option(min=0.001, help="The highest weight that a tuner may give a run. Admins are not limited."),
    ] = None,
    max_active_runs: Annotated[
        int | None, typer.Option(min=1, help="How many runs each tuner may have active. Admins are not limited.")
    ] = None,
    kept_games_size: Annotated[
        int,
        typer.Option(
            metavar="MB",
            min=0,
            max=10**9,
            help="How much room the games of all runs with --keep-games may take. The oldest finished runs' go first.",
        ),
    ] = Settings.kept_games_mb,
    require_approval: Annotated[
        bool,
        typer.Option("--require-approval", help="Make a tuner's run wait until a maintainer or an admin approves it."),
    ] = False,
) -> None:
    """Run the server, which stores runs, leases their pairs to workers and serves the dashboard."""
    from thetatune_server.serving import serve

    if not 0 < lease_seconds <= 7 * 86400:
        raise ThetatuneError("--lease-seconds must be above 0, and at most a week.")
    if not 0 < max_request_rate <= 1_000_000:
        raise ThetatuneError("--max-request-rate must be above 0, and at most a million.")
    if public_url and not public_url.startswith(("http://", "https://")):
        raise ThetatuneError(f"--public-url {public_url}: start it with https:// or http://.")
    if not 0 < notify_idle_minutes <= 7 * 1440:
        raise ThetatuneError("--notify-idle-minutes must be above 0, and at most a week.")
    token_given = bool(os.environ.get("THETATUNE_ADMIN_TOKEN", "").strip())
    folder = Path() if database and token_given else data_folder(data)  # a container may have no writable folder
    settings = Settings(
        database or sqlite_url(folder),
        admin_token(folder),
        lease_seconds,
        private,
        open_signup,
        public_url,
        json_logs,
        access_log,
        allowed_repositories=allow_repository or (),
        max_request_rate=max_request_rate,
        max_priority=max_priority,
        max_weight=max_weight,
        max_active_runs=max_active_runs,
        require_approval=require_approval,
        kept_games_mb=kept_games_size,
        notify_urls=notify or (),
        notify_idle_seconds=60 * notify_idle_minutes,
    )

    def announce(url: str) -> None:
        if not json_logs:
            location = "THETATUNE_ADMIN_TOKEN" if token_given else folder / ADMIN_TOKEN_FILE
            print(f"thetatune is serving {url}\nThe admin token is in {location}", file=sys.stderr, flush=True)

    with suppress(KeyboardInterrupt):
        serve(settings, host, port, processes, announce)
