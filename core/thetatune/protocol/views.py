"""What the server shows of runs and of those who play them."""

from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum
from typing import Literal

from thetatune.games import FaultReason
from thetatune.parameters import Parameter, ParameterType
from thetatune.protocol.compatibility import Open
from thetatune.protocol.fields import LenientModel
from thetatune.protocol.game_settings import EngineSpec, Limit, OptionValue
from thetatune.protocol.launch import RunSettings
from thetatune.protocol.library import RunNetworks
from thetatune.protocol.machines import COMPILERS, missing_cpu_flags
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.run_state import Outcome, RunKind, RunStatus
from thetatune.protocol.screens import ChangeView, ScreenSummary
from thetatune.stats.verdicts import Verdict


class Gain(LenientModel):
    """The Elo of θ over the start at the tune's limit, estimated from its check games, with a 95% interval."""

    elo: float
    elo_low: float
    elo_high: float


class CommitLabel(LenientModel):
    """What a launch called a commit, and the first line of its message."""

    ref: str | None = None
    subject: str | None = None


class ParameterView(LenientModel):
    name: str
    type: Open[ParameterType]
    start: float
    min: float
    max: float
    c_end: float
    r_end: float
    value: float  # the current estimate, unrounded
    c_k: float
    r_k: float
    uncertainty: float | None  # the standard error of `value`, where the algorithm has one
    chance: float  # chance alone keeps `value` within this of `start`, allowing for the number of parameters
    verdict: Open[Verdict]
    moved: bool  # beyond chance
    gain_share: float | None = None  # its estimated share of the run's gain, as a fraction
    lean_value: float | None = None  # `value`, or `start` if the change isn't worth keeping
    unseen: bool = False  # the games show no effect of it at all

    @property
    def parameter(self) -> Parameter:
        return Parameter(self.name, self.type, self.start, self.min, self.max, self.c_end, self.r_end)


class VerificationView(MatchRecord):
    id: int
    status: Open[Literal["playing", "finished", "cancelled"]]
    pairs_planned: int
    at_pairs: int  # the run's `pairs_done` when its values were taken
    limit: Limit | None  # none in a referee's run
    stale: bool  # results behind those values have since been purged or restored, or the run was extended
    lean: bool = False  # it plays the lean values
    ended_early: str | None = None  # why it ended before its SPRT had decided
    disputed: str | None = None  # how its workers disagree, if none of them can be outvoted
    main_account: str | None = None  # the volunteer's account that played most of it, if one did


class KeptGames(LenientModel):
    bytes: int = 0  # compressed
    missing: str | None = None  # the latest reason why some of the run's games aren't kept


class CheckPoint(MatchRecord):
    """θ against the start, measured over one stretch of a tune."""

    from_pairs: int  # the stretch, in the tune's `pairs_done`
    to_pairs: int


class AdviceKind(StrEnum):
    """What an item of advice is about. The item's text gives the reason, and says what to do."""

    # The run's status
    FAILED = "failed"
    PAUSED = "paused"
    AWAITS_APPROVAL = "awaits_approval"
    VERIFYING = "verifying"
    BUILDING = "building"  # workers hold pairs of a run that is built, and none has reported
    NO_RESULTS = "no_results"
    # Its launch
    LAUNCH_WARNING = "launch_warning"  # from the parameter file or the book, or A looks like a ratio
    REPEATS = "repeats"  # without a clock, it may play more pairs than its book has openings
    # Its workers
    WORKER_FLAGGED = "worker_flagged"  # and its results still count
    WORKER_LEFT = "worker_left"
    DISPUTED = "disputed"
    ONE_ACCOUNT = "one_account"
    NO_WORKERS = "no_workers"  # nobody is playing it, for a reason that has no kind of its own
    NEWER_WORKER = "newer_worker"  # it needs a feature that the workers here lack
    PAIRS_OUT_LIMIT = "pairs_out_limit"  # its limit on pairs out has lately left workers idle
    # Its verification
    UNVERIFIED = "unverified"
    KEEP_TUNED = "keep_tuned"  # the SPRT passed, or the 95% interval is above 0
    KEEP_START = "keep_start"  # the SPRT failed, or the interval is below 0
    INCONCLUSIVE = "inconclusive"  # also if the match is disputed, or had under 20 different pairs
    # A test's result
    TEST_PASSED = "test_passed"
    TEST_FAILED = "test_failed"
    STAGE_FAILED = "stage_failed"
    NETWORK_PASSED = "network_passed"  # its last stage passed, and the networks aren't the default
    # A screen's changes
    CHANGE_DROPPED = "change_dropped"
    FALSE_PASSES = "false_passes"
    HALF_ON = "half_on"
    LARGE_CHANGES = "large_changes"
    # Its games and parameters
    TIME_LOSSES = "time_losses"
    FAULTS = "faults"
    REFEREE_FAILURES = "referee_failures"
    LEVEL_PAIRS = "level_pairs"
    MANY_DRAWS = "many_draws"  # its figure is from https://github.com/official-stockfish/Stockfish/issues/3323
    GAMES_MISSING = "games_missing"
    WIDEN_MAX = "widen_max"
    WIDEN_MIN = "widen_min"
    EXTEND = "extend"
    NEAR_BEST = "near_best"  # only for spsa: for the others it was wrong too often
    NARROW_PROBES = "narrow_probes"
    GAIN_RISING = "gain_rising"
    GAIN_LEVEL = "gain_level"
    GAIN_FALLING = "gain_falling"
    GAIN_TOO_SMALL = "gain_too_small"
    TIMID_GAINS = "timid_gains"
    UNSEEN = "unseen"


