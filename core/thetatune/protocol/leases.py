"""What a worker and the server say to each other."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints

from thetatune.games import FaultReason
from thetatune.parameters import MAX_PARAMETERS, ParameterType
from thetatune.protocol.compatibility import new_field
from thetatune.protocol.fields import Count, LenientModel, Line, Message, Name, Number, PairCount, Sha256
from thetatune.protocol.game_settings import EngineSpec, GameSettings, OptionValue, Platform, TimeControlText
from thetatune.protocol.library import Network
from thetatune.protocol.saved_games import MAX_SENT_LENGTH

PROTOCOL_VERSION = 1
MAX_LEASE_PAIRS = 100_000
MAX_LEASE_VALUES = 400_000  # in the `plus` and `minus` lists of one reply
MAX_SYNC_REPORTS = 100
MAX_SYNC_BYTES = 256 << 10  # a report that doesn't fit goes to its lease's own route, which takes any length
IDLE_HEADER = "Thetatune-Idle"  # on a 204: why there is no work, percent-encoded
# An address with a `*` for one whole name of its path. It can't stand for a host, or for a part of one.
ANY_OWNER = re.compile(r"(\w+://[^/*]*/(?:[^*]*/)?|\w+@[^/:*]+:(?:[^*]*/)?|/(?:[^*]*/)?)\*((?:/[^*]*)?)")
_OWNER = re.compile(r"[\w~][\w.\-]*", re.ASCII)


def repository_allowed(url: str, allowed: list[str]) -> bool:
    """Each entry allows one repository, or, if it ends in `/`, all those below it. A `*` stands for any one owner."""

    def bare(address: str) -> str:
        return address.rstrip("/").removesuffix(".git")

    def covers(entry: str) -> bool:
        if (pattern := ANY_OWNER.fullmatch(entry)) and (owner := _OWNER.match(url, len(pattern[1]))):
            entry = pattern[1] + owner[0] + pattern[2]
        return bare(url) == bare(entry) or (entry.endswith("/") and url.startswith(entry))

    if ".." in url or "%" in url or "\\" in url:  # these could climb out of an allowed prefix
        return url in allowed
    return any(map(covers, allowed))


MAX_CPU_FLAGS_LENGTH = 4000
_Word: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_+.\-]{1,40}$")]


def _at_most(count: int, noun: str) -> BeforeValidator:
    """`max_length` would be checked only after an error had been made for each of a huge dict's entries."""

    def check(given: Any) -> Any:
        if isinstance(given, dict) and len(given) > count:
            raise ValueError(f"give at most {count:,} {noun}")
        return given

    return BeforeValidator(check)


_Names: TypeAlias = Annotated[list[Name], Field(max_length=1000, fail_fast=True)]


class WorkerOffer(LenientModel):
    """What a worker can play, and what its owner has agreed to."""

    name: Name
    engines: _Names = Field(default_factory=list)  # names that it has mapped to local files
    referees: _Names = Field(default_factory=list)  # likewise, to local commands
    protocol: Count = PROTOCOL_VERSION
    version: Name | None = None
    instance: Name | None = None  # new at each start: a worker that left a run may try it again after a restart
    platform: Platform | None = None
    cores: Annotated[Count, Field(ge=1, le=1_000_000)] | None = None  # left out: no limit
    concurrency: Annotated[Count, Field(ge=1, le=1_000_000)] | None = None  # the most games that it plays at once
    memory_mb: Count | None = None  # a run's `Threads` must fit in `cores`, and twice its `Hash` in this
    downloads: bool = False  # whether it may run uploaded binaries
    # It may build from these.
    repositories: Annotated[list[Line], Field(max_length=1000, fail_fast=True)] = Field(default_factory=list)
    # Values of `Feature`. They are plain strings, since a newer worker may list some that this server doesn't know.
    features: _Names = Field(default_factory=list)
    # With spaces between them. A list of some 200 would take long to check in every request.
    cpu_flags: Annotated[str, StringConstraints(max_length=MAX_CPU_FLAGS_LENGTH, pattern=r"^[ -~]*$")] = ""
    # Each command's version.
    compilers: Annotated[dict[_Word, _Word], _at_most(100, "compilers")] = Field(default_factory=dict)
    tablebases: Count = 0  # it has all the Syzygy tables for up to this many pieces
    wdl_tablebases: Count = 0  # likewise the WDL tables, which are enough to adjudicate


class LeaseRequest(LenientModel):
    worker: WorkerOffer
    pairs: PairCount = 1
    run_id: Count | None = None  # take pairs from this run only
    # Overrides `pairs` for these runs.
    pairs_by_run: Annotated[dict[int, PairCount], _at_most(1000, "runs")] = Field(default_factory=dict)
    fill_pace: bool = False  # of any other run, give enough pairs to last for a pace, if that is more than `pairs`


class LeasedPair(LenientModel):
    id: int
    k: int
    opening: str | None  # a FEN or an SFEN; for a referee, a line of the book, or none without a book
    plus: list[int | float | bool | str]  # numbers, unless the run lists each option's `values`
    minus: list[int | float | bool | str]
    seed: int | None = new_field(None)  # for a referee


