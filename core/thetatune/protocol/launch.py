"""Requests that start a run or change it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import (
    Discriminator,
    Field,
    StrictBool,
    Tag,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticKnownError

from thetatune.games import REFEREE_BOOK
from thetatune.parameters import DEFAULT_R_END, MAX_PARAMETERS, Parameter, ParameterType, default_c_end, name_key
from thetatune.protocol.compatibility import Open, new_field
from thetatune.protocol.features import Feature, Requires
from thetatune.protocol.fields import MAX_PAIRS, Count, Name, Number, PairCount, StrictModel
from thetatune.protocol.game_settings import EngineSpec, GameSettings, Limit, OptionValue, TimeControlText
from thetatune.protocol.machines import Compilers, CpuFlags, Systems
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.screens import Change, ChangesOrText
from thetatune.spsa_schedule import ALPHA, GAMMA, Schedule
from thetatune.stats.sprt import Sprt

_Size: TypeAlias = Annotated[Number, Field(ge=0)]
_Exponent: TypeAlias = Annotated[Number, Field(ge=0, le=2)]
_Priority: TypeAlias = Annotated[int, Field(strict=True, ge=-1000, le=1000)]
_Weight: TypeAlias = Annotated[Number, Field(ge=0.001, le=1_000_000)]
_Verify: TypeAlias = Annotated[Count, Field(le=MAX_PAIRS)]
_Seed: TypeAlias = Annotated[int, Field(strict=True, ge=0, lt=2**63)]

MAX_LATER_STAGES = 8
_ALSO_LEASED = ("base_tc", "keep_games", "require_compiler")  # besides the engines and the `GameSettings`

_VIEW_ONLY_FIELDS = frozenset(
    {"value", "c_k", "r_k", "uncertainty", "chance", "verdict", "moved", "gain_share", "lean_value", "unseen"}
)


class ParameterSpec(StrictModel):
    """A parameter, with its gains given by their last values, directly as `a` and `c`, or not at all."""

    name: Name
    type: ParameterType = ParameterType.INT
    start: Number
    min: Number
    max: Number
    c_end: _Size | None = None
    r_end: _Size | None = None
    c: _Size | None = None
    a: _Size | None = None

    @model_validator(mode="before")
    @classmethod
    def _accept_a_shown_parameter(cls, given: Any) -> Any:
        """Drop the fields that only a run's view has, so that its `params` can launch another run.

        A parameter without a type is an int, unless one of its bounds has a fraction.
        """
        if not isinstance(given, dict):
            return given
        fields = {key: value for key, value in given.items() if key not in _VIEW_ONLY_FIELDS}
        if any(isinstance(bound := fields.get(key), float) and bound % 1 for key in ("min", "max")):
            fields.setdefault("type", ParameterType.FLOAT)
        return fields

    @model_validator(mode="after")
    def _each_gain_once(self) -> Self:
        if self.c is not None and self.c_end is not None:
            raise ValueError("give c or c_end, not both")
        if self.a is not None and self.r_end is not None:
            raise ValueError("give a or r_end, not both")
        return self

    def resolve(self, schedule: Schedule) -> Parameter:
        c_end = self.c_end if self.c is None else self.c / schedule.probe_decay
        if c_end is None:
            c_end = default_c_end(self.min, self.max)
        r_end = DEFAULT_R_END if self.r_end is None else self.r_end
        if self.a is not None and c_end**2 > 0:
            r_end = self.a / schedule.step_decay / c_end**2
        return Parameter(self.name, self.type, self.start, self.min, self.max, c_end, r_end)


# A list, or the text of a parameter file in any format.
Params: TypeAlias = Annotated[
    Annotated[list[ParameterSpec], Field(max_length=MAX_PARAMETERS, fail_fast=True), Tag("[list]")]
    | Annotated[str, Tag("[text]")],
    Discriminator(lambda given: "[text]" if isinstance(given, str) else "[list]"),
]


class SprtSpec(StrictModel):
    """A sequential test of "the gain is elo0" against "the gain is elo1"."""

    elo0: Annotated[Number, Field(ge=-400, le=400)]
    elo1: Annotated[Number, Field(ge=-400, le=400)]
    alpha: Annotated[Number, Field(gt=0, lt=0.5)] = 0.05
    beta: Annotated[Number, Field(gt=0, lt=0.5)] = 0.05
    model: Open[Literal["normalized", "logistic"]] = "normalized"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.elo0 >= self.elo1:
            raise ValueError("elo0 must be below elo1")
        return self

    @property
    def test(self) -> Sprt:
        return Sprt(self.elo0, self.elo1, self.alpha, self.beta, self.model)


class _NameAndEngine(StrictModel):
    """A base class of their own puts these fields before the limit, whose check depends on the engine."""

    name: Name
    engine: EngineSpec


class CommonSettings(GameSettings, _NameAndEngine):
    """What every kind of run states: the engine, how its games are played, and the run's share of the workers."""

    seed: _Seed | None = None  # left out: a random one
    sprt: SprtSpec | None = None
    book: Name | None = None  # a name in the library, or the SHA-256 that a run keeps; left out: the built-in one
    max_pairs_out: PairCount | None = None  # left out: the algorithm's own figure
    priority: _Priority = 0
    weight: _Weight = 1.0
    # A worker needs all of these flags, one of these compilers, and one of these systems.
    require_cpu: CpuFlags = new_field([], Feature.REQUIREMENTS)
    require_compiler: Compilers = new_field([], Feature.REQUIREMENTS)
    require_system: Systems = new_field([], Feature.REQUIREMENTS)
    keep_games: StrictBool = new_field(False, Feature.KEEP_GAMES)

    @field_validator("limit")
    @classmethod
    def _required_for_an_engine(cls, limit: Limit | None, info: ValidationInfo) -> Limit | None:
        if limit is None and "engine" in info.data and not info.data["engine"].referee:
            raise PydanticKnownError("missing")
        return limit

    @property
    def engines(self) -> dict[str, EngineSpec]:
        """The one or two engines that a worker needs, by the field that names each."""
        return {"engine": self.engine}

    def lease_fields(self) -> dict[str, Any]:
        """What each of the run's leases tells the worker, as JSON values."""
        leased = {*self.engines, *GameSettings.model_fields, *_ALSO_LEASED}
        return self.model_dump(mode="json", include=leased, exclude_none=True)

    @property
    def requirements(self) -> str:
        """Of a worker's machine, in words. Empty if it has none."""
        parts = ", ".join(self.require_cpu), " or ".join(self.require_compiler), " or ".join(self.require_system)
        return "; ".join(filter(None, parts))

    @property
    def book_variant(self) -> str:
        """What its book is uploaded and read as."""
        return REFEREE_BOOK if self.engine.referee else self.game.unique_name

    def without_engine_settings(self) -> tuple[Self, list[str]]:
        """For a referee's run: reset the settings that only engines are given, with a warning if any was set."""
        for_engines = dict(GameSettings(), keep_games=False)
        defaults = {name: default for name, default in for_engines.items() if getattr(self, name) != default}
        if not (self.engine.referee and defaults):
            return self, []
        warning = f"A referee decides how its games are played, so this run ignores: {', '.join(defaults)}."
        return self.model_copy(update=defaults), [f"{warning} To give the referee a setting, use an option."]


