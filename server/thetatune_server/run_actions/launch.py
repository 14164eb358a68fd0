"""New runs: launched from a request, or forked from another run."""

import secrets
import time
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import quoted
from thetatune.protocol.fields import encodable
from thetatune.protocol.game_settings import EngineSpec, at_limit
from thetatune.protocol.launch import CommonSettings, Fork
from thetatune.protocol.library import name_with_networks
from thetatune.protocol.views import CommitLabel
from thetatune.variants import find_variant
from thetatune.variants.base import Variant
from thetatune_server import old_releases
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Invalid
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.base import Draft
from thetatune_server.run_actions import commits
from thetatune_server.run_actions.launch_networks import settle_networks
from thetatune_server.runs import events
from thetatune_server.runs.config import RunConfig, config_of, store_config
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.pair_set import NO_COUNTS
from thetatune_server.runs.run import RUNS, Run, read_run
from thetatune_server.runs.tuner_limits import allowed_share, require_room_to_play
from thetatune_server.uploads import books, files
from thetatune_server.uploads.books import NO_BOOK

MAX_WARNINGS = 10


@dataclass(frozen=True)
class ValidLaunch:
    """A run that has passed every check that needs no database. Those checks can take seconds."""

    draft: Draft
    built_in_book: books.PackedBook | None
    commits: dict[str, CommitLabel]
    forked_from: int | None = None
    has_default_name: bool = False  # its networks are added to that


def validate_fork(db: Connection, run_id: int, fork: Fork) -> ValidLaunch:
    kind = kind_of(db, run := read_run(db, run_id))
    config = kind.config
    if fork.engine and fork.engine.referee != config.settings.engine.referee:
        raise Invalid("a fork can't change between an engine and a referee. Launch a new run.", field="engine")
    inherited = {"name": f"{run.name[:190]} (fork)", "seed": None, "priority": run.priority, "weight": run.weight}
    given = {name: value for name, value in fork if name in type(kind.settings).model_fields and value is not None}
    valid = validate(kind.draft_fork(fork, kind.settings.model_copy(update=inherited | given)))
    same_commit = {
        side: label
        for side, label in config.commits.items()
        if _commit(valid.draft.settings.engines[side]) == _commit(config.settings.engines[side])
    }
    return replace(valid, commits=same_commit | valid.commits, forked_from=run_id, has_default_name=not fork.name)


def _commit(engine: EngineSpec) -> str | None:
    return engine.git.commit if engine.git else None


def start(db: Connection, caller: Caller, valid: ValidLaunch) -> int:
    require_room_to_play(db, caller)
    _require_files(db, valid.draft.settings)
    config, draft = _config(db, caller, valid), valid.draft
    settings = config.settings
    run = Run(
        *(NO_COUNTS, 0, 0, 0, 0, None),
        id=0,
        name=settings.name,
        owner_id=caller.account_id,
        created_at=time.time(),
        kind=draft.kind,
        forked_from=valid.forked_from,
        priority=settings.priority,
        weight=settings.weight,
    )
    RUNS.insert(db, run)
    store_config(db, run, config, draft.space.parameters if draft.space else ())
    length = kind_of(db, run).begin(draft)
    origin = f"Forked from run {valid.forked_from}" if valid.forked_from else "Launched"
    events.record(db, run.id, caller, EventKind.LAUNCHED, f"{origin}: {length}{at_limit(settings.limit)}.")
    if valid.forked_from:
        events.record(db, valid.forked_from, caller, EventKind.FORKED, f"Forked as run {run.id}.")
    return run.id


def _config(db: Connection, caller: Caller, valid: ValidLaunch) -> RunConfig:
    """The settings with their book and networks, and with a priority and a weight that the caller may have."""
    parent = config_of(db, read_run(db, valid.forked_from)) if valid.forked_from else None
    settled = settle_networks(db, caller.account_id, valid.draft.settings, parent, bool(valid.commits))
    settings, variant = settled.settings, settled.settings.book_variant
    wanted = books.store(db, valid.built_in_book).sha256 if valid.built_in_book else settings.book or ""
    if (row := books.find(db, wanted, variant)) is None:
        text = f"upload the file first, with its variant. No book for {variant} has the name or hash {quoted(wanted)}."
        raise Invalid(text, field="book")
    share = allowed_share(caller, settings, inherited=bool(valid.forked_from))
    book = books.view_of(row)
    named = None if valid.built_in_book is NO_BOOK else book.sha256
    chosen = {"book": named, "chess960": settings.chess960 or book.chess960, **share}
    if valid.has_default_name and not (parent and parent.networks == settled.networks):
        chosen["name"] = name_with_networks(settings.name, settled.networks, [*map(_commit, settings.engines.values())])
    return RunConfig(
        settings.model_copy(update=chosen),
        books.StoredBook(row["id"], book.sha256, variant, book.positions),
        len(valid.draft.space or ()),
        valid.commits,
        [encodable(warning) for warning in (*settled.warnings, *valid.draft.warnings, *book.warnings)][:MAX_WARNINGS],
        valid.draft.pairs_out,
        settled.networks,
    )


def validate(draft: Draft) -> ValidLaunch:
    """What every kind of run has in common."""
    settings, warnings = draft.settings, draft.warnings
    commits.require_full_hashes(settings)
    engines, labels = old_releases.separate_labels(settings)
    rules: dict[str, object] = {}
    if settings.engine.referee:
        settings, ignored = settings.without_engine_settings()
        built_in, warnings = None if settings.book else NO_BOOK, [*warnings, *ignored]
    else:
        variant = books.variant_named(settings.variant, settings.engine.options)
        rules = _rules(settings, find_variant(variant))
        built_in = None if settings.book else books.built_in(variant, settings.chess960)
    seed = secrets.randbits(48) if settings.seed is None else settings.seed
    settings = settings.model_copy(update={"seed": seed, **rules, **engines})
    return ValidLaunch(replace(draft, settings=settings, warnings=warnings), built_in, labels)


def _rules(settings: CommonSettings, variant: Variant) -> dict[str, object]:
    """The settings that depend on the game, with its defaults filled in."""
    field = "chess960"
    try:
        variant.validate_chess960(settings.chess960)
        field = "protocol"
        protocol = variant.stated_protocol(settings.protocol)
    except ThetatuneError as error:
        raise Invalid(str(error), field=field) from None
    return {"variant": variant.name, "protocol": protocol, "adjudication": settings.adjudication.suited_to(variant)}


def _require_files(db: Connection, settings: CommonSettings) -> None:
    for side, engine in settings.engines.items():
        for field, sha256 in engine.files.items():
            if not files.lock(db, sha256):
                raise Invalid("no file has this SHA-256. Upload it first.", field=f"{side}.{field}")