class AdviceAction(StrEnum):
    """What a page or a program can offer beside an item of advice."""

    RESUME = "resume"
    EXTEND = "extend"
    FORK = "fork"
    VERIFY = "verify"
    VERIFY_LONGER = "verify_longer"  # at `Limit.longer()`
    TEST_LONGER = "test_longer"  # a fork of the test, at `Limit.longer()`
    MAKE_DEFAULT = "make_default"  # of the engine's networks in this run
    EXPORT = "export"
    SEE_WORKERS = "see_workers"
    START_WORKER = "start_worker"


class Advice(LenientModel):
    """One thing that a user should know or do."""

    kind: Open[AdviceKind]
    text: str
    urgent: bool = False  # games are being wasted or spoilt until someone acts
    action: Open[AdviceAction] | None = None


class RunSummary(LenientModel):
    id: int
    name: str
    status: Open[RunStatus]
    error: str | None
    algorithm: str
    pairs: int
    pairs_done: int
    pairs_out: int
    faults: int
    verification: VerificationView | None  # the latest
    owner: str
    engine: EngineSpec
    limit: Limit | None  # none in a referee's run
    parameter_count: int
    priority: int
    weight: float
    archived: bool
    forked_from: int | None
    created_at: datetime
    ended_at: datetime | None
    games_per_minute: float
    seconds_left: float | None
    workers: int  # playing now
    kind: Open[RunKind] = RunKind.TUNE
    base_tc: str | None = None  # in a test with time odds
    base: EngineSpec | None = None  # a test's other engine
    commits: dict[str, CommitLabel] = {}  # by "engine" and "base", where a launch named a ref
    networks: RunNetworks = {}
    gain: Gain | None = None
    # Why nobody is playing a run that wants pairs played, or why one that has passed lacks its next stage.
    stuck: Advice | None = None  # it is in `advice` too
    variant: str = "chess"  # the game; it means nothing in a referee's run
    outcome: Open[Outcome] | None = None  # none if it has no SPRT, or plays on
    outcome_reason: str | None = None  # in whole sentences; there is one whenever there is an outcome
    flagged: bool = False  # results of a flagged worker still count in it
    next_run: int | None = None  # the run that was launched as its next stage
    screen: ScreenSummary | None = None
    previous_run: int | None = None  # the stage before it
    awaits_approval: bool = False  # then it is `paused`, and can't be resumed
    approved_by: str | None = None  # the maintainer or admin who approved or launched it


class PlannedStage(LenientModel):
    """A stage that is to be launched once those before it have passed."""

    preset: str | None
    changes: str  # how it differs from the stage before, in words
    settings: RunSettings

    def __str__(self) -> str:
        return f"{self.preset}: {self.changes}" if self.preset else self.changes


class ReviewItem(LenientModel):
    """One thing to read before approving a run."""

    label: str
    text: str
    is_link: bool = False


class EngineSeen(LenientModel):
    """A binary that has played a run."""

    name: str
    sha256: str
    first_pair: int  # the run's `pairs_done` when it first reported
    side: Open[Literal["engine", "base"]] = "engine"