class Lease(GameSettings):
    model_config = LenientModel.model_config

    id: int
    run_id: int
    expires_at: datetime
    engine: EngineSpec
    names: list[str]
    pairs: list[LeasedPair]
    seconds: float = 60.0  # a report or a heartbeat renews it for this long; unlike `expires_at`, needs no clock
    pace_seconds: float = 0.0  # how long the worker should let pass between its requests
    run_name: str = ""
    verification: bool = False
    base: EngineSpec | None = new_field(None)  # in a test, it plays the `minus` side and `engine` the `plus` side
    networks: dict[str, list[Network]] = new_field({})  # of the builds, by "engine" and "base"
    base_tc: TimeControlText | None = new_field(None)  # the base's own clock
    require_compiler: list[str] = new_field([])  # the builds use the first of these that the worker has
    keep_games: bool = new_field(False)


class ParameterRange(LenientModel):
    """What a worker checks against its engine's options before the first game."""

    name: str
    type: ParameterType
    min: float
    max: float
    # A screen's option takes only these. Its min and max, and a `FaultRecord`'s values, are then places in this list.
    values: list[OptionValue] | None = new_field(None)


def _score(value: float) -> float:
    if value not in (0, 0.5, 1):
        raise ValueError("a score must be 0, 0.5 or 1")
    return value


Score: TypeAlias = Annotated[float, Field(strict=True, json_schema_extra={"enum": [0, 0.5, 1]}), AfterValidator(_score)]


_Values: TypeAlias = Annotated[list[Number], Field(max_length=MAX_PARAMETERS, fail_fast=True)]
_Move: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9@*+=,\-]{1,16}$")]


class FaultRecord(LenientModel):
    """How a game reached its fault. An author pipes this into an engine, so no field can hold a command."""

    side: Literal["plus", "minus"]  # the one that was at fault
    plus: _Values = []
    minus: _Values = []
    moves: Annotated[list[_Move], Field(max_length=20_000, fail_fast=True)] = []  # since the opening
    go: Annotated[str, StringConstraints(pattern=r"^go( [a-z]{1,12} -?[0-9]{1,15}){1,10}$")]  # the search that failed


class Fault(LenientModel):
    """A game lost by the side that crashed, hung, moved illegally or ran out of time."""

    game: Literal[0, 1]
    reason: FaultReason
    detail: Message = ""  # with the end of the engine's stderr
    record: FaultRecord | None = None  # sent for a worker's first few faults of each reason in a run


def _dropped_if_unfit(given: Any) -> str | None:
    """A result is never refused for its games."""
    return given if isinstance(given, str) and len(given) <= MAX_SENT_LENGTH and given.isascii() else None


class Result(LenientModel):
    id: Count
    games: tuple[Score, Score]  # θ+'s scores
    faults: Annotated[tuple[Fault, ...], Field(max_length=2, fail_fast=True)] = ()
    # A hash of both games' moves, by which a match tells a repeated pair from a new one.
    digest: Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_+/=\-]{1,128}$")] | None = None
    # If the lease has `keep_games`: both games as their file's text, compressed with zlib, in base64.
    saved_games: Annotated[str | None, BeforeValidator(_dropped_if_unfit)] = new_field(None)


class EngineIdentity(LenientModel):
    name: Message  # its `id name`
    sha256: Sha256
    nps: Annotated[Number, Field(ge=0)] | None = None


class Report(LenientModel):
    results: Annotated[list[Result], Field(max_length=MAX_LEASE_PAIRS, fail_fast=True)]
    engine: EngineIdentity | None = None
    base: EngineIdentity | None = None  # in a test
    pair_seconds: Annotated[Number, Field(ge=0)] | None = None  # how long a pair takes to play, without its waits


class Receipt(LenientModel):
    """The answer to a report, a heartbeat, a release or a problem."""

    counted: int = 0  # results of this report that counted
    held: int = 0  # pairs that the lease still holds; at 0 the worker may drop those that it hasn't played
    expires_at: datetime | None = None
    pace_seconds: float = 0.0


class LeaseReport(Report):
    """One lease's part of a `SyncRequest`. Without results it is a heartbeat."""

    lease: Count
    release: bool = False  # give back the pairs that have no result


class SyncRequest(LeaseRequest):
    """Reports on all of a worker's leases, renews them, and takes the next."""

    reports: Annotated[list[LeaseReport], Field(max_length=MAX_SYNC_REPORTS, fail_fast=True)] = []
    wants_lease: bool = True


class SyncReply(LenientModel):
    # One for each report. Null for one that wasn't taken: send it to its lease's own route, which says why.
    receipts: list[Receipt | None]
    lease: dict[str, Any] | None = None  # a `Lease`; a worker that can't read it must still read the receipts
    idle: str | None = None  # why there is no work
    upgrade: str | None = None  # beside a lease, if the worker is too old for another run: how to get a newer one
    pace_seconds: float


class RefereeFailure(LenientModel):
    """A referee crashed, hung or gave a malformed answer. Nothing is scored, and the worker plays the pair again."""

    message: Message


class Problem(LenientModel):
    """Why a worker can't play a lease's run. Sending it gives the lease back and leaves the run.

    With `blames_run`, the run also fails if the worker belongs to the run's owner or to an admin.
    """

    message: Message
    blames_run: bool = True  # false for this worker's own trouble: a failed build, a wrong bench, a missing opt-in
