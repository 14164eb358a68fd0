"""A server and a worker in one process, as `tune` and `demo` use them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import list_problems
from thetatune.protocol.launch import CommonSettings
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import RunView
from thetatune_cli.client.local_server import DEFAULT_PORT, LOOPBACK, LocalServer, local_server
from thetatune_cli.flags import common, games
from thetatune_cli.flags.launch import CommonFlags
from thetatune_cli.flags.notify import Notify
from thetatune_cli.local.resume import RunLocks, validate_same_binary
from thetatune_cli.local.run_player import catch_stop_signals, play_run
from thetatune_cli.terminal.output import command_line, print_data, print_json, print_note
from thetatune_cli.terminal.run_report import describe_run, print_launch_warnings, status_line
from thetatune_server.settings import data_folder
from thetatune_worker.engine.probe import EngineInfo
from thetatune_worker.engine.process import DEFAULT_START_SECONDS
from thetatune_worker.engine.validation import option_problems
from thetatune_worker.games.match_setup import DEFAULT_HANG_SECONDS
from thetatune_worker.games.tablebases import Tablebases, absolute_path
from thetatune_worker.settings import Consent, WorkerSettings

New = Annotated[bool, typer.Option("--new", help="Start a new run even if the same one was left unfinished.")]


@dataclass(frozen=True)
class ResumeFlags:
    resume: Annotated[
        int | None,
        typer.Option(
            "--resume", metavar="RUN", min=0, help="Resume this run, with the settings that it was launched with."
        ),
    ] = None
    new: New = False
    allow_new_binary: Annotated[
        bool, typer.Option("--allow-new-binary", help="Resume even though the engine's file has changed.")
    ] = False

    def needs_launch(self, flags: CommonFlags, file: Path | None) -> bool:
        """Whether the flags describe a run. With --resume they do only if they name its parameters or changes."""
        if self.resume is not None and self.new:
            raise ThetatuneError("--resume contradicts --new. Give one or the other.")
        if self.resume is None or file:
            return True
        if flags != type(flags)():
            advice = "so leave the others out. `run extend` adds pairs."
            raise ThetatuneError(f"--resume takes the run's own settings, {advice}")
        return False


@dataclass(frozen=True)
class MachineFlags:
    """How this machine plays. Unlike a run's settings, these may change when the run is resumed."""

    HEADING = "This machine"

    concurrency: common.Concurrency = None
    pgn: games.Pgn = None
    tablebase_path: games.TablebasePath = None
    hang_seconds: games.HangSeconds = DEFAULT_HANG_SECONDS
    start_seconds: games.StartSeconds = DEFAULT_START_SECONDS
    data: common.Data = None
    port: Annotated[
        int | None,
        typer.Option(
            "--port",
            min=0,
            max=65535,
            help=f"The dashboard's port. By default {DEFAULT_PORT}, or a free one if that is taken.",
        ),
    ] = None
    notify: Notify = None

    def arguments(self) -> list[object]:
        """The flags that differ from their defaults, for the command that resumes the run. --notify is secret."""
        given = {
            "--data": self.data and data_folder(self.data),
            "--concurrency": self.concurrency,
            "--pgn": self.pgn and self.pgn.absolute(),
            "--tablebase-path": self.tablebase_path and absolute_path(self.tablebase_path),
            "--hang-seconds": None if self.hang_seconds == DEFAULT_HANG_SECONDS else self.hang_seconds,
            "--start-seconds": None if self.start_seconds == DEFAULT_START_SECONDS else self.start_seconds,
            "--port": self.port,
        }
        return [word for flag, value in given.items() if value is not None for word in (flag, value)]


def engine_name(engine: EngineInfo) -> str:
    """The file's name, which other workers can use too.

    A command with arguments may start an interpreter, so it takes the name that the engine reports.
    """
    return engine.name if engine.command.arguments else engine.command.path.name.removesuffix(".exe")


def require_fit(engine: EngineInfo, settings: CommonSettings, source: object, problems_in_source: list[str]) -> None:
    """Refuse an engine for these problems with the run's parameters or changes, and any with its options."""
    problems = [f"{source}: {problem}" for problem in problems_in_source]
    problems += option_problems(engine, settings.engine.options, settings.game, settings.chess960)
    if problems:
        raise ThetatuneError(list_problems(problems))


