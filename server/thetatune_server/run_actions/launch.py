"""New runs: launched from a request, or forked from another run."""

import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from thetatune.errors import ThetatuneError
from thetatune.formats.quoting import quoted
from thetatune.protocol.fields import encodable
from thetatune.protocol.game_settings import EngineSpec, at_limit
from thetatune.protocol.launch import CommonSettings, Fork, RunSettings, Stage
from thetatune.protocol.library import name_with_networks
from thetatune.protocol.validation_errors import FieldError
from thetatune.protocol.views import CommitLabel, PlannedStage
from thetatune.variants.base import Variant
from thetatune_server import old_releases
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Invalid, Refusal
from thetatune_server.kinds import kind_of
from thetatune_server.kinds.base import Draft
from thetatune_server.run_actions import approval, commits
from thetatune_server.run_actions.changed_settings import changed_by
from thetatune_server.run_actions.launch_networks import settle_networks
from thetatune_server.runs import events
from thetatune_server.runs.config import RunConfig, config_of, store_config
from thetatune_server.runs.descriptions import describe_stage
from thetatune_server.runs.events import EventKind
from thetatune_server.runs.pair_set import NO_COUNTS
from thetatune_server.runs.run import RUNS, Run, read_run
from thetatune_server.runs.tuner_limits import allowed_share, require_room_to_play
from thetatune_server.uploads import books, files
from thetatune_server.uploads.books import NO_BOOK
from thetatune_server.uploads.variants import checked_variant

MAX_WARNINGS = 10


@dataclass(frozen=True)
class ValidLaunch:
    """A run that has passed every check that needs no database. Those checks can take seconds."""

    draft: Draft
    built_in_book: books.PackedBook | None
    commits: dict[str, CommitLabel]
    forked_from: int | None = None
    has_default_name: bool = False  # its networks are added to that
    stages_left: Sequence[PlannedStage] | None = None  # given when it is itself a later stage, of `forked_from`


def validate_fork(db: Connection, run_id: int, fork: Fork) -> ValidLaunch:
    kind = kind_of(db, run := read_run(db, run_id))
    config = kind.config
    if fork.engine and fork.engine.referee != config.settings.engine.referee:
        raise Invalid("a fork can't change between an engine and a referee. Launch a new run.", field="engine")
    inherited = {"name": f"{run.name[:190]} (fork)", "seed": None, "priority": run.priority, "weight": run.weight}
    valid = validate(kind.draft_fork(fork, _changed(db, fork, kind.settings.model_copy(update=inherited), config.book)))
    same_commit = {
        side: label
        for side, label in config.commits.items()
        if _commit(valid.draft.settings.engines[side]) == _commit(config.settings.engines[side])
    }
    return replace(valid, commits=same_commit | valid.commits, forked_from=run_id, has_default_name=not fork.name)


def _changed(db: Connection, changes: Fork | Stage, settings: CommonSettings, book: books.StoredBook) -> CommonSettings:
    leaves_book = changes.book or "book" in changes.reset
    if leaves_book and settings.book and books.view(db, settings.book, settings.book_variant).chess960:
        settings = settings.model_copy(update={"chess960": False})  # that book had turned it on
    changed = changed_by(changes, settings)
    has_other_rules = (changed.chess960, changed.variant_file) != (settings.chess960, settings.variant_file)
    if has_other_rules and not leaves_book and books.is_built_in(db, book):
        return changed.model_copy(update={"book": None})  # other rules have other openings
    return changed


def _commit(engine: EngineSpec) -> str | None:
    return engine.git.commit if engine.git else None


def start(db: Connection, caller: Caller, valid: ValidLaunch) -> int:
    require_room_to_play(db, caller)
    _require_files(db, valid.draft.settings)
    parent = config_of(db, read_run(db, valid.forked_from)) if valid.forked_from else None
    config, draft = _config(db, caller, valid, parent), valid.draft
    config = replace(config, stages=valid.stages_left or _plan_stages(db, caller, draft, config))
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
    length = (kind := kind_of(db, run)).begin(draft)
    _log_launch(db, caller, valid, run.id, f"{length}{at_limit(settings.limit)}")
    approval.check_launch(kind, caller)
    return run.id


