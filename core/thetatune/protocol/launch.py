"""Requests that start a run or change it."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

from pydantic import Discriminator, Field, Tag, ValidationInfo, create_model, field_validator, model_validator
from pydantic_core import PydanticKnownError

from thetatune.games import REFEREE_BOOK
from thetatune.parameters import DEFAULT_R_END, MAX_PARAMETERS, Parameter, ParameterType, default_c_end
from thetatune.protocol.compatibility import Open, new_field
from thetatune.protocol.features import Feature, Requires
from thetatune.protocol.fields import MAX_PAIRS, Count, Name, Number, PairCount, StrictModel
from thetatune.protocol.game_settings import EngineSpec, GameSettings, Limit
from thetatune.spsa_schedule import ALPHA, GAMMA, Schedule
from thetatune.stats.sprt import Sprt

_Size: TypeAlias = Annotated[Number, Field(ge=0)]
_Exponent: TypeAlias = Annotated[Number, Field(ge=0, le=2)]
_Priority: TypeAlias = Annotated[int, Field(strict=True, ge=-1000, le=1000)]
_Weight: TypeAlias = Annotated[Number, Field(ge=0.001, le=1_000_000)]
_Verify: TypeAlias = Annotated[Count, Field(le=MAX_PAIRS)]
_Seed: TypeAlias = Annotated[int, Field(strict=True, ge=0, lt=2**63)]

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
        return self.model_dump(mode="json", include={*self.engines, *GameSettings.model_fields}, exclude_none=True)

    @property
    def book_variant(self) -> str:
        """What its book is uploaded and read as."""
        return REFEREE_BOOK if self.engine.referee else self.variant

    def without_engine_settings(self) -> tuple[Self, list[str]]:
        """For a referee's run: reset the settings that only engines are given, with a warning if any was set."""
        defaults = {name: default for name, default in GameSettings() if getattr(self, name) != default}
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

    @property
    def engines(self) -> dict[str, EngineSpec]:
        return {"engine": self.engine, "base": self.base}


class TestSettings(_AgainstBase):
    """A test's launch, once its length is settled."""

    pairs: PairCount  # with `sprt`, the most to play


class RunSettings(TuneSettings):
    """The one shape in which every kind of run is stored and shown. A test leaves the tune's fields at their defaults.

    `RunSettings.of` gives a kind's settings this shape, and `by_kind` gives them their own again.
    """

    base: EngineSpec | None = new_field(None, Feature.TESTS)  # only in a test

    @property
    def engines(self) -> dict[str, EngineSpec]:
        return {"engine": self.engine} | ({"base": self.base} if self.base else {})

    def by_kind(self) -> TuneSettings | TestSettings:
        return TestSettings.of(self) if self.base else TuneSettings.of(self)


class Launch(TuneSettings):
    params: Params


def _require_an_end(pairs: int | None, sprt: SprtSpec | None) -> None:
    if pairs is None and sprt is None:
        raise ValueError("give pairs, sprt or both")


class TestLaunch(_AgainstBase):
    """A match of `engine` against `base`. With `sprt`, `pairs` is the most to play."""

    pairs: PairCount | None = None

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        _require_an_end(self.pairs, self.sprt)
        return self


class RunChanges(StrictModel):
    """Fields that are left out stay as they are."""

    name: Name | None = None
    priority: _Priority | None = None
    weight: _Weight | None = None


class Extension(StrictModel):
    pairs: PairCount  # how many more


if TYPE_CHECKING:

    class _GameChanges(StrictModel): ...

else:  # each game setting as an optional field, except the limit, which is older, and those that the book decides
    _GameChanges = create_model(
        "_GameChanges",
        __base__=StrictModel,
        **{
            name: (field.rebuild_annotation() | None, new_field(None))
            for name, field in GameSettings.model_fields.items()
            if name not in ("limit", "variant", "chess960")
        },
    )


class Fork(_GameChanges):
    """A new run that starts from another's current values. Fields that are left out are inherited."""

    name: Name | None = None
    pairs: PairCount | None = None
    engine: EngineSpec | None = None
    limit: Limit | None = None
    algorithm: Name | None = None
    verify: _Verify | None = None
    seed: _Seed | None = None
    add: Params = []
    drop: Annotated[list[Name], Field(max_length=MAX_PARAMETERS)] = []
    bounds: Annotated[dict[Name, tuple[Number, Number]], Field(max_length=MAX_PARAMETERS)] = {}
    lean: bool = new_field(False)  # start from the lean values
    sprt: SprtSpec | None = new_field(None)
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
