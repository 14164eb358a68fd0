"""Bounds that say nothing of a parameter's scale, as when an engine gives every option the same huge range."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from thetatune.parameters import Parameter, ParameterType, default_c_end

_NARROWEST_RANGE = {ParameterType.INT: 1000, ParameterType.FLOAT: 100}
_NARROWEST_RANGE_AROUND_ZERO = 100_000  # a start of 0 has no scale, and real thresholds do span ±16,384
_ABSURD_PROBE = 10  # times the start
_MARGIN_OF_A_MINORITY = 5


def find_placeholders(parameters: Sequence[Parameter]) -> set[str]:
    """The names of the parameters whose bounds are placeholders.

    One parameter shows that alone if a twentieth of its range dwarfs its start. Several with the same bounds show it
    together, if a twentieth of the range is more than the start for half of them. It takes more than that if they are a
    minority of the file, since related parameters often share real bounds.
    """
    by_bounds: defaultdict[tuple[float, float], list[Parameter]] = defaultdict(list)
    for p in parameters:
        if p.max - p.min >= _NARROWEST_RANGE[p.type]:
            by_bounds[p.min, p.max].append(p)
    found: set[str] = set()
    for (low, high), alike in by_bounds.items():
        probe, sizes = default_c_end(low, high), [abs(p.start) for p in alike if p.start]
        margin = 1 if 2 * len(alike) >= len(parameters) else _MARGIN_OF_A_MINORITY
        is_shared = len(sizes) > 1 and 2 * sum(probe > margin * size for size in sizes) >= len(sizes)
        found.update(p.name for p in alike if is_shared or _is_absurd(p))
    return found


def _is_absurd(p: Parameter) -> bool:
    if p.start == 0:
        return p.max - p.min >= _NARROWEST_RANGE_AROUND_ZERO
    return default_c_end(p.min, p.max) >= _ABSURD_PROBE * abs(p.start)


def scaled_to_its_start(p: Parameter) -> Parameter:
    """The parameter with a probe of a tenth of its start, and bounds ten probes to either side.

    `adaptive` takes its scale from the range as well as from c_end, so both must shrink. The bounds stop short of
    zero, since the value may be a divisor.
    """
    size, is_int = abs(p.start), p.type is ParameterType.INT
    c_end = _tidy(max(size / 10, 0.5) if is_int else size / 10 or 0.1)
    if is_int:
        nearest, furthest = (1.0 if size > 1 else 0.0), float(math.ceil(size + 10 * c_end))
    else:
        nearest, furthest = _tidy(size / 10), _tidy(size + 10 * c_end)
    low, high = (nearest, furthest) if p.start > 0 else (-furthest, -nearest if p.start else furthest)
    return replace(p, min=float(max(low, p.min)), max=float(min(high, p.max)), c_end=c_end)


def _tidy(number: float) -> float:
    return float(f"{number:.12g}")  # without the stray digits of a division