class TuneSettings(CommonSettings):
    """Everything in a tune's launch except its parameters."""

    pairs: PairCount
    algorithm: Name = "spsa"
    verify: _Verify = 0  # pairs of tuned against start, once the tune ends; with `sprt`, the most to play
    alpha: _Exponent = ALPHA
    gamma: _Exponent = GAMMA
    A: _Size | None = None  # left out: a tenth of the pairs
    # The share of all games that θ plays against the start while the tune runs. They are not among its `pairs`.
    check_share: Annotated[Number, Field(ge=0, le=0.5)] = new_field(0.0)

    @property
    def schedule(self) -> Schedule:
        return Schedule.over(self.pairs, self.A, self.alpha, self.gamma)


class _AgainstBase(CommonSettings):
    __test__ = False  # pytest would take a subclass for a class of tests

    base: Annotated[EngineSpec, Requires(Feature.NEW_FIELDS), Requires(Feature.TESTS)]
    base_tc: TimeControlText | None = new_field(None, Feature.BASE_TC)  # the base's own clock, for time odds

    @property
    def engines(self) -> dict[str, EngineSpec]:
        return {"engine": self.engine, "base": self.base}


class TestSettings(_AgainstBase):
    """A test's launch, once its length is settled."""

    pairs: PairCount  # with `sprt`, the most to play


