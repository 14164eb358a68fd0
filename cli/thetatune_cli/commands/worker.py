"""`thetatune worker`: play a server's games."""

import os
import re
import signal
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from thetatune.errors import ThetatuneError
from thetatune_cli.client.worker_profile import WorkerProfile, add_pairs_given, profile_path
from thetatune_cli.flags import games
from thetatune_cli.flags.common import Concurrency, Json, build_model, parse_assignments
from thetatune_cli.flags.groups import with_headings
from thetatune_cli.project.trust import trusted_server
from thetatune_cli.terminal.output import print_json, print_note
from thetatune_cli.terminal.worker_display import WorkerDisplay
from thetatune_worker.client.connection import server_address
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.games.tablebases import absolute_path
from thetatune_worker.provisioning.builds import MAX_BUILD_SECONDS
from thetatune_worker.provisioning.sandbox_policy import SandboxPolicy
from thetatune_worker.settings import DEFAULT_CACHE_MB, SandboxMode, WorkerSettings
from thetatune_worker.status import WorkerStatus
from thetatune_worker.system.console import treat_console_close_as_sigterm
from thetatune_worker.worker import Worker

# Sent by Ctrl-C, by a closing terminal, and by a job scheduler when it pre-empts a job or is about to.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2")
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"[0-9]{1,9}(?:\.[0-9]+)?"


def _flag(name: str, metavar: str, text: str, **bounds: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False, **bounds)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


