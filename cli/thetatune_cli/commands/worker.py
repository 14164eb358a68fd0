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
from thetatune_cli.client.worker_profile import Profile, add_pairs_given, profile_path
from thetatune_cli.flags import games
from thetatune_cli.flags.common import Concurrency, Json, assignments, checked
from thetatune_cli.terminal.output import show_json, tell
from thetatune_cli.terminal.worker_display import WorkerDisplay
from thetatune_worker.client.connection import server_address
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.settings import DEFAULT_CACHE_MB, WorkerSettings
from thetatune_worker.status import Status
from thetatune_worker.worker import Worker

# Ctrl-C, a scheduler's pre-emption and its usual warnings, and a terminal that closes.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGBREAK")
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"[0-9]{1,9}(?:\.[0-9]+)?"


def _flag(name: str, metavar: str, text: str, **bounds: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False, **bounds)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def command(
    server: Annotated[str | None, _flag("--server", "URL", "The server. Or set THETATUNE_SERVER.")] = None,
    token: Annotated[str | None, _flag("--token", "TOKEN", "Your token. Or set THETATUNE_TOKEN.")] = None,
    engine: Annotated[
        list[str] | None, _flag("--engine", "NAME=PATH", "Play the runs whose engine is NAME with this file. Repeats.")
    ] = None,
    engine_dir: games.EngineDir = None,
    allow_downloads: Annotated[bool, _switch("--allow-downloads", "Run binaries uploaded to the server.")] = False,
    allow_repository: Annotated[
        list[str] | None,
        _flag("--allow-repository", "URL", "Build from this repository, or all below a URL that ends in /. Repeats."),
    ] = None,
    allow_free_text: Annotated[
        bool, _switch("--allow-free-text", "Let runs set options to any text, which can name your files.")
    ] = False,
    name: Annotated[str | None, _flag("--name", "NAME", "This worker's public name. By default, the host's.")] = None,
    concurrency: Concurrency = None,
    cores: Annotated[int | None, _flag("--cores", "N", "Use at most this many cores.", min=1, max=100_000)] = None,
    memory: Annotated[int | None, _flag("--memory", "MB", "Give engines at most this much memory.", min=1)] = None,
    max_time: Annotated[str | None, _flag("--max-time", "TIME", "Stop after this long: 90s, 30m, 8h.")] = None,
    exit_when_idle: Annotated[
        str | None, _flag("--exit-when-idle", "TIME", "Stop after this long without work: 0, 90s, 30m.")
    ] = None,
    wait: Annotated[bool, _switch("--wait", "Wait for a server that can't be reached at the start.")] = False,
    hang_seconds: Annotated[
        float | None,
        _flag("--hang-seconds", "S", "How long a search without a clock may show no progress.", min=0.001, max=1e9),
    ] = None,
    pgn: games.Pgn = None,
    cache: Annotated[Path | None, _flag("--cache", "DIR", "Where builds and downloads are kept.")] = None,
    cache_size: Annotated[
        int | None, _flag("--cache-size", "MB", f"The most that they may take. By default, {DEFAULT_CACHE_MB}.", min=1)
    ] = None,
    no_save: Annotated[bool, _switch("--no-save", "Neither use remembered settings nor remember these.")] = False,
    forget: Annotated[bool, _switch("--forget", "Remove the remembered settings and token, and exit.")] = False,
    as_json: Json = False,
) -> None:
    """Play games for a server, until stopped with Ctrl-C.

    Settings are remembered, so the next time `thetatune worker` alone is enough.
    """
    if forget:
        _forget(as_json)
        return
    named = assignments("--engine", engine, "NAME=PATH, where NAME is what the server's runs call the engine")
    commands = {key: EngineCommand.parse(text, engine_dir) for key, text in named.items()}
    flags = {
        "engines": {key: str(found) for key, found in commands.items()},
        "engine_dir": next((found.folder for found in commands.values() if found.folder), _absolute(engine_dir)),
        "allow_downloads": allow_downloads,
        "allow_repository": allow_repository,
        "allow_free_text": allow_free_text,
        "name": name,
        "concurrency": concurrency,
        "cores": cores,
        "memory": memory,
        "hang_seconds": hang_seconds,
        "pgn": _absolute(pgn),
        "cache": _absolute(cache),
        "cache_size": cache_size,
    }
    given = {field: value for field, value in flags.items() if value}
    profile = _profile(server, token, given, None if no_save else Profile.load())
    limits = _seconds("--max-time", max_time), _seconds("--exit-when-idle", exit_when_idle)
    settings = replace(profile.settings(), max_seconds=limits[0], idle_seconds=limits[1], wait=wait)
    status = _work(settings, profile, save=not no_save)
    if as_json:
        fields = ("name", "pairs", "faults", "unsent", "seconds", "core_seconds")
        show_json({field: getattr(status, field) for field in fields})


def _profile(server: str | None, token: str | None, given: dict[str, Any], remembered: Profile | None) -> Profile:
    server = os.environ.get("THETATUNE_SERVER") or None if server is None else server
    if server is not None:
        server = given["server"] = server_address(server)
        token = token or os.environ.get("THETATUNE_TOKEN")  # with a remembered server, it may be another's
    if token:
        given["token"] = token
    fields = (remembered.carried_over(server, given) if remembered else {}) | given
    if "server" not in fields:
        raise ThetatuneError("Give the server's address with --server URL, or set THETATUNE_SERVER.")
    if "token" not in fields:
        raise ThetatuneError(f"Give your token for {server} with --token, or set THETATUNE_TOKEN.")
    profile = checked(Profile, **fields)
    if not profile.can_play:
        raise ThetatuneError("Say what to play: --engine NAME=PATH, --allow-downloads or --allow-repository URL.")
    return profile


def _work(settings: WorkerSettings, profile: Profile, *, save: bool) -> Status:
    display = WorkerDisplay(profile.pairs_given)

    def admitted() -> None:  # only now, so that a mistyped token doesn't replace a good one
        display.say(f"Joined {profile.server} as {worker.status().name}, {_describe_consent(profile)}.")
        try:
            if save:
                profile.save()
        except OSError as error:
            display.say(f"These settings can't be remembered in {profile_path()}: {error.strerror}.")

    worker = Worker(settings, display.say, admitted)
    for name in _STOP_SIGNALS:
        number = getattr(signal, name, None)
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # nohup means it
            signal.signal(number, lambda *_: worker.stop())
    try:
        with display, worker.background():
            while worker.running:
                display.update(worker.status())
                time.sleep(0.25)
    finally:
        if save:
            add_pairs_given(profile.server, worker.status().pairs)
    status = worker.status()
    display.say(display.given(status))
    return status


def _describe_consent(profile: Profile) -> str:
    plays = [*profile.engines, *(f"builds of {url}" for url in profile.allow_repository)]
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
    tell(f"Removed {path}." if existed else "Nothing was remembered.")
    if as_json:
        show_json({"forgotten": existed})


def _seconds(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if not re.fullmatch(rf"({_NUMBER}[dhms])+", text):
        raise ThetatuneError(f"{flag} {text!r}: write a time such as 90s, 30m or 1h30m.")
    return sum(float(number) * _UNITS[unit] for number, unit in re.findall(rf"({_NUMBER})([dhms])", text))


def _absolute(path: Path | None) -> Path | None:
    """A worker may be resumed from another folder."""
    return path and path.absolute()