class ScreenSettings(CommonSettings):
    """A screen's launch, once its file is read and its length is settled. Each change gets its own `sprt`."""

    changes: Annotated[list[Change], Requires(Feature.SCREENS)]
    pairs: PairCount  # with `sprt`, the most to play
    verify: _Verify = 0  # pairs of the winners together against all off, once the screen ends


class RunSettings(TuneSettings):
    """The one shape in which every kind of run is stored and shown. Each leaves the others' fields at their defaults.

    `RunSettings.of` gives a kind's settings this shape, and `by_kind` gives them their own again.
    """

    base: EngineSpec | None = new_field(None, Feature.TESTS)  # only in a test
    base_tc: TimeControlText | None = new_field(None, Feature.BASE_TC)  # likewise
    changes: list[Change] | None = new_field(None, Feature.SCREENS)  # only in a screen

    @property
    def engines(self) -> dict[str, EngineSpec]:
        return {"engine": self.engine} | ({"base": self.base} if self.base else {})

    def by_kind(self) -> CommonSettings:
        return (TestSettings if self.base else ScreenSettings if self.changes else TuneSettings).of(self)


class Launch(TuneSettings):
    KIND: ClassVar = RunKind.TUNE
    ROUTE: ClassVar = "runs"

    params: Params


def _require_an_end(pairs: int | None, sprt: SprtSpec | None) -> None:
    if pairs is None and sprt is None:
        raise ValueError("give pairs, sprt or both")


# Any setting that is added to every run, or to tests, can be changed by a fork and by a stage without more ado.
_CHANGEABLE = {
    name: field
    for name, field in _AgainstBase.model_fields.items()
    if name not in ("name", "engine", "base", "variant", "seed", "limit")
}
RESETTABLE = (*_CHANGEABLE, "pairs")

if TYPE_CHECKING:

    class _OptionalSettings(StrictModel):
        book: Name | None = None
        variant_file: str | None = None
        chess960: bool | None = None
        base_tc: str | None = None
        sprt: SprtSpec | None = None

else:
    _OptionalSettings = create_model(
        "_OptionalSettings",
        __base__=StrictModel,
        **{name: (field.rebuild_annotation() | None, new_field(None)) for name, field in _CHANGEABLE.items()},
    )


class _Changes(_OptionalSettings):
    """Fields that are left out are inherited, unless they are listed in `reset`. Time odds keep their ratio."""

    limit: Limit | None = None
    pairs: PairCount | None = None
    reset: Annotated[list[Name], Field(max_length=len(RESETTABLE))] = new_field([])  # these take their defaults

    @field_validator("reset")
    @classmethod
    def _has_a_default(cls, names: list[str]) -> list[str]:
        if not set(names) <= set(RESETTABLE):
            raise ValueError(f"choose from {', '.join(RESETTABLE)}")
        return names


_Options: TypeAlias = Annotated[dict[Name, OptionValue], Field(max_length=1000)]


def merged_options(options: Mapping[str, OptionValue], over: Mapping[str, OptionValue]) -> dict[str, OptionValue]:
    replaced = set(map(name_key, over))
    return {name: value for name, value in options.items() if name_key(name) not in replaced} | dict(over)


class StageSide(StrictModel):
    """What a stage may change of one side. It can't change the program, so an approval covers every stage."""

    options: _Options | None = None  # all of them
    reference_nps: Annotated[Number, Field(gt=0)] | None = None