@with_headings(
    {
        "Your own engines": "--engine --referee --engine-dir",
        "What the server may run": "--allow-downloads --allow-repository --allow-free-text --allow-path"
        " --no-sandbox --require-sandbox",
        "Limits": "--concurrency --cores --memory --max-time --exit-when-idle"
        " --hang-seconds --start-seconds --build-seconds",
        "Files": "--pgn --tablebase-path --cache --cache-size",
    }
)
def command(
    server: Annotated[
        str | None, _flag("--server", "URL", "The server's address. By default, THETATUNE_SERVER or thetatune.toml.")
    ] = None,
    token: Annotated[str | None, _flag("--token", "TOKEN", "Your token. By default, THETATUNE_TOKEN.")] = None,
    token_file: Annotated[Path | None, _flag("--token-file", "FILE", "Read your token from this file.")] = None,
    engine: Annotated[
        list[str] | None,
        _flag("--engine", "NAME=PATH", "Use this file for runs whose engine is called NAME. Can be repeated."),
    ] = None,
    referee: Annotated[
        list[str] | None,
        _flag("--referee", "NAME=COMMAND", "Run this command for runs whose referee is called NAME. Can be repeated."),
    ] = None,
    engine_dir: games.EngineDir = None,
    allow_downloads: Annotated[
        bool, _switch("--allow-downloads", "Allow running engine binaries that the server supplies.")
    ] = False,
    allow_repository: Annotated[
        list[str] | None,
        _flag(
            "--allow-repository",
            "URL",
            "Allow building engines from this repository. A URL that ends in / allows every repository below it,"
            " and a * in place of the owner allows anyone's fork. Can be repeated.",
        ),
    ] = None,
    allow_free_text: Annotated[
        bool,
        _switch(
            "--allow-free-text", "Allow runs to set options to any text. Such text can name files on this machine."
        ),
    ] = False,
    allow_path: Annotated[
        list[Path] | None,
        _flag("--allow-path", "DIR", "Let the server's engines and builds read this folder. Can be repeated."),
    ] = None,
    no_sandbox: Annotated[
        bool, _switch("--no-sandbox", "Run the server's engines and builds with full access to your account.")
    ] = False,
    require_sandbox: Annotated[
        bool, _switch("--require-sandbox", "Refuse to start unless this system can confine them in full.")
    ] = False,
    name: Annotated[
        str | None, _flag("--name", "NAME", "This worker's public name. By default, the host name.")
    ] = None,
    concurrency: Concurrency = None,
    cores: Annotated[int | None, _flag("--cores", "N", "Use at most this many cores.", min=1, max=100_000)] = None,
    memory: Annotated[int | None, _flag("--memory", "MB", "Give engines at most this much memory.", min=1)] = None,
    max_time: Annotated[
        str | None, _flag("--max-time", "TIME", "Stop after this long, such as 90s, 30m or 8h.")
    ] = None,
    exit_when_idle: Annotated[
        str | None, _flag("--exit-when-idle", "TIME", "Stop after this long without work, such as 0, 90s or 30m.")
    ] = None,
    wait: Annotated[bool, _switch("--wait", "If the server can't be reached at the start, keep trying.")] = False,
    hang_seconds: Annotated[
        float | None,
        _flag("--hang-seconds", "S", games.HANG_SECONDS_HELP, min=0.001, max=1e9),
    ] = None,
    start_seconds: Annotated[
        float | None, _flag("--start-seconds", "S", games.START_SECONDS_HELP, callback=games.check_seconds)
    ] = None,
    pgn: games.Pgn = None,
    tablebase_path: games.TablebasePath = None,
    cache: Annotated[Path | None, _flag("--cache", "DIR", "The folder for builds and downloads.")] = None,
    cache_size: Annotated[
        int | None,
        _flag("--cache-size", "MB", f"The size limit of the --cache folder. By default, {DEFAULT_CACHE_MB}.", min=1),
    ] = None,
    build_seconds: Annotated[
        float | None,
        _flag(
            "--build-seconds", "S", f"End a build after this long. By default, {MAX_BUILD_SECONDS:g}.", min=1, max=1e9
        ),
    ] = None,
    no_save: Annotated[bool, _switch("--no-save", "Don't load or save any settings.")] = False,
    forget: Annotated[bool, _switch("--forget", "Remove the saved settings and token, and exit.")] = False,
    as_json: Json = False,
) -> None:
    """Play games for a server, until stopped with Ctrl-C.

    The settings are saved, so next time `thetatune worker` needs no flags.
    """
    if forget:
        _forget(as_json)
        return
    named = parse_assignments("--engine", engine, "NAME=PATH, where NAME is what the server's runs call the engine")
    commands = {key: EngineCommand.parse(text, engine_dir) for key, text in named.items()}
    named = parse_assignments("--referee", referee, "NAME=COMMAND, where NAME is what the server's runs call it")
    referees = {key: EngineCommand.parse(text, engine_dir, "referee") for key, text in named.items()}
    folders = [found.folder for found in (*commands.values(), *referees.values()) if found.folder]
    flags = {
        "engines": {key: str(found) for key, found in commands.items()},
        "referees": {key: str(found) for key, found in referees.items()},
        "engine_dir": folders[0] if folders else _absolute(engine_dir),
        "allow_downloads": allow_downloads,
        "allow_repository": allow_repository,
        "allow_free_text": allow_free_text,
        "allow_path": [_allowed_path(path) for path in allow_path or []],
        "sandbox": _sandbox_mode(no_sandbox, require_sandbox),
        "name": name,
        "concurrency": concurrency,
        "cores": cores,
        "memory": memory,
        "hang_seconds": hang_seconds,
        "start_seconds": start_seconds,
        "pgn": _absolute(pgn),
        "tablebase_path": tablebase_path and absolute_path(tablebase_path),
        "cache": _absolute(cache),
        "cache_size": cache_size,
        "build_seconds": build_seconds,
    }
    given = {field: value for field, value in flags.items() if value}
    profile = _build_profile(server, _token_given(token, token_file), given, None if no_save else WorkerProfile.load())
    limits = _parse_duration("--max-time", max_time), _parse_duration("--exit-when-idle", exit_when_idle)
    settings = replace(profile.settings(), max_seconds=limits[0], idle_seconds=limits[1], wait=wait)
    status = _run_worker(settings, profile, save=not no_save)
    if as_json:
        fields = ("name", "pairs", "faults", "unsent", "seconds", "core_seconds")
        print_json({field: getattr(status, field) for field in fields})


def _token_given(token: str | None, file: Path | None) -> str | None:
    if file is None:
        return token
    if token:
        raise ThetatuneError("Give either --token or --token-file, not both.")
    try:
        token = file.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise ThetatuneError(f"--token-file {file} can't be read: {error.strerror}.") from None
    if not token:
        raise ThetatuneError(f"--token-file {file} is empty.")
    return token


