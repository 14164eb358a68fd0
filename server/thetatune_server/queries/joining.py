"""The lines that install this server's own version of thetatune and start a worker."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, select

from thetatune.protocol.features import GAME
from thetatune.protocol.run_state import RunStatus
from thetatune_server.queries import wheel
from thetatune_server.runs.config import config_of
from thetatune_server.storage.schema import runs

_MOST_RUNS = 50
_INSTALLERS = {"uv": ("uvx", "--from"), "pipx": ("pipx", "run", "--spec")}


@dataclass(frozen=True)
class WorkerCommand:
    """The ways to start a worker, and the flags that a volunteer may choose to add."""

    installing: dict[str, str]  # by installer
    line: str  # for someone who has thetatune
    consents: dict[str, str]


def worker_command(db: Connection, url: str, token: str = "TOKEN") -> WorkerCommand:
    """The command for a worker that can play the runs that haven't ended."""
    unfinished = runs.c.status.in_([status for status in RunStatus if not status.ended])
    named: dict[tuple[str, str], None] = {}  # each flag once, in order
    consents = {}
    oldest = select(runs.c.id, runs.c.created_at).where(unfinished).order_by(runs.c.id).limit(_MOST_RUNS)
    configs = [config_of(db, run) for run in db.execute(oldest).all()]
    for engine in (engine for config in configs for engine in config.settings.engines.values()):
        if engine.git:
            flag = shlex.join(["--allow-repository", engine.git.url])
            consents[flag] = f"Build {engine.name} from this repository, and run it."
        elif engine.binaries:
            consents["--allow-downloads"] = "Run the binaries that tuners upload to this server."
        else:
            kind = "referee" if engine.referee else "engine"
            named[f"--{kind}", f"{engine.name}=/path/to/{kind}"] = None
        if any(isinstance(value, str) for value in engine.options.values()):
            consents["--allow-free-text"] = "Give engines options of any text, which can name files on your machine."
    flags = [word for flag in named for word in flag] if named or consents else ["--engine", "NAME=/path/to/engine"]
    words = ["thetatune", "worker", "--server", url, "--token", token, *flags]
    features = (feature for config in configs for feature in config.features)
    return WorkerCommand(_installing(url, features, words), shlex.join(words), consents)


def how_to_upgrade(url: str, features: Iterable[str]) -> str:
    """For a worker to print. `features` are those that it has, and those that it lacks."""
    lines = _installing(url, features, ["thetatune", "worker"])
    return (
        "If you trust this server's operator with your machine, stop the worker and start their version, "
        f"adding any flags that aren't saved. With uv: {lines['uv']} (or with pipx: {lines['pipx']})"
    )


def _installing(url: str, features: Iterable[str], command: Sequence[str]) -> dict[str, str]:
    """Installers keep what they got from an address. So it changes with the code, even within one version."""
    extras = "[games]" if any(feature.startswith(GAME) for feature in features) else ""
    requirement = f"thetatune{extras} @ {url}/download/{wheel.FILE_NAME}?build={wheel.fingerprint()}"
    return {name: shlex.join([*start, requirement, *command]) for name, start in _INSTALLERS.items()}