@contextmanager
def local_runs(machine: MachineFlags) -> Iterator["LocalRuns"]:
    folder = data_folder(machine.data)
    if machine.pgn:
        try:
            machine.pgn.open("a").close()
        except OSError as error:
            raise ThetatuneError(f"Can't write games to {machine.pgn}: {error.strerror}.") from None
    with ExitStack() as stack:
        server = stack.enter_context(local_server(folder, machine.port, machine.notify or ()))
        yield LocalRuns(server, RunLocks(server.client, folder, stack), machine, folder)


@dataclass(frozen=True)
class LocalRuns:
    server: LocalServer
    locks: RunLocks
    machine: MachineFlags
    folder: Path

    def resume_command(self, run: RunView, engine: EngineInfo, allow_new_binary: bool) -> str:
        """The command that goes on with this engine. It must be the binary that has played the run so far."""
        if not allow_new_binary:
            validate_same_binary(run, engine)
        folder = ["--engine-dir", engine.command.folder] if engine.command.folder else []
        named = (common.engine_flag(run.engine.referee), engine.command, *folder)
        return command_line(run.kind, "--resume", run.id, *named, *self.machine.arguments())

    def play(self, run: RunView, engine: EngineInfo, resume_command: str, as_json: bool) -> None:
        """Play a run that this process has locked, and print it. Exit with an error if it fails or doesn't finish."""
        client, path = self.server.client, f"runs/{run.id}"
        worker_error: ThetatuneError | None = None
        with catch_stop_signals() as interruption:
            if run.status not in (RunStatus.FINISHED, RunStatus.STOPPED):
                print_launch_warnings(run)
                # Release any leases of a tune that was killed, or the run would wait until they expire.
                client.request("POST", f"{path}/resume", release=True)
                print_note(f"Playing run {run.id}. If it is cut off, resume it with: {resume_command}")
                try:
                    play_run(client, run.id, self._worker_settings(run, engine), interruption)
                except ThetatuneError as error:
                    worker_error = error
                with suppress(ThetatuneError):  # refused if the run has ended
                    client.request("POST", f"{path}/pause")
            run = client.get(RunView, path)
        if as_json:
            print_json(run)
        if run.status is RunStatus.FAILED:
            raise ThetatuneError(f"Run {run.id} failed: {run.error}")
        if not run.status.ended:
            if worker_error:
                print_note(str(worker_error))
            print_note(f"{status_line(run)}. Resume it with:")
            print_note(f"  {resume_command}")
            raise typer.Exit(1 if interruption.signal is None else 128 + interruption.signal)
        self._print_summary(run, as_json)

    def _worker_settings(self, run: RunView, engine: EngineInfo) -> WorkerSettings:
        named, referee = {run.engine.name: engine.command}, run.engine.referee
        return WorkerSettings(
            server=self.server.client.address,
            token=self.server.token,
            engines={} if referee else named,
            referees=named if referee else {},
            probed=() if referee else (engine,),
            consent=Consent(free_text=True),
            concurrency=self.machine.concurrency,
            run_id=run.id,
            hang_seconds=self.machine.hang_seconds,
            start_seconds=self.machine.start_seconds,
            pgn=self.machine.pgn,
            tablebases=Tablebases.for_games(self.machine.tablebase_path, run.settings),
            folder=self.folder / "worker",
        )

    def _print_summary(self, run: RunView, as_json: bool) -> None:
        if not as_json:
            print_data(f"\n{describe_run(run)}")
        print_note(f"\nTo export the values: {command_line('run', 'export', run.id, '--data', self.folder)}")
        print_note(
            f"To write them into the source: {command_line('run', 'apply', run.id, '--data', self.folder, 'FILE')}"
        )
        print_note(f"To see the dashboard again: {command_line('serve', '--data', self.folder)}")
        print_note(f"  and open http://{LOOPBACK}:{DEFAULT_PORT}/runs/{run.id}")
