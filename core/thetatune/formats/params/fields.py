"""A parameter's fields, and the words that files use for them."""

import re
from enum import StrEnum
from functools import lru_cache

from thetatune.parameters import ParameterType


class Field(StrEnum):
    NAME = "name"
    TYPE = "type"
    START = "start"
    MIN = "min"
    MAX = "max"
    C_END = "c_end"
    R_END = "r_end"
    VALUE = "value"  # the result of an earlier tune


START_AND_BOUNDS = (Field.START, Field.MIN, Field.MAX)
GAINS = (Field.C_END, Field.R_END)
NUMBERS = (*START_AND_BOUNDS, *GAINS)

DIRECT_GAINS_MESSAGE = (
    "a and c depend on the length of a run, so a file can't give them. "
    "Give c_end and r_end, or launch through the API with params as a list."
)

_LABELS = {
    Field.NAME: "name param params parameter parameters option variable paramname parametername optionname",
    Field.TYPE: "type kind datatype paramtype",
    Field.START: "start startvalue startval default defaultvalue initial initialvalue init",
    Field.MIN: "min minimum minvalue minval low lower lowerbound lo",
    Field.MAX: "max maximum maxvalue maxval high upper upperbound hi",
    Field.C_END: "cend step stepsize",
    Field.R_END: "rend lr learningrate",
    Field.VALUE: "value val best theta curr current currentvalue tuned",
}
_FIELDS = {label: field for field, labels in _LABELS.items() for label in labels.split()}

TYPES = dict.fromkeys(("int", "integer", "spin", "i32", "i64"), ParameterType.INT) | dict.fromkeys(
    ("float", "double", "real", "f32", "f64"), ParameterType.FLOAT
)


def label_key(label: str) -> str:
    """The form in which labels are compared: "C_end", "c end" and "C-End (probe)" are equal."""
    return re.sub(r"\([^()]*\)|[\W_]", "", label).lower()


@lru_cache(maxsize=256)
def field_named(label: str) -> Field | None:
    return _FIELDS.get(label_key(label))
