"""How a run's games are played: the engine, the limit and the rules."""

import posixpath
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeAlias, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    Field,
    ModelWrapValidatorHandler,
    StrictBool,
    StringConstraints,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from thetatune.engine_protocols import PROTOCOLS
from thetatune.errors import ThetatuneError
from thetatune.parameters import name_key
from thetatune.protocol.compatibility import is_reply, new_field
from thetatune.protocol.features import Feature, Requires
from thetatune.protocol.fields import Count, Line, Name, Number, Sha256, StrictModel
from thetatune.protocol.library import MAX_NETWORKS
from thetatune.variants import find_variant
from thetatune.variants.base import USUAL_QUIET_PLIES, Variant
from thetatune.variants.variant_file import MAX_FILE_LENGTH

_LONGER = 6
_SECONDS = r"[0-9]{1,6}(?:\.[0-9]{0,6})?|\.[0-9]{1,6}"
_TIME_CONTROL = re.compile(rf"(?:([0-9]{{1,4}})/)?(?:([0-9]{{1,4}}):)?({_SECONDS})(?:([+b])({_SECONDS}))?")


@dataclass(frozen=True)
class TimeControl:
    seconds: float
    increment: float = 0.0
    moves: int | None = None  # the clock gains `seconds` again after this many moves
    byoyomi: float = 0.0  # what each move may take once the clock has run out

    @classmethod
    def parse(cls, text: str) -> "TimeControl":
        if found := _TIME_CONTROL.fullmatch(text.strip()):
            moves, minutes, seconds, mark, each_move = found.groups()
            increment, byoyomi = (float(each_move) if mark == wanted else 0.0 for wanted in "+b")
            control = cls(60 * int(minutes or 0) + float(seconds), increment, int(moves) if moves else None, byoyomi)
            if control.seconds + increment + byoyomi > 0 and control.moves != 0:
                return control
        raise ValueError(f"{text!r} is no time control. Write seconds+increment (10+0.1) or moves/seconds (40/60)")

    def scaled(self, factor: float) -> "TimeControl":
        times = self.seconds, self.increment, self.byoyomi
        seconds, increment, byoyomi = (time and min(max(factor * time, 1e-6), 999_999) for time in times)
        return TimeControl(seconds, increment, self.moves, byoyomi)

    def __str__(self) -> str:
        times = self.seconds, self.increment, self.byoyomi
        seconds, increment, byoyomi = (f"{time:.6f}".rstrip("0").rstrip(".") for time in times)
        each_move = f"+{increment}" if self.increment else f"b{byoyomi}" if self.byoyomi else ""
        return (f"{self.moves}/" if self.moves else "") + seconds + each_move


def _time_control(text: str) -> str:
    TimeControl.parse(text)
    return text.strip()


def _has_byoyomi(text: str) -> bool:
    return TimeControl.parse(text).byoyomi > 0


TimeControlText: TypeAlias = Annotated[str, StringConstraints(max_length=40), AfterValidator(_time_control)]


