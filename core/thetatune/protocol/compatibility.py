"""How messages stay readable when the two ends run different versions. docs/protocol.md has the rules."""

from collections.abc import Callable
from enum import StrEnum
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_args

from pydantic import Field, GetCoreSchemaHandler, TypeAdapter, ValidationError, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from thetatune.protocol.features import Feature, Requires

T = TypeVar("T")

_REPLY = object()  # the validation context while a reply is read
_cached_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def read_reply(kind: type[T], content: bytes | str) -> T:
    """Parse a server's JSON. Unknown fields are ignored at any depth, and `Open` fields take unknown values."""
    return cast(T, _cached_adapter(kind).validate_json(content, extra="ignore", context=_REPLY))


def is_reply(info: ValidationInfo) -> bool:
    """Whether this validator was called by `read_reply`."""
    return info.context is _REPLY


class _AcceptUnknown:
    def __get_pydantic_core_schema__(self, choices: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        def validate(given: Any, validate_known: Callable[[Any], Any], info: ValidationInfo) -> Any:
            try:
                return validate_known(given)
            except ValidationError:
                if not (is_reply(info) and isinstance(given, str) and given.isprintable()):
                    raise
            return given if get_args(choices) else _unlisted_member(choices, given)

        return core_schema.with_info_wrap_validator_function(validate, handler(choices))


def _unlisted_member(enum: type[StrEnum], value: str) -> StrEnum:
    """It has the enum's methods and prints as its value, but equals none of the declared members."""
    member = str.__new__(enum, value)
    member._name_, member._value_ = value.upper(), value
    return member


# Wraps a StrEnum or a Literal to which a later version may add values: `status: Open[RunStatus]`.
# A reply may then hold any word there. A request must still hold a known one.
Open: TypeAlias = Annotated[T, _AcceptUnknown()]


def new_field(default: T, requires: Feature | None = None) -> T:
    """Declare a field that release 0.1.0 lacks: `target: MakeTarget | None = new_field(None, Feature.MAKE_TARGET)`.

    That release refuses unknown fields, so the field is left out of JSON while it has its default. Later workers ignore
    unknown fields, so a setting that they must act on `requires` a feature of its own.
    """
    field: Any = Field(default=default, exclude_if=lambda value: value == default)
    field.metadata += [Requires(feature) for feature in (Feature.NEW_FIELDS, requires) if feature]
    return cast(T, field)
