"""Chooses the run that a command plays here, new or unfinished, and locks it so that no other process plays it too."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune.formats.books import default_book_hashes
from thetatune.gain.checks import DEFAULT_CHECK_SHARE
from thetatune.parameters import Parameter
from thetatune.protocol.launch import AnyLaunch, Launch
from thetatune.protocol.run_state import RunKind, RunStatus
from thetatune.protocol.views import RunList, RunView
from thetatune_cli.client.http import Client
from thetatune_cli.flags.common import engine_flag
from thetatune_cli.terminal.output import print_note
from thetatune_worker.engine.probe import EngineInfo, probe
from thetatune_worker.system.locks import lock_if_free, waiting_lock

_UNFINISHED = (RunStatus.PAUSED, RunStatus.ACTIVE, RunStatus.VERIFYING)
_PAGE_SIZE = 100

Readings = Sequence[list[Parameter]]  # what earlier versions read from a parameter file


class RunLocks:
    """A file lock for each run that this process plays. It is held until `stack` closes or the process dies."""

    def __init__(self, client: Client, folder: Path, stack: ExitStack) -> None:
        self._client = client
        self._locks = folder / "locks"
        self._stack = stack

    def lock(self, run_id: int) -> RunView:
        """Lock the run with this id and return it."""
        run = self._client.get(RunView, f"runs/{run_id}")
        if not self._try_lock(run_id):
            raise ThetatuneError(f"Another `thetatune {run.kind}` is playing run {run_id}. Stop that one first.")
        return run

    def resume_or_launch(
        self, launch: AnyLaunch, new: bool, earlier: Readings = (), check: Callable[[], None] = lambda: None
    ) -> RunView:
        """Lock and return the latest unfinished, unlocked run with the same settings.

        Without one, call `check` and launch a new run.
        """
        # Without this lock, an identical command could resume our new run before we have locked it.
        with waiting_lock(self._locks / "launching"):
            for run_id in [] if new else sorted(self._similar_run_ids(launch), reverse=True):
                run = self._client.get(RunView, f"runs/{run_id}")
                if not changed_settings(launch, run, earlier) and self._try_lock(run_id):
                    print_note(
                        f"Resuming run {run_id}, which stopped at pair {run.pairs_done:,}. --new would start afresh."
                    )
                    if changed_settings(launch, run):
                        print_note("It keeps its parameters as an earlier version read them. `run show` lists them.")
                    return run
            check()
            run = self.lock(self._client.post(RunView, launch.ROUTE, sent := _with_default_checks(launch)).id)
            if sent is not launch:
                print_note(f"{DEFAULT_CHECK_SHARE:.0%} of the games will be check games, which measure the gain.")
            return run

    def _try_lock(self, run_id: int) -> bool:
        if lock := lock_if_free(self._locks / f"run-{run_id}"):
            self._stack.callback(lock.release)
        return lock is not None

    def _similar_run_ids(self, launch: AnyLaunch) -> Iterator[int]:
        for status in _UNFINISHED:
            offset, total = 0, 1
            while offset < total:
                page = self._client.get(RunList, "runs", kind="all", status=status, offset=offset, limit=_PAGE_SIZE)
                alike = (run for run in page.runs if (run.kind, run.engine) == (launch.KIND, launch.engine))
                yield from (run.id for run in alike if launch.pairs in (None, run.pairs))
                offset, total = offset + _PAGE_SIZE, page.total


def _with_default_checks(launch: AnyLaunch) -> AnyLaunch:
    """A local tune has a worker that can play check games, so it gets them unless it gives a share of its own."""
    if not isinstance(launch, Launch) or "check_share" in launch.model_fields_set:
        return launch
    return launch.model_copy(update={"check_share": DEFAULT_CHECK_SHARE})


def engine_to_resume(
    run: RunView,
    kind: RunKind,
    launch: AnyLaunch | None,
    engine: EngineInfo,
    is_referee: bool = False,
    earlier: Readings = (),
) -> EngineInfo:
    """Check that --resume may go on with this run. Returns the engine, as it answers in the run's protocol."""
    if run.kind is not kind:
        raise ThetatuneError(f"Run {run.id} is a {run.kind}. Play it with `thetatune serve` and `worker`.")
    if run.engine.referee != is_referee:
        raise ThetatuneError(
            f"Run {run.id} was launched with {engine_flag(run.engine.referee)}, so resume it with that."
        )
    if launch and (changed := changed_settings(launch, run, earlier)):
        raise ThetatuneError(
            f"Run {run.id} was launched with other settings ({', '.join(changed)}). "
            f"With --resume, give only {engine_flag(is_referee)}."
        )
    if run.engine.git or run.engine.binaries:
        raise ThetatuneError(f"Run {run.id} supplies its own engine. Play it with `thetatune serve` and `worker`.")
    protocol = run.settings.game.protocol(run.settings.protocol)
    if not is_referee and protocol != engine.protocol.name:
        engine = probe(engine.command, engine.start_seconds, print_note, protocol)
    return engine


def changed_settings(launch: AnyLaunch, run: RunView, earlier: Readings = ()) -> list[str]:
    """Name the settings in which a run differs from a launch, except those that can be changed during a run.

    The same command must resume what an earlier version launched, with its built-in book, its readings and no checks.
    """
    ignored = {"name", "priority", "weight", "params"}
    ignored |= {name for name in ("seed", "pairs") if getattr(launch, name) is None}
    ignored |= {"verify"} if isinstance(launch, Launch) and launch.sprt and not launch.verify else set()
    if "check_share" not in launch.model_fields_set and run.settings.check_share == DEFAULT_CHECK_SHARE:
        ignored.add("check_share")
    if (
        launch.book is None
        and not launch.engine.referee
        and run.settings.book in default_book_hashes(launch.game, launch.chess960)
    ):
        ignored.add("book")
    compared = (name for name in type(launch).model_fields if name not in ignored)
    found = [name for name in compared if getattr(launch, name) != getattr(run.settings, name)]
    if not isinstance(launch, Launch):
        return found
    assert not isinstance(launch.params, str)
    if [p.parameter for p in run.params] not in ([spec.resolve(launch.schedule) for spec in launch.params], *earlier):
        found.append("params")
    return found


def validate_same_binary(run: RunView, engine: EngineInfo) -> None:
    if run.engines and engine.sha256 not in {seen.sha256 for seen in run.engines}:
        last = run.engines[-1]
        raise ThetatuneError(
            f"Run {run.id} was played by another binary: {last.name} ({last.sha256[:12]}), not {engine.name} "
            f"({engine.sha256[:12]}). Add --allow-new-binary to go on with this one, or start a run with --new."
        )
