"""Which run a `tune` plays: a new one, or one that was left unfinished. No two processes play the same."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune.formats.books import default_book
from thetatune.protocol.launch import Launch
from thetatune.protocol.views import RunList, RunStatus, RunView
from thetatune_cli.client.http import Client
from thetatune_cli.terminal.output import tell
from thetatune_worker.engine.probe import EngineInfo
from thetatune_worker.system.locks import lock_if_free, waiting_lock

_UNFINISHED = (RunStatus.PAUSED, RunStatus.ACTIVE, RunStatus.VERIFYING)
_PAGE = 100


class Claims:
    """A claim lasts until `stack` closes, or the process dies."""

    def __init__(self, client: Client, folder: Path, stack: ExitStack) -> None:
        self._client = client
        self._locks = folder / "locks"
        self._stack = stack

    def named(self, run_id: int) -> RunView:
        run = self._client.get(RunView, f"runs/{run_id}")
        if not self._claim(run_id):
            raise ThetatuneError(f"Another `thetatune tune` is playing run {run_id}. Stop that one first.")
        return run

    def same_or_new(self, launch: Launch, new: bool) -> RunView:
        """The latest unfinished run of this very launch that nobody here is playing, or else a new one."""
        with waiting_lock(self._locks / "launching"):  # or a twin could take a new run for an abandoned one
            for run_id in [] if new else sorted(self._lookalikes(launch), reverse=True):
                run = self._client.get(RunView, f"runs/{run_id}")
                if not differences(launch, run) and self._claim(run_id):
                    tell(f"Resuming run {run_id}, which stopped at pair {run.pairs_done:,}. --new would start afresh.")
                    return run
            return self.named(self._client.post(RunView, "runs", launch).id)

    def _claim(self, run_id: int) -> bool:
        if lock := lock_if_free(self._locks / f"run-{run_id}"):
            self._stack.callback(lock.release)
        return lock is not None

    def _lookalikes(self, launch: Launch) -> Iterator[int]:
        for status in _UNFINISHED:
            offset, total = 0, 1
            while offset < total:
                page = self._client.get(RunList, "runs", status=status, offset=offset, limit=_PAGE)
                yield from (run.id for run in page.runs if (run.engine, run.pairs) == (launch.engine, launch.pairs))
                offset, total = offset + _PAGE, page.total


def differences(launch: Launch, run: RunView) -> list[str]:
    """The settings in which a run is not what the launch would make. Those that can change in mid-run don't count."""
    ignored = {"name", "priority", "weight"}
    ignored |= {"seed"} if launch.seed is None else set()
    ignored |= {"verify"} if launch.sprt and not launch.verify else set()
    if launch.book is None:
        launch = launch.model_copy(update={"book": default_book(launch.variant, launch.chess960).sha256})
    found = [name for name, value in run.settings if name not in ignored and getattr(launch, name) != value]
    assert not isinstance(launch.params, str)
    if [spec.resolve(launch.schedule) for spec in launch.params] != [p.parameter for p in run.params]:
        found.append("params")
    return found


def check_same_binary(run: RunView, engine: EngineInfo) -> None:
    if run.engines and engine.sha256 not in {seen.sha256 for seen in run.engines}:
        last = run.engines[-1]
        raise ThetatuneError(
            f"Run {run.id} was played by another binary: {last.name} ({last.sha256[:12]}), not {engine.name} "
            f"({engine.sha256[:12]}). Add --allow-new-binary to go on with this one, or start a run with --new."
        )