class RunView(RunSummary):
    params: list[ParameterView]
    settings: RunSettings  # with the seed and the book that were chosen, and the present pairs, priority and weight
    results: MatchRecord  # θ+ against θ−
    verifications: list[VerificationView]
    engines: list[EngineSeen]
    advice: list[Advice]  # urgent items first
    changes: list[ChangeView] = []  # a screen's
    check: MatchRecord | None = None  # all the games of `check_share` so far
    stages: list[RunSummary] = []  # if it is one of several, all that have been launched, in order
    then: list[PlannedStage] = []  # the stages that were planned to follow it, launched or not
    review: list[ReviewItem] = []  # while it waits for approval
    kept_games: KeptGames | None = None  # with `keep_games`
    book_name: str | None = None


class RunList(LenientModel):
    runs: list[RunSummary]
    total: int


class History(LenientModel):
    """Samples of a run. `values`, `c_k` and `chance` have a row for each point and a column for each name."""

    names: list[str]
    pairs: list[int]  # `pairs_done` at each point; the first is 0 and the last is now
    times: list[float]  # seconds since 1970
    values: list[list[float]]
    c_k: list[list[float]] | None = None  # these two only when asked for
    chance: list[list[float]] | None = None
    gain: list[Gain | None] | None = None  # the estimate at each point


class Replay(LenientModel):
    """θ rebuilt from the ledger, beside the θ that is stored."""

    results: int
    distinct_pairs: int
    values: list[float]
    agrees: bool


class FaultView(LenientModel):
    """A game that was lost by a fault, with all that is needed to repeat it."""

    id: int
    at: datetime
    reason: Open[FaultReason]
    detail: str
    worker: str
    k: int
    verification: bool  # whether the pair was a match's rather than the tune's
    side: Open[Literal["plus", "minus"]]  # the one at fault; in a test, plus is `engine` and minus is `base`
    plus: Mapping[str, OptionValue]
    minus: Mapping[str, OptionValue]
    opening: str
    moves: list[str]
    commands: list[str]  # for the engine's standard input, up to the search that failed


REFEREE_FAILED = "referee failed"  # the `kind` of the event that each failure of a referee is logged as


class Event(LenientModel):
    id: int
    at: datetime
    actor: str | None  # an account; none for what the server does by itself
    kind: str
    text: str


class ContributionView(LenientModel):
    """What one worker has played in one run. Purged results are counted only in `purged`."""

    worker_id: int
    account: str
    name: str
    pairs: int
    results: MatchRecord
    verification_pairs: int
    purged: int
    pairs_per_minute: float
    nps: float | None
    engine: str | None
    sha256: str | None
    flag: str | None  # why the audit flagged it; it gets no pairs until someone readmits it
    left: str | None  # why it can't play this run
    blocked: bool
    last_seen: datetime


class Purge(LenientModel):
    id: int
    at: datetime
    actor: str
    who: str
    results: int
    restored: int | None  # none until it is undone


_NOTABLE_FLAGS = ("avx2", "bmi2", "avx512f", "avx512vnni", "neon", "dotprod")


class WorkerView(LenientModel):
    id: int
    account: str
    name: str
    platform: str | None
    version: str | None
    cores: int | None
    pairs: int
    playing: list[int]  # the runs that it holds pairs of
    blocked: bool
    last_seen: datetime
    cpu_flags: str = ""  # this and the rest: as in its `WorkerOffer`
    compilers: dict[str, str] = {}
    tablebases: int = 0
    wdl_tablebases: int = 0

    @property
    def equipment(self) -> str:
        """What runs most often require, in words."""
        lacking = missing_cpu_flags(_NOTABLE_FLAGS, self.cpu_flags)
        parts = [" ".join(flag for flag in _NOTABLE_FLAGS if flag not in lacking)]
        parts += [f"{name} {version}" for name, version in self.compilers.items() if name in COMPILERS]
        parts += [f"tablebases for {self.wdl_tablebases}"] * bool(self.wdl_tablebases)
        return ", ".join(filter(None, parts))


class BookView(LenientModel):
    sha256: str
    name: str
    positions: int
    variant: str
    chess960: bool
    warnings: list[str] = []
    added_by: str | None = None  # these two only in the list of books
    run_count: int | None = None


class FileView(LenientModel):
    sha256: str
    size: int