class Limit(StrictModel):
    """How long an engine thinks: exactly one of its fields is given."""

    tc: Annotated[TimeControlText | None, Requires(Feature.BYOYOMI, _has_byoyomi)] = None
    nodes: Annotated[int, Field(strict=True, ge=1, le=10**12)] | None = None
    depth: Annotated[int, Field(strict=True, ge=1, le=255)] | None = None
    movetime: Annotated[int, Field(strict=True, ge=1, le=3_600_000)] | None = new_field(None, Feature.MOVETIME)  # ms

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("give exactly one of tc, nodes, depth and movetime")
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _accept_unknown_kind(cls, given: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        """In a reply, a limit that only a later version understands is read as one with no field set."""
        try:
            return validate(given)
        except ValidationError:
            if is_reply(info) and isinstance(given, dict):
                return cast(Self, cls.model_construct())
            raise

    @model_serializer
    def _omit_unset_kinds(self) -> dict[str, Any]:
        return {name: value for name, value in self if value is not None}

    @property
    def is_known(self) -> bool:
        return any(value is not None for _, value in self)

    @property
    def time_control(self) -> TimeControl | None:
        return None if self.tc is None else TimeControl.parse(self.tc)

    @property
    def is_timed(self) -> bool:
        """Whether games depend on the machine's speed. If not, a deterministic engine repeats its games."""
        return self.tc is not None or self.movetime is not None

    def is_longer_than(self, other: "Limit") -> bool:
        """Of two kinds of limit, one with a clock is taken as the longer, since engines are played that way."""
        if (own := self._ms_for_a_move) and (theirs := other._ms_for_a_move):
            return own > theirs
        if self.nodes and other.nodes:
            return self.nodes > other.nodes
        if self.depth and other.depth:
            return self.depth > other.depth
        return self.is_timed

    @property
    def _ms_for_a_move(self) -> float | None:
        if control := self.time_control:
            each_move = control.increment + control.byoyomi
            return 1000 * (control.seconds / (control.moves or 60) + each_move)  # a game has about 60 moves
        return self.movetime

    def longer(self) -> "Limit":
        """The limit to confirm a result at: six times the effort, as from 10+0.1 to 60+0.6."""
        if control := self.time_control:
            return Limit(tc=str(control.scaled(_LONGER)))
        if self.depth:
            return Limit(depth=min(self.depth + 3, 255))  # each ply costs a little under twice the last
        if self.nodes:
            return Limit(nodes=min(_LONGER * self.nodes, 10**12))
        return Limit(movetime=min(_LONGER * (self.movetime or 1), 3_600_000))

    def same_odds(self, base_tc: str, earlier: "Limit") -> str:
        """The base's clock that is to this limit what `base_tc` was to an earlier one."""
        if self.tc and (own := self._ms_for_a_move) and (theirs := earlier._ms_for_a_move) and own != theirs:
            return str(TimeControl.parse(base_tc).scaled(own / theirs))
        return base_tc

    def stated_odds(self, base_tc: str | None) -> str | None:
        """The base's clock as a run stores it: None if both sides have the same."""
        if base_tc and self.tc is None:
            advice = "Give --tc, or --base-tc none."
            raise ThetatuneError(f"Time odds need a clock for both sides, but the limit is {self}. {advice}")
        return base_tc if base_tc and TimeControl.parse(base_tc) != self.time_control else None

    def __str__(self) -> str:
        if not self.is_known:
            return "a limit of a newer kind"
        if self.movetime:
            return f"{self.movetime:,} ms a move"
        return self.tc or (f"{self.nodes:,} nodes" if self.nodes else f"depth {self.depth}")


def at_limit(limit: Limit | None) -> str:
    """Words to follow a result, such as " at depth 6". A referee's run has no limit, and gets none."""
    return f" at {limit}" if limit else ""


_AdjudicationValue: TypeAlias = Annotated[int, Field(strict=True, ge=0, le=100_000)]


class Adjudication(StrictModel):
    """When a game is ended early, as lost or as drawn. A count of 0 moves turns that rule off."""

    resign_moves: _AdjudicationValue = 3  # both engines see one side beyond resign_score for this many moves each
    resign_score: _AdjudicationValue = 600  # centipawns
    draw_from_move: _AdjudicationValue = 34
    draw_moves: _AdjudicationValue = 8  # both engines stay within draw_score for this many moves each
    draw_score: _AdjudicationValue = 20

    def suited_to(self, variant: Variant) -> "Adjudication":
        """Give the fields that were left out the variant's defaults. Those above are chess's."""
        return Adjudication(**{**dict(self), **variant.adjudication, **self.model_dump(exclude_unset=True)})


NO_ADJUDICATION = Adjudication(resign_moves=0, draw_moves=0)
DEFAULT_MARGIN_MS = 100
MAX_QUIET_PLIES = 10_000
FEWEST_TABLEBASE_PIECES, MOST_TABLEBASE_PIECES = 3, 7
VariantFile: TypeAlias = Annotated[str, StringConstraints(max_length=MAX_FILE_LENGTH)]


def _tablebase_pieces(pieces: int) -> int:
    if pieces and not FEWEST_TABLEBASE_PIECES <= pieces <= MOST_TABLEBASE_PIECES:
        raise ValueError(f"give {FEWEST_TABLEBASE_PIECES} to {MOST_TABLEBASE_PIECES} pieces, or 0 for no tablebases")
    return pieces


_TablebasePieces: TypeAlias = Annotated[Count, Field(le=100), AfterValidator(_tablebase_pieces)]


class GameSettings(StrictModel):
    """How engines play. A referee decides all of this itself.

    A run's settings and its leases inherit these fields, and the worker takes them whole. So a field that is added here
    is stored, inherited by forks, compared on resuming and leased. docs/architecture.md says what else it needs.
    """

    limit: Annotated[Limit | None, Field(validate_default=True)] = None  # only a referee's run has none
    variant: Name = "chess"
    # The text of a variants.ini that defines `variant`. A run keeps only the part that it needs.
    variant_file: VariantFile | None = new_field(None, Feature.VARIANT_FILE)
    # After this many plies without a capture or a pawn move, a game is drawn. Left out: by the variant's own rule.
    quiet_plies: Annotated[Count, Field(ge=1, le=MAX_QUIET_PLIES)] | None = new_field(None, Feature.QUIET_PLIES)
    protocol: Name | None = new_field(None)  # "uci", "usi" or "ucci"; left out: the variant's usual one
    chess960: bool = False  # a Chess960 book turns it on by itself
    adjudication: Adjudication = Adjudication()  # in a launch, fields that are left out suit the variant
    margin_ms: Annotated[Count, Field(le=3_600_000)] = DEFAULT_MARGIN_MS  # how far a clock may run over
    # Syzygy tables for up to this many pieces: for the engines to probe, and to end games by. 0: none.
    tablebases: _TablebasePieces = new_field(0, Feature.TABLEBASES)
    tablebase_adjudication: _TablebasePieces = new_field(0, Feature.TABLEBASES)

    @property
    def game(self) -> Variant:
        """The rules to play by. Their library may be missing."""
        return find_variant(self.variant, self.variant_file).with_quiet_plies(self.quiet_plies)

    def suited_to(self, game: Variant) -> Self:
        """As a run of this game states them: under its own name and rules, and with its defaults filled in."""
        named = {"variant": game.name, "variant_file": game.definition or None}
        defaults = {"protocol": game.stated_protocol(self.protocol), "adjudication": self.adjudication.suited_to(game)}
        return self.model_copy(update={**named, **defaults})

    def validate_tablebases(self, game: Variant, option_names: Iterable[str]) -> None:
        if (self.tablebases or self.tablebase_adjudication) and game.unique_name != "chess":
            raise ThetatuneError(f"Syzygy tablebases are for chess and Chess960, not for {game.name}. Leave them out.")
        if self.tablebase_adjudication and self.quiet_plies not in (None, USUAL_QUIET_PLIES):
            raise ThetatuneError("Tablebases assume the fifty-move rule, so they can't adjudicate with --quiet-plies.")
        for name in option_names if self.tablebases else ():
            if name_key(name) in ("syzygypath", "syzygyprobelimit"):
                raise ThetatuneError(f"With --tablebases, each worker sets {name} itself. Leave that option out.")

    @classmethod
    def of(cls, source: BaseModel, **changes: Any) -> Self:
        """The fields that this model shares with `source`. They are valid already, and are not checked again."""
        shared = {name: value for name, value in source if name in cls.model_fields}
        return cast(Self, cls.model_construct(**shared | changes))


OptionValue: TypeAlias = StrictBool | Annotated[int, Field(strict=True, ge=-(2**63), lt=2**63)] | Number | Line
Platform: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[a-z0-9]{1,20}-[a-z0-9_]{1,20}$")]  # linux-x86_64

# make expands `$` and passes variables to a shell, so only characters that are special to neither are allowed.
MakeName: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[A-Za-z_][A-Za-z0-9_]{0,63}$")]
MakeValue: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_+=,.\- ]{0,200}$")]
MakeTarget: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.\-]{0,63}$")]
MakeOutput: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_.][A-Za-z0-9_./+ \-]{0,199}$")]
# A branch, a tag or a hash. It has none of the characters that git gives a meaning to, and can't pass for a flag.
GitRef: TypeAlias = Annotated[Line, StringConstraints(pattern=r"^[^\s~^:?*\[\\+\-][^\s~^:?*\[\\]{0,199}$")]
_FULL_HASH = re.compile("[0-9a-f]{40}|[0-9a-f]{64}")
_GIT_URL = r"^((https?|ssh|git|file)://|[A-Za-z0-9_]+@[A-Za-z0-9][A-Za-z0-9.\-]*:|/)[^\s\x00-\x1f\x7f]+$"


