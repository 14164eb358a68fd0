"""How messages stay readable when the two ends run different versions. docs/protocol.md has the rules."""

from collections.abc import Callable
from enum import StrEnum
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_args

from pydantic import BaseModel, Field, GetCoreSchemaHandler, TypeAdapter, ValidationError, ValidationInfo
from pydantic_core import CoreSchema, core_schema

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


def new_field(default: T) -> T:
    """Declare a field that release 0.1.0 lacks: `make_target: Name | None = new_field(None)`.

    That release refuses unknown fields, so the field is left out of JSON while it has its default.
    """
    return Field(default=default, exclude_if=lambda value: value == default)


def uses_new_fields(value: object) -> bool:
    """Whether any `new_field`, at any depth, differs from its default."""
    if isinstance(value, BaseModel):
        fields = ((field, getattr(value, name)) for name, field in type(value).model_fields.items())
        return any(not f.exclude_if(held) if f.exclude_if else uses_new_fields(held) for f, held in fields)
    if isinstance(value, dict):
        return any(map(uses_new_fields, value.values()))
    return isinstance(value, list | tuple) and any(map(uses_new_fields, value))