class Stage(_Changes):
    """A test of the same two programs, which the server launches once the stage before it has passed."""

    preset: Name | None = None  # what to call it
    options: _Options = new_field({})  # for both sides, on top of those that they had
    engine: StageSide | None = None
    base: StageSide | None = None

    @classmethod
    def between(cls, before: CommonSettings, after: CommonSettings, preset: str | None) -> Self:
        """The stage that leads from one test's settings to another's."""
        names = (name for name in (*RESETTABLE, "limit") if getattr(before, name) != getattr(after, name))
        fields: dict[str, Any] = {name: getattr(after, name) for name in names}
        if "limit" in fields and (base_tc := getattr(after, "base_tc", None)):
            fields["base_tc"] = base_tc  # even if it is the same, or it would be scaled with the limit
        fields["reset"] = [name for name, value in fields.items() if value is None]
        sides = [(side, before.engines[side], engine) for side, engine in after.engines.items()]
        shared = fields["options"] = {
            name: value
            for name, value in after.engine.options.items()
            if all(new.options.get(name) == value for _, _, new in sides)
            and any(old.options.get(name) != value for _, old, _ in sides)
        }
        for side, old, new in sides:
            own = StageSide(
                options=None if merged_options(old.options, shared) == new.options else new.options,
                reference_nps=None if new.reference_nps == old.reference_nps else new.reference_nps,
            )
            fields[side] = None if own == StageSide() else own
        return cls(preset=preset, **fields)


class TestLaunch(_AgainstBase):
    """A match of `engine` against `base`. With `sprt`, `pairs` is the most to play."""

    KIND: ClassVar = RunKind.TEST
    ROUTE: ClassVar = "tests"

    pairs: PairCount | None = None
    then: Annotated[list[Stage], Field(max_length=MAX_LATER_STAGES)] = new_field([])

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        _require_an_end(self.pairs, self.sprt)
        return self


class ScreenLaunch(CommonSettings):
    """Many changes, tested in the same games. With `sprt`, `pairs` is the most to play."""

    KIND: ClassVar = RunKind.SCREEN
    ROUTE: ClassVar = "screens"

    changes: ChangesOrText
    pairs: PairCount | None = None
    verify: _Verify = 0

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        _require_an_end(self.pairs, self.sprt)
        return self


AnyLaunch: TypeAlias = Launch | TestLaunch | ScreenLaunch


class RunChanges(StrictModel):
    """Fields that are left out stay as they are."""

    name: Name | None = None
    priority: _Priority | None = None
    weight: _Weight | None = None


class Extension(StrictModel):
    pairs: PairCount  # how many more


class Fork(_Changes):
    """A new run that starts from another's current values. Fields that are left out are inherited."""

    name: Name | None = None
    engine: EngineSpec | None = None
    algorithm: Name | None = None
    verify: _Verify | None = None
    seed: _Seed | None = None
    add: Params = []
    drop: Annotated[list[Name], Field(max_length=MAX_PARAMETERS)] = []
    bounds: Annotated[dict[Name, tuple[Number, Number]], Field(max_length=MAX_PARAMETERS)] = {}
    lean: bool = new_field(False)  # start from the lean values
    base: EngineSpec | None = new_field(None)  # only for a test, whose fork is a new test


class VerificationRequest(StrictModel):
    """A match of the current values against the start. With `sprt`, `pairs` is the most to play."""

    pairs: PairCount | None = None
    sprt: SprtSpec | None = None
    limit: Limit | None = None  # left out: the tune's
    lean: bool = new_field(False)  # play the lean values

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        _require_an_end(self.pairs, self.sprt)
        return self


class WorkerSelection(StrictModel):
    """One worker, or all those of an account."""

    worker_id: Annotated[Count, Field(lt=2**31)] | None = None
    account: Name | None = None
    worker: Name | None = None  # a worker's name; it needs `account` too if several workers have that name

    @model_validator(mode="after")
    def _selects_someone(self) -> Self:
        if self.worker_id is None and self.account is None and self.worker is None:
            raise ValueError("give worker_id, worker or account")
        return self
