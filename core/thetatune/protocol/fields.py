"""The kinds of field that every message is built from."""

from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints, ValidationInfo, model_validator

from thetatune.parameters import CONTROL, DIRECTION_CONTROL, MAX_MAGNITUDE, MAX_NAME_LENGTH, UNPRINTABLE

MAX_PAIRS = 1_000_000_000
MAX_MESSAGE_LENGTH = 4000
MAX_FIELDS = 100  # of one object
STORED = object()  # the validation context for what was accepted once, perhaps by an older release


def _one_line(text: str) -> str:
    if CONTROL.search(text):
        raise ValueError("must not have a line break or a control character")
    return text


def _one_direction(text: str, info: ValidationInfo) -> str:
    """What is stored, or comes in a reply, has a context and stays readable."""
    if info.context is None and DIRECTION_CONTROL.search(text):
        raise ValueError("must not have a control character that sets the text's direction, such as U+202E")
    return text


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be blank")
    return text


def printable(text: str) -> str:
    """Make a program's output safe to store and show. It is cleaned and shortened, and never refused."""
    if len(text) > 8 * MAX_MESSAGE_LENGTH:  # the middle is cut anyway, and cleaning megabytes takes long
        text = text[: 4 * MAX_MESSAGE_LENGTH] + text[-4 * MAX_MESSAGE_LENGTH :]
    lines = (UNPRINTABLE.sub(" ", line) for line in text.splitlines())
    clean = "\n".join(lines)
    if len(clean) <= MAX_MESSAGE_LENGTH:
        return clean
    head = MAX_MESSAGE_LENGTH // 4  # keep both ends: our explanation comes first, and a log's error last
    return f"{clean[:head]}\n…\n{clean[head + 3 - MAX_MESSAGE_LENGTH :]}"


Line: TypeAlias = Annotated[str, StringConstraints(max_length=1000), AfterValidator(_one_line)]
Name: TypeAlias = Annotated[
    str,
    StringConstraints(min_length=1, max_length=MAX_NAME_LENGTH),
    AfterValidator(_one_line),
    AfterValidator(_one_direction),
    AfterValidator(_not_blank),
]
Message: TypeAlias = Annotated[str, AfterValidator(printable)]
Sha256: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
Number: TypeAlias = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Count: TypeAlias = Annotated[int, Field(strict=True, ge=0, le=10**15)]
PairCount: TypeAlias = Annotated[int, Field(strict=True, ge=1, le=MAX_PAIRS)]


class StrictModel(BaseModel):
    """Written by people, so an unknown field is a typo and is refused. Inside a reply, `read_reply` ignores it."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _limit_field_count(cls, given: Any) -> Any:
        """An error for each of millions of unknown fields would take gigabytes. Lists use `fail_fast` for this."""
        if isinstance(given, dict) and len(given) > MAX_FIELDS:
            raise ValueError(f"an object must not have more than {MAX_FIELDS} fields")
        return given


class LenientModel(BaseModel):
    """Written by programs: an unknown field comes from a newer release, and is ignored."""

    model_config = ConfigDict(extra="ignore", frozen=True)


def encodable(text: str) -> str:
    """Replace lone surrogates. JSON can carry them and an error may quote them, but UTF-8 can't encode them."""
    return text.encode(errors="replace").decode()