def _build_profile(
    server: str | None, token: str | None, given: dict[str, Any], saved: WorkerProfile | None
) -> WorkerProfile:
    server = os.environ.get("THETATUNE_SERVER") or None if server is None else server
    if server is None and (saved is None or token):  # a bare `thetatune worker` keeps to its saved server
        server = trusted_server()
    if server is not None:
        server = given["server"] = server_address(server)
        # THETATUNE_TOKEN is not used with the saved server, since it may be for a different one.
        token = token or os.environ.get("THETATUNE_TOKEN")
    if token:
        given["token"] = token
    fields = (saved.fields_to_keep(server, given) if saved else {}) | given
    if "server" not in fields:
        raise ThetatuneError("Give the server's address with --server URL, or set THETATUNE_SERVER.")
    if "token" not in fields:
        raise ThetatuneError(f"Give your token for {server} with --token, or set THETATUNE_TOKEN.")
    profile = build_model(WorkerProfile, **fields)
    if not profile.can_play:
        raise ThetatuneError(
            "Say what to play: --engine NAME=PATH, --referee NAME=COMMAND, --allow-downloads or --allow-repository URL."
        )
    return profile


def _run_worker(settings: WorkerSettings, profile: WorkerProfile, *, save: bool) -> WorkerStatus:
    display = WorkerDisplay(profile.pairs_given)
    sandbox = SandboxPolicy(settings).describe()

    def on_joined() -> None:  # save only after joining, so that a mistyped token can't replace a good one
        display.log(f"Joined {profile.server} as {worker.status().name}, {_describe_consent(profile)}.")
        display.log(sandbox)
        if settings.tablebases.folders:
            display.log(settings.tablebases.describe())
        try:
            if save:
                profile.save()
        except OSError as error:
            display.log(f"These settings can't be remembered in {profile_path()}: {error.strerror}.")

    worker = Worker(settings, display.log, on_joined)
    for name in _STOP_SIGNALS:
        number = getattr(signal, name, None)
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # respect nohup
            signal.signal(number, lambda *_: worker.stop())
    treat_console_close_as_sigterm()
    try:
        with display, worker.background():
            while worker.running:
                display.update(worker.status())
                time.sleep(0.25)
    finally:
        if save:
            add_pairs_given(profile.server, worker.status().pairs)
    status = worker.status()
    display.log(display.summary(status))
    return status


def _describe_consent(profile: WorkerProfile) -> str:
    plays = [
        *profile.engines,
        *(f"the referee {name}" for name in profile.referees),
        *(f"builds of {url}" for url in profile.allow_repository),
    ]
    if profile.allow_downloads:
        plays.append("uploaded binaries")
    return f"to play {', '.join(plays)}{', with free text allowed' * profile.allow_free_text}"


def _forget(as_json: bool) -> None:
    path = profile_path()
    existed = path.exists()
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise ThetatuneError(f"{path} can't be removed: {error.strerror}.") from None
    print_note(f"Removed {path}." if existed else "Nothing was remembered.")
    if as_json:
        print_json({"forgotten": existed})


def _parse_duration(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if not re.fullmatch(rf"({_NUMBER}[dhms])+", text):
        raise ThetatuneError(f"{flag} {text!r}: write a time such as 90s, 30m or 1h30m.")
    return sum(float(number) * _UNITS[unit] for number, unit in re.findall(rf"({_NUMBER})([dhms])", text))


def _allowed_path(path: Path) -> Path:
    if not os.path.exists(found := os.path.expanduser(path)):  # noqa: PTH110, PTH111  (Path's raise for odd names)
        raise ThetatuneError(f"--allow-path {path}: there is no such folder or file.")
    return Path(found).absolute()


def _sandbox_mode(off: bool, required: bool) -> SandboxMode | None:
    if off and required:
        raise ThetatuneError("Give either --no-sandbox or --require-sandbox, not both.")
    return SandboxMode.OFF if off else SandboxMode.REQUIRED if required else None


def _absolute(path: Path | None) -> Path | None:
    """Saved paths are absolute, since the worker may next be started in another folder."""
    return path and path.absolute()
