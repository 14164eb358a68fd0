"""The tables. A change here needs a revision in migrations/.

Times are seconds since 1970, and vectors are little-endian arrays. Long values come last in a row, since SQLite reads a
row from its start. A pair's k is its index in its tune or verification, and θ is the vector of tuned values.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    text,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    }
)

_Id = BigInteger().with_variant(Integer, "sqlite")  # SQLite auto-increments only INTEGER keys, which have 64 bits
LIVE = text("held > 0")  # leases that hold pairs; a literal, so that a query can use the partial index
# Each further index of those leases spells the condition in its own way, and a query names its index by that spelling.
# With stale statistics, PostgreSQL would otherwise take any index that starts with `run_id`, and read all its leases.
LIVE_BY_AGE = text("held + 1 > 1")
LIVE_BY_SILENCE = text("held + 2 > 2")
LIVE_OF_WORKER = text("held + 3 > 3")
LIVE_ON_TRIAL = text("held + 4 > 4 AND on_trial")


def _id() -> Column[int]:
    return Column("id", _Id, primary_key=True)


def _required(name: str, *kind: Any) -> Column[Any]:
    return Column(name, *kind, nullable=False)


def _added(name: str, kind: Any, default: str) -> Column[Any]:
    """A required column that a later revision added. The default fills the rows that were there."""
    return Column(name, kind, nullable=False, server_default=text(default))


def _key(name: str, *kind: Any) -> Column[Any]:
    return Column(name, *kind, primary_key=True, autoincrement=False)


def _partial_index(name: str, where: Any, *columns: str) -> Index:
    return Index(name, *columns, sqlite_where=where, postgresql_where=where)


def _pair_set_columns() -> list[Column[Any]]:
    """The progress of a tune or of one of its verifications. See runs/pair_set.py."""
    return [
        _required("pairs", BigInteger),  # planned
        _required("next_k", BigInteger),  # the lowest k that has never been leased
        _required("pairs_out", BigInteger),  # held by leases
        _required("pairs_done", BigInteger),
        Column("turnaround", Double),  # the mean seconds from a pair's lease to its result
        _required("counts", Text),  # JSON: the pentanomial counts, the draws, and the faults by reason
    ]


accounts = Table(
    "accounts",
    metadata,
    _id(),
    _required("name", Text),
    _required("name_key", Text),  # in lower case: names that differ only in case would pass for each other
    _required("role", Text),
    Column("password_hash", Text),
    _required("disabled", Boolean),  # it can't log in, and its tokens don't work
    _required("blocked", Boolean),  # its workers get no pairs
    _required("created_at", Double),
    _added("maintainer", Boolean, "false"),
    UniqueConstraint("name_key"),
)

tokens = Table(
    "tokens",
    metadata,
    _id(),
    _required("account_id", _Id, ForeignKey("accounts.id")),
    _required("name", Text),
    _required("scope", Text),
    _required("digest", Text),  # the token's SHA-256
    _required("created_at", Double),
    Column("expires_at", Double),  # set for logins
    UniqueConstraint("digest"),
    sqlite_autoincrement=True,
)

invitations = Table(
    "invitations",
    metadata,
    _id(),
    _required("role", Text),
    _required("digest", Text),  # the code's SHA-256
    _required("expires_at", Double),
    UniqueConstraint("digest"),
    sqlite_autoincrement=True,
)

# Recent logins and sign-ups, for the limits in access/attempts.py.
attempts = Table(
    "attempts",
    metadata,
    _id(),
    _required("address", Text),
    _required("subject", Text),  # a SHA-256 of what was attempted, with the account's name
    _required("at", Double),
)

books = Table(
    "books",
    metadata,
    _id(),
    _required("sha256", Text),
    _required("variant", Text),
    _required("name", Text),
    _required("positions", BigInteger),
    _required("chess960", Boolean),
    Column("warnings", Text),  # as a JSON list
    UniqueConstraint("sha256", "variant"),
)

book_chunks = Table(
    "book_chunks",
    metadata,
    _key("book_id", _Id, ForeignKey("books.id")),
    _key("number", Integer),
    _required("fens", LargeBinary),  # one FEN a line, compressed with zlib
)

files = Table("files", metadata, _key("sha256", Text), _required("size", BigInteger))

file_chunks = Table(
    "file_chunks",
    metadata,
    _key("sha256", Text, ForeignKey("files.sha256")),
    _key("number", Integer),
    _required("data", LargeBinary),
)

# Each name that a book has been given. `books.name` is its first.
book_names = Table(
    "book_names",
    metadata,
    _id(),
    _required("name", Text),
    _required("sha256", Text),
    Column("account_id", _Id, ForeignKey("accounts.id")),  # NULL if it was uploaded before release 0.3.0
    Column("added_at", Double),
    UniqueConstraint("name"),
)

networks = Table(
    "networks",
    metadata,
    _id(),
    _required("engine", Text),
    _required("name", Text),
    _required("file_name", Text),  # `name` without the piece of its hash that may have been added
    _required("sha256", Text),
    _required("account_id", _Id, ForeignKey("accounts.id")),
    _required("added_at", Double),
    Column("default_place", Integer),  # among its engine's default networks; NULL if it isn't one
    _required("deleted", Boolean),
    UniqueConstraint("engine", "name"),
)

runs = Table(
    "runs",
    metadata,
    _id(),
    _required("name", Text),
    _required("owner_id", _Id, ForeignKey("accounts.id")),
    _required("created_at", Double),
    Column("ended_at", Double),
    Column("forked_from", _Id),
    _required("archived", Boolean),
    _required("status", Text),  # derived from the other columns, and stored so that runs can be found by it
    Column("halt", Text),  # "paused", "stopped", "failed" or NULL
    Column("error", Text),
    _required("priority", Integer),
    _required("weight", Double),
    *_pair_set_columns(),
    _required("verifying", Integer),  # how many verifications are being played
    _required("reports", BigInteger),  # how many rows it has in the ledger
    _required("players", Integer),  # how many workers have leased its pairs
    Column("next_expiry", Double),  # none of its leases expires before this
    _required("turn_start", Double),  # this and turn_end are virtual times of the scheduler's fair queuing
    _required("turn_end", Double),
    _required("recent_pairs", Double),  # divided by recent_seconds, the pairs a second; both sums decay
    _required("recent_seconds", Double),
    _required("recent_at", Double),  # when those two sums were last updated
    _required("state", LargeBinary),  # the optimiser's state, including θ
    _required("conduct", LargeBinary),  # the AuditSums of all its workers together
    _added("kind", Text, "'tune'"),  # a `RunKind`
    Column("gain_state", LargeBinary),  # the estimated gain, and the results that aren't yet in gain_models
    _added("workers_out", Integer, "0"),  # how many workers hold its pairs
    _added("audit_epoch", Integer, "0"),  # goes up with each purge and undo; `conduct` of an earlier one is ignored
    Column("audit_leaders", Text),  # JSON: the workers and accounts with the most influence on `conduct`
    Column("unapproved", _Id),  # what waits for approval: 0 for the whole run, or else a verification's id
    Column("approved_by", Text),  # the maintainer who approved or launched it
    Column("previous_run", _Id),  # this and the next link its stages, and may name a run that has been deleted
    Column("next_run", _Id),
    Column("pair_seconds", Double),  # the mean time that a pair takes to play, without its waits
    Column("limited_until", Double),  # until then, it says that its limit on pairs out leaves workers idle
    Index("ix_runs_status", "status"),
    sqlite_autoincrement=True,
)

# The part of a run that never changes after its launch.
setups = Table(
    "setups",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _required("book_id", _Id, ForeignKey("books.id")),
    _required("parameter_count", Integer),
    _required("settings", Text),
    _required("parameters", Text),
    Column("pairs_out_share", Double),  # this and the cap limit the pairs in flight
    Column("pairs_out_cap", BigInteger),
    Column("commits", Text),  # the CommitLabels of its engines, as JSON
    Column("warnings", Text),  # about its launch, as a JSON list
    Column("stages", Text),  # those that are to follow it, as a JSON list
)

run_networks = Table(
    "run_networks",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _key("side", Text),  # "engine" or "base"
    _key("place", Integer),  # the first is EVALFILE
    _required("network_id", _Id, ForeignKey("networks.id")),
    _required("by_default", Boolean),
)

verifications = Table(
    "verifications",
    metadata,
    _id(),
    _required("run_id", _Id, ForeignKey("runs.id")),
    _required("status", Text),
    _required("stale", Boolean),  # the run's θ differs from the values that were tested
    _required("at_pairs", BigInteger),  # the run's pairs_done when its θ was taken
    _required("after_report", BigInteger),  # its results come after this report in the ledger
    _required("first_opening", BigInteger),  # how many openings earlier verifications have used
    *_pair_set_columns(),
    _required("request", Text),  # the VerificationRequest, as JSON
    _required("tuned", LargeBinary),  # the values being tested
    _added("is_check", Boolean, "false"),  # it plays the changing θ all through the tune
    Column("distinct_counts", Text),  # `counts` without repeated pairs; NULL where the limit has a clock
    _added("repeats_in_a_row", BigInteger, "0"),
    Column("disputed", Text),  # how its workers disagree
    Column("main_account", Text),  # the volunteer's account that played most of it
    Index("ix_verifications_run_id", "run_id"),
    sqlite_autoincrement=True,
)

# The `pair_key` of each different pair in a match that has no clock and is being played.
distinct_pairs = Table(
    "distinct_pairs",
    metadata,
    _key("run_id", _Id),
    _key("verification_id", _Id),
    _key("pair_key", BigInteger),
    sqlite_with_rowid=False,
)

workers = Table(
    "workers",
    metadata,
    _id(),
    _required("account_id", _Id, ForeignKey("accounts.id")),
    _required("name", Text),
    _required("blocked", Boolean),
    _required("last_seen", Double),
    Column("instance", Text),  # tells one start of the worker from the next
    Column("platform", Text),
    Column("version", Text),
    Column("cores", Integer),
    Column("offer", Text),  # what it last said it can play, as JSON; it explains a run that nobody plays
    _added("present_until", Double, "0"),  # if it hasn't asked again by then, it has gone
    UniqueConstraint("account_id", "name"),
    Index("ix_workers_present", "present_until", "account_id"),
    Index("ix_workers_last_seen", "last_seen"),
)

# What each server process knew of the pace when it last served a worker. See leasing/pace.py.
paces = Table(
    "paces",
    metadata,
    _key("process", Text),  # random
    _required("at", Double),
    _required("seconds", Double),
    _required("workers", Integer),
    _required("unpaced_rate", Double),  # of its own requests that don't heed the pace, a second
    _required("recovering_until", Double),  # after an outage, `workers` stands until then
)

# What one worker has done in one run.
contributions = Table(
    "contributions",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _key("worker_id", _Id, ForeignKey("workers.id")),
    _required("first_seen", Double),
    _required("last_seen", Double),
    _required("pairs", BigInteger),
    _required("verification_pairs", BigInteger),
    _required("purged", BigInteger),  # how many of its results are purged
    _required("forfeits", Integer),  # leases taken from it since its last result
    _required("void_through", BigInteger),  # a purge voided its leases up to this id
    Column("flag", Text),  # why its results look wrong
    Column("left_because", Text),  # the problem that made it leave the run
    Column("left_instance", Text),  # its workers.instance when it left
    Column("engine_name", Text),
    Column("engine_sha256", Text),
    Column("nps", Double),  # its engine's nodes a second
    _required("counts", Text),  # as in `runs`
    _required("conduct", LargeBinary),  # its AuditSums, from which a flag is raised
    Column("base_sha256", Text),  # in a test
    _added("audit_epoch", Integer, "0"),  # the run's, when `conduct` was saved
    Column("totals", LargeBinary),  # the audit's plain sums over its results in the tune
    Index("ix_contributions_worker_id", "worker_id"),
    _partial_index("ix_contributions_flagged", text("flag IS NOT NULL"), "run_id"),
    _partial_index("ix_contributions_left", text("left_because IS NOT NULL"), "run_id"),
)

# The audit of all an account's workers together, in one run. The columns are as in `contributions`.
account_audits = Table(
    "account_audits",
    metadata,
    _key("run_id", _Id),
    _key("account_id", _Id),
    Column("flag", Text),
    _required("excused", Boolean),  # one of its workers has been flagged, and was not held against it
    _required("audit_epoch", Integer),
    Column("totals", LargeBinary),
    Column("conduct", LargeBinary),
)

MATCH_AUDIT_COLUMNS = ("pairs", "faults", "level", "squares", "lead")  # as in `thetatune.stats.audit_evidence`

# Sums over one worker's results in one match. The audit's start again when the worker is readmitted.
match_sums = Table(
    "match_sums",
    metadata,
    _key("run_id", _Id),
    _key("verification_id", _Id),
    _key("worker_id", _Id),
    _required("account_id", _Id),
    _required("played", BigInteger),  # all its pairs that count
    *(_required(name, BigInteger) for name in MATCH_AUDIT_COLUMNS),
    sqlite_with_rowid=False,
)

# The next five tables are written all the time, so they have no foreign keys and only the indexes that they need.
leases = Table(
    "leases",
    metadata,
    _id(),
    _required("run_id", _Id),
    _required("verification_id", _Id),  # 0 for the tune's own pairs
    _required("worker_id", _Id),
    _required("account_id", _Id),
    _required("first_pair_id", BigInteger),  # random, so that a report meant for another database fits no lease
    _required("on_trial", Boolean),  # its worker had no result in this run yet, or kept losing leases
    _required("held", Integer),  # how many of its pairs are still out
    _required("created_at", Double),
    _required("reported_at", Double),
    _required("expires_at", Double),
    _required("slots", LargeBinary),  # a byte for each pair: held, lost or reported
    _required("packed_ks", LargeBinary),  # each pair's k, as uint32
    _required("memo", LargeBinary),  # what the optimiser needs besides k to apply the results
    _added("redated", Boolean, "false"),  # its times were moved after the clock stepped back
    _added("seconds", Double, "0"),  # how long it lasts from each renewal; 0 if a release before 0.3.0 granted it
    _partial_index("ix_leases_by_age", LIVE_BY_AGE, "run_id", "verification_id", "created_at"),
    _partial_index("ix_leases_by_silence", LIVE_BY_SILENCE, "run_id", "verification_id", "reported_at"),
    _partial_index("ix_leases_by_expiry", LIVE, "run_id", "expires_at"),
    _partial_index("ix_leases_by_worker", LIVE_OF_WORKER, "run_id", "worker_id"),
    _partial_index("ix_leases_on_trial", LIVE_ON_TRIAL, "run_id", "verification_id", "created_at"),
    sqlite_autoincrement=True,
)

# Pairs that were leased once and have to be leased again. See runs/free_pairs.py.
free_pair_blocks = Table(
    "free_pair_blocks",
    metadata,
    _key("run_id", _Id),
    _key("verification_id", _Id),
    _key("block", BigInteger),
    _required("bits", LargeBinary),
    sqlite_with_rowid=False,
)

# The latest lease of each pair that was leased more than once. A late result takes its pair from that lease.
reissued_pairs = Table(
    "reissued_pairs",
    metadata,
    _key("run_id", _Id),
    _key("verification_id", _Id),
    _key("k", BigInteger),
    _required("lease_id", _Id),
    sqlite_with_rowid=False,
)

# How many pairs a worker holds by leases that are on trial. The row with worker_id 0 is its whole account's.
trial_pairs = Table(
    "trial_pairs",
    metadata,
    _key("run_id", _Id),
    _key("account_id", _Id),
    _key("worker_id", _Id),
    _required("pairs", BigInteger),
    sqlite_with_rowid=False,
)

# Every report that counted. Replaying them in order rebuilds θ.
ledger = Table(
    "ledger",
    metadata,
    _key("run_id", _Id),
    _key("report", BigInteger),  # numbers the run's reports in the order in which they were applied
    _required("lease_id", _Id),
    _required("worker_id", _Id),
    _required("verification_id", _Id),
    _required("at", Double),
    Column("purge_id", _Id),  # set while these results are set aside
    _required("results", LargeBinary),  # packed by runs/ledger.py
    Column("pair_keys", LargeBinary),  # each result's `pair_key`, in a match that has no clock
    sqlite_with_rowid=False,
)

# Evenly spaced samples of θ, for the charts.
history = Table(
    "history",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _key("pairs", BigInteger),
    _required("at", Double),
    _required("theta", LargeBinary),
    _required("width", LargeBinary),  # each parameter's probe width
    _required("chance", LargeBinary),  # how far noise alone would have moved each parameter
    Column("gain", LargeBinary),  # the estimated gain at this point
)

purges = Table(
    "purges",
    metadata,
    _id(),
    _required("run_id", _Id, ForeignKey("runs.id")),
    _required("at", Double),
    _required("actor", Text),  # who purged
    _required("who", Text),  # whose results were purged, in words
    _required("results", BigInteger),
    Column("restored", BigInteger),  # how many results an undo restored; NULL until it is undone
    sqlite_autoincrement=True,
)

# Each engine binary that has played a run.
engines = Table(
    "engines",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _key("sha256", Text),
    _required("name", Text),
    _required("first_pair", BigInteger),  # the run's pairs_done when this binary first reported
    _required("at", Double),
    _added("side", Text, "'engine'"),  # "engine", or "base" in a test
)

fault_records = Table(
    "fault_records",
    metadata,
    _id(),
    _required("run_id", _Id, ForeignKey("runs.id")),
    _required("verification_id", _Id),
    _required("worker_id", _Id),
    _required("k", BigInteger),
    _required("at", Double),
    _required("reason", Text),
    _required("detail", Text),
    _required("opening", Text),
    _required("record", Text),  # the FaultRecord, as JSON
    Index("ix_fault_records_run_id", "run_id"),
    sqlite_autoincrement=True,
)

# The two games of each pair that was reported in a run with `keep_games`. See runs/kept_games.py.
kept_games = Table(
    "kept_games",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _key("lease_id", _Id),
    _key("k", BigInteger),
    _required("scores", Integer),  # three times the first game's half points, plus the second's
    _required("games", LargeBinary),  # their file's text, compressed with zlib
)

kept_game_totals = Table(
    "kept_game_totals",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _required("bytes", BigInteger),
    Column("missing", Text),  # the latest reason why some of the run's games aren't kept
)

# The sums behind a tune's estimated gain, and the last fit to them. They change far less often than the run's row.
gain_models = Table(
    "gain_models",
    metadata,
    _key("run_id", _Id, ForeignKey("runs.id")),
    _required("evidence", LargeBinary),
    _required("fit", LargeBinary),
)

# What each of the operator's addresses has been told about a run, or is about to be.
notices = Table(
    "notices",
    metadata,
    _key("run_id", _Id),
    _key("address", Text),  # its SHA-256, since an address is a secret
    _required("occasion", Text),  # what the run was last seen doing
    Column("due_at", Double),  # when to send; NULL if there is nothing to send
    _required("attempts", Integer),
)

events = Table(
    "events",
    metadata,
    _id(),
    _required("run_id", _Id),  # no foreign key: the log of a deleted run stays, and says who deleted it
    _required("at", Double),
    Column("actor", Text),
    _required("kind", Text),
    _required("text", Text),
    Index("ix_events_run_id", "run_id", "id"),
    sqlite_autoincrement=True,
)