def _inside_the_repository(folder: str) -> str:
    if folder.startswith(("/", "-")) or ".." in folder.split("/"):
        raise ValueError("must be a folder inside the repository")
    return folder


def _without_password(url: str) -> str:
    if re.match(r"https?://[^/]*@", url):
        raise ValueError("must not hold a user or password, since everyone who sees the run sees it")
    return url


class GitSource(StrictModel):
    """An engine that workers build with `make EXE=…`, as OpenBench does."""

    url: Annotated[Line, StringConstraints(pattern=_GIT_URL), AfterValidator(_without_password)]
    commit: GitRef  # a launch may give any ref, but a run and its leases always hold the full hash
    folder: Annotated[
        str, StringConstraints(pattern=r"^[A-Za-z0-9_./ \-]{0,200}$"), AfterValidator(_inside_the_repository)
    ] = ""  # where the Makefile is
    variables: Annotated[dict[MakeName, MakeValue], Field(max_length=32)] = {}
    network: Sha256 | None = None  # the file that is passed as EVALFILE: the first of the build's networks
    # Names in the engine's library. Left out of a launch: its default. A run has them only if it needs the feature.
    networks: Annotated[list[Line], Field(max_length=MAX_NETWORKS)] | None = new_field(None, Feature.NETWORKS)
    # Whether the build ignores EVALFILE. Left out of a launch: the server looks, if it may. A run has it only if true.
    network_by_name: StrictBool | None = new_field(None, Feature.NETWORKS)
    target: MakeTarget | None = new_field(None, Feature.MAKE_TARGET)  # left out: make's default
    output: MakeOutput | None = new_field(None, Feature.MAKE_OUTPUT)  # make's file, from `folder`; left out: $(EXE)
    # Labels for a commit that the client has looked up. The server moves them to the run's `commits`.
    ref: GitRef | None = new_field(None)
    subject: Line | None = new_field(None)

    @field_validator("output")
    @classmethod
    def _output_in_the_repository(cls, output: str | None, info: ValidationInfo) -> str | None:
        if output and posixpath.normpath(f"./{info.data.get('folder', '')}/{output}").split("/")[0] in (".", ".."):
            raise ValueError("must be a file inside the repository, named from the Makefile's folder")
        return output

    @property
    def has_full_hash(self) -> bool:
        return _FULL_HASH.fullmatch(self.commit) is not None


