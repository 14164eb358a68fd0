"""What never changes after a run's launch: its settings, its book, its networks and its parameters."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, Protocol

import orjson
from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python
from sqlalchemy import Connection, select

from thetatune.optimisers import OPTIMISERS
from thetatune.optimisers.base import Optimiser
from thetatune.optimisers.pairs_in_flight import PairsOutLimit
from thetatune.parameters import Parameter, ParameterType, Space
from thetatune.protocol.features import required_features
from thetatune.protocol.fields import STORED
from thetatune.protocol.launch import CommonSettings, RunSettings, TuneSettings
from thetatune.protocol.library import RunNetworks
from thetatune.protocol.views import CommitLabel, PlannedStage
from thetatune_server.errors import Conflict, NotFound
from thetatune_server.runs.run import Run, read_run
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.schema import books, setups
from thetatune_server.uploads import networks
from thetatune_server.uploads.books import StoredBook


class RunKey(Protocol):
    """A run's key in the caches. The id alone could recur in another database, or after a launch was rolled back."""

    @property
    def id(self) -> int: ...
    @property
    def created_at(self) -> float: ...


@dataclass(frozen=True)
class RunConfig:
    settings: CommonSettings  # of its kind's own class
    book: StoredBook
    parameter_count: int
    commits: dict[str, CommitLabel]
    warnings: list[str]  # about the launch
    pairs_out: PairsOutLimit
    networks: RunNetworks
    stages: Sequence[PlannedStage] = ()  # those that are to follow it

    @property
    def seed(self) -> int:
        return self.settings.seed or 0

    @cached_property
    def features(self) -> frozenset[str]:
        return required_features(self.settings)

    @cached_property
    def cores_needed(self) -> int:
        return max(engine.threads for engine in self.settings.engines.values())

    @cached_property
    def memory_needed(self) -> int:
        """In MB, for a game's two engines."""
        sizes = [engine.hash_mb for engine in self.settings.engines.values()]
        return sizes[0] + sizes[-1]

    @cached_property
    def sides(self) -> list[str]:
        return list(self.settings.engines)

    @cached_property
    def lease_fields(self) -> dict[str, Any]:
        fields = self.settings.lease_fields()
        if self.networks:  # beside the engines, where workers that know only EVALFILE ignore them
            fields["networks"] = to_jsonable_python(self.networks)
        return {name: orjson.Fragment(orjson.dumps(value)) for name, value in fields.items()}

    def most_pairs_out(self, pairs: int) -> int:
        """How many of the run's own pairs may be leased at once, when it has `pairs` in all."""
        return self.settings.max_pairs_out or self.pairs_out.most(pairs)


_COMMITS = TypeAdapter(dict[str, CommitLabel])
_STAGES = TypeAdapter(list[PlannedStage])
_configs: LruCache[RunConfig] = LruCache(2000)
_optimisers: LruCache[Optimiser] = LruCache(250_000, lambda optimiser: len(optimiser.space) + 100)


def new_optimiser(settings: TuneSettings, space: Space) -> Optimiser:
    return OPTIMISERS[settings.algorithm](space, settings.schedule, settings.seed or 0)


def store_config(db: Connection, run: Run, config: RunConfig, parameters: Sequence[Parameter]) -> None:
    values = {
        "pairs_out_share": config.pairs_out.share,
        "pairs_out_cap": config.pairs_out.cap,
        "settings": RunSettings.of(config.settings).model_dump_json(),
        "parameters": orjson.dumps([astuple(parameter) for parameter in parameters]).decode(),
        "parameter_count": config.parameter_count,
        "commits": _COMMITS.dump_json(config.commits).decode(),
        "warnings": orjson.dumps(config.warnings).decode(),
        "stages": _STAGES.dump_json(list(config.stages)).decode(),
    }
    db.execute(setups.insert().values(run_id=run.id, book_id=config.book.id, **values))
    networks.record_use(db, run.id, config.settings.engines, config.networks)


def config_of(db: Connection, run: RunKey) -> RunConfig:
    def load() -> RunConfig:
        book = (books.c.id, books.c.sha256, books.c.variant, books.c.positions)
        own = (setups.c.settings, setups.c.parameter_count, setups.c.commits, setups.c.warnings, setups.c.stages)
        query = select(*book, *own, setups.c.pairs_out_share, setups.c.pairs_out_cap).join(books)
        if (row := db.execute(query.where(setups.c.run_id == run.id)).first()) is None:
            raise NotFound(f"Run {run.id} was deleted a moment ago.")
        return RunConfig(
            RunSettings.model_validate_json(row.settings, context=STORED).by_kind(),
            StoredBook(*row[: len(book)]),
            row.parameter_count,
            _COMMITS.validate_json(row.commits or "{}"),
            orjson.loads(row.warnings or "[]"),
            PairsOutLimit(row.pairs_out_share, row.pairs_out_cap),
            networks.used_by(db, run.id),
            _STAGES.validate_json(row.stages or "[]", context=STORED),
        )

    return _configs.get((run.id, run.created_at), load)


def initial_optimiser(db: Connection, run: RunKey) -> Optimiser:
    """Shared between requests: take a `restored` copy before you `tell` it anything."""

    def load() -> Optimiser:
        if not isinstance(settings := config_of(db, run).settings, TuneSettings):
            kind = read_run(db, run.id).kind
            raise Conflict(f"Run {run.id} is a {kind}, so it has no parameters or tuned values.")
        rows = orjson.loads(db.execute(select(setups.c.parameters).where(setups.c.run_id == run.id)).scalar_one())
        space = Space([Parameter(name, ParameterType(kind), *numbers) for name, kind, *numbers in rows])
        return new_optimiser(settings, space)

    return _optimisers.get((run.id, run.created_at), load)


def optimiser_of(db: Connection, run: Run) -> Optimiser:
    return initial_optimiser(db, run).restored(run.state)


def space_of(db: Connection, run: RunKey) -> Space:
    return initial_optimiser(db, run).space