def _log_launch(db: Connection, caller: Caller, valid: ValidLaunch, run_id: int, length: str) -> None:
    if (parent := valid.forked_from) is None:
        events.record(db, run_id, caller, EventKind.LAUNCHED, f"Launched: {length}.")
    elif valid.stages_left is None:
        events.record(db, run_id, caller, EventKind.LAUNCHED, f"Forked from run {parent}: {length}.")
        events.record(db, parent, caller, EventKind.FORKED, f"Forked as run {run_id}.")
    else:
        events.record(db, run_id, None, EventKind.LAUNCHED, f"Launched as the stage after run {parent}: {length}.")
        events.record(db, parent, None, EventKind.NEXT_STAGE, f"It passed, and its next stage is run {run_id}.")


def _plan_stages(db: Connection, caller: Caller, draft: Draft, config: RunConfig) -> list[PlannedStage]:
    """Each later stage is checked now, as a launch of its own, so that a mistake doesn't show only days later."""
    planned = []
    for index, stage in enumerate(draft.then):
        if (before := config.settings).sprt is None:
            raise Invalid("the stage before it has no SPRT, so it can't pass. Give it one.", field=f"then[{index}]")
        seed = ((before.seed or 0) + 1) % 2**63  # other openings, yet the same for the same launch
        try:
            settings = _changed(db, stage, before.model_copy(update={"seed": seed}), config.book)
            config = _config(db, caller, validate(Draft(draft.kind, settings)), config)
        except Refusal as refusal:
            errors = [FieldError(error.text, f"then[{index}].{error.field}") for error in refusal.errors]
            raise type(refusal)(errors) from None
        changes = describe_stage(stage, books.view(db, config.book.sha256, config.book.variant).name)
        planned.append(PlannedStage(preset=stage.preset, changes=changes, settings=RunSettings.of(config.settings)))
    return planned


def _config(db: Connection, caller: Caller, valid: ValidLaunch, parent: RunConfig | None) -> RunConfig:
    """The settings with their book and networks, and with a priority and a weight that the caller may have."""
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
    if settings.engine.referee:
        settings, ignored = settings.without_engine_settings()
        built_in, warnings = None if settings.book else NO_BOOK, [*warnings, *ignored]
    else:
        usual = checked_variant(settings.variant, settings.engine.options, settings.variant_file)
        game = usual.with_quiet_plies(settings.quiet_plies)
        settings, warnings = _with_rules(settings, game), [*warnings, *game.launch_notes]
        built_in = None if settings.book else books.built_in(usual, settings.chess960)
    seed = secrets.randbits(48) if settings.seed is None else settings.seed
    settings = settings.model_copy(update={"seed": seed, **engines})
    return ValidLaunch(replace(draft, settings=settings, warnings=warnings), built_in, labels)


def _with_rules(settings: CommonSettings, variant: Variant) -> CommonSettings:
    """Check the settings that depend on the game, and fill in its defaults."""
    field = "chess960"
    try:
        variant.validate_chess960(settings.chess960)
        field = "quiet_plies"
        variant.validate()
        field = "protocol"
        settings = settings.suited_to(variant)
        field = "tablebases" if settings.tablebases else "tablebase_adjudication"
        settings.validate_tablebases(variant, (name for engine in settings.engines.values() for name in engine.options))
        field = "base_tc"
        base_tc = getattr(settings, "base_tc", None)
        odds = {"base_tc": settings.limit.stated_odds(base_tc)} if base_tc and settings.limit else {}
    except ThetatuneError as error:
        raise Invalid(str(error), field=field) from None
    return settings.model_copy(update=odds)


def _require_files(db: Connection, settings: CommonSettings) -> None:
    for side, engine in settings.engines.items():
        for field, sha256 in engine.files.items():
            if not files.lock(db, sha256):
                raise Invalid("no file has this SHA-256. Upload it first.", field=f"{side}.{field}")
