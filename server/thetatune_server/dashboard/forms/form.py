"""A submitted form. Inputs are named after the API's fields, so each error can be shown beside its input."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from starlette.datastructures import FormData, UploadFile
from starlette.requests import Request

from thetatune.errors import ThetatuneError
from thetatune.formats.numbers import format_number
from thetatune.protocol.fields import encodable
from thetatune.protocol.validation_errors import FieldError, field_errors
from thetatune.spellings import parse_count
from thetatune_server.errors import Invalid, Refusal

Model = TypeVar("Model", bound=BaseModel)


@dataclass
class Form:
    values: dict[str, str] = field(default_factory=dict)
    files: dict[str, UploadFile] = field(default_factory=dict)
    errors: list[FieldError] = field(default_factory=list)  # why it was refused

    @classmethod
    def of(cls, data: FormData) -> "Form":
        values = {name: encodable(value) for name, value in data.items() if isinstance(value, str)}
        files = {name: value for name, value in data.items() if isinstance(value, UploadFile) and value.filename}
        return cls(values, files)

    def __getitem__(self, name: str) -> str:
        return self.values.get(name, "")

    def text(self, name: str) -> str | None:
        return self[name].strip() or None

    def number(self, name: str) -> int | float | str | None:
        """Text that isn't a number is returned as it is, so that the model's error names the field."""
        text = self.text(name)
        return None if text is None else _as_number(text)

    def count(self, name: str) -> int | float | str | None:
        """A number that may be written 30,000 or 30k."""
        with suppress(ThetatuneError):
            return parse_count(self[name])
        return self.number(name)

    def typed(self, name: str, annotation: Any) -> object:
        """An input, read as a model's field with this annotation takes it: a checkbox, a number or text."""
        while arguments := get_args(annotation):  # the type inside `Annotated[…]` and `… | None`
            annotation = arguments[0]
        if annotation is bool:
            return bool(self[name]) or None
        return self.count(name) if annotation in (int, float) else self.text(name)

    def prefill(self, defaults: Mapping[str, object]) -> None:
        """Fill a form that hasn't been sent yet."""
        if not self.values:
            self.values = {name: str(value) for name, value in defaults.items() if value is not None}

    def errors_for(self, name: str) -> list[str]:
        """The messages to show under one input: those about its field, or about a key inside that field."""
        return [
            str(FieldError(error.text, error.field[len(name) + 1 :]))
            for error in self.errors
            if error.field == name or error.field.startswith(f"{name}.")
        ]


def form_of(request: Request) -> Form:
    form: Form = request.scope.setdefault("form", Form())
    return form


@contextmanager
def about(field: str) -> Iterator[None]:
    """Shows an error that is raised inside under this field's input."""
    try:
        yield
    except Refusal:
        raise
    except ThetatuneError as error:
        raise Invalid(str(error), field=field) from None


def flattened(prefix: str, fields: Mapping[str, Any]) -> dict[str, object]:
    """Nested fields, by the dotted names that their inputs have."""
    values: dict[str, object] = {}
    for name, value in fields.items():
        if isinstance(value, dict):
            values |= flattened(f"{prefix}{name}.", value)
        else:
            values[prefix + name] = format_number(value) if isinstance(value, float) else value
    return values


def _as_number(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def without_empty(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Drops the fields that were left empty, so that they take their defaults."""
    return {name: value for name, value in fields.items() if value is not None and value != {}}


def validated(model: type[Model], **fields: Any) -> Model:
    try:
        return model.model_validate(without_empty(fields))
    except ValidationError as error:
        raise Invalid(field_errors(error.errors())) from None
