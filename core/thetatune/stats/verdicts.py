"""The verdict on a parameter's movement in a tune."""

from enum import StrEnum


class Verdict(StrEnum):
    NO_EVIDENCE = "no_evidence"  # chance alone could have moved it this far
    MOVING = "moving"
    SETTLED = "settled"
    AT_BOUND = "at_bound"  # pressed against its min or max
    HELD = "held"  # c_end is 0