class EngineSpec(StrictModel):
    """An engine: uploaded `binaries`, a `git` source, or else just a name that each worker maps to its own file."""

    name: Name
    options: Annotated[dict[Name, OptionValue], Field(max_length=1000)] = {}
    binaries: Annotated[dict[Platform, Sha256], Field(max_length=32)] = {}
    git: GitSource | None = None
    bench: Count | None = None  # the node count that `ENGINE bench` must print
    reference_nps: Annotated[Number, Field(gt=0)] | None = None  # the speed at which the time control holds as given
    # The name is a referee's: a program that plays whole pairs of any game.
    referee: StrictBool = new_field(False, Feature.REFEREE)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.binaries and self.git:
            raise ValueError("give binaries or git, not both")
        if self.referee and (self.binaries or self.git or self.bench is not None or self.reference_nps):
            raise ValueError("a referee has only a name and options, since each worker runs its own copy")
        return self

    @property
    def files(self) -> dict[str, str]:
        """The SHA-256 of each binary, by the field that names it."""
        return {f"binaries.{platform}": sha256 for platform, sha256 in self.binaries.items()}

    @property
    def threads(self) -> int:
        return max(1, self._int_option("threads"))

    @property
    def hash_mb(self) -> int:
        """0 when the run leaves it to the engine."""
        return max(0, *(self._int_option(name_key(protocol.hash_option)) for protocol in PROTOCOLS.values()))

    def _int_option(self, key: str) -> int:
        value = next((value for name, value in self.options.items() if name_key(name) == key), 0)
        try:
            return int(float(value))
        except (ValueError, OverflowError):
            return 0
