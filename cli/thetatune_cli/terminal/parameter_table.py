"""A tune's parameters, as the terminal shows them."""

import math
from enum import StrEnum

from thetatune.formats.numbers import format_number
from thetatune.parameters import ParameterType
from thetatune.protocol.views import ParameterView
from thetatune.stats.verdicts import Verdict
from thetatune_cli.terminal.output import table

MOST_ROWS = 200

_VERDICTS = {
    Verdict.NO_EVIDENCE: "no evidence",
    Verdict.MOVING: "still moving",
    Verdict.SETTLED: "settled",
    Verdict.AT_BOUND: "at a bound",
    Verdict.HELD: "held",
}


class Order(StrEnum):
    SHARE = "share"  # of the gain; the file's order while there are no shares
    CHANGE = "change"  # as a multiple of chance
    FILE = "file"


def parameter_table(parameters: list[ParameterView], order: Order, every_parameter: bool) -> str:
    has_shares = any(p.gain_share for p in parameters)
    has_lean = any(p.lean_value is not None for p in parameters)
    too_many = not every_parameter and len(parameters) > MOST_ROWS
    shown, chosen = parameters, "come first"
    if order is Order.CHANGE or (order is Order.SHARE and (too_many or has_shares)):
        shown, chosen = sorted(shown, key=lambda p: -abs(p.value - p.start) / (p.chance or math.inf)), "moved most"
    if order is Order.SHARE and has_shares:
        shown, chosen = sorted(shown, key=lambda p: -(p.gain_share or 0)), "gained most"
    hidden = {">Share": not has_shares, ">Lean": not has_lean}
    rows = [_cells(p, has_shares) for p in (shown[:MOST_ROWS] if too_many else shown)]
    headings = [heading for heading in rows[0] if not hidden.get(heading)]
    lines = [table(headings, ([row[heading] for heading in headings] for row in rows))]
    if too_many:
        lines.append(f"These {chosen}. `run show --all` lists the other {len(parameters) - MOST_ROWS:,}.")
    if has_shares:
        lines.append("Share is each value's estimated part of the gain.")
    if has_lean:
        kept = sum(_is_a_change(p, p.lean_value) for p in parameters)
        undoes = kept < sum(_is_a_change(p, p.value) for p in parameters)
        lines.append(
            f"--lean keeps {kept:,} of the changes, and undoes the others." if undoes else "--lean keeps every change."
        )
    return "\n".join(lines)


def _is_a_change(p: ParameterView, value: float | None) -> bool:
    return value is not None and p.parameter.rounded(value) != p.parameter.rounded(p.start)


def _cells(p: ParameterView, has_shares: bool) -> dict[str, str]:
    # A float is shown to a hundredth of its c_end, which is more precise than games can measure.
    digits = 0 if p.type is ParameterType.INT else max(0, 2 - math.floor(math.log10(p.c_end))) if p.c_end else 15

    def shown(value: float) -> float:
        return round(p.parameter.rounded(value), digits)

    change = round(shown(p.value) - shown(p.start), digits)
    error = "" if p.uncertainty is None else f" ± {format_number(round(p.uncertainty, digits or 1))}"
    verdict = _VERDICTS.get(p.verdict, p.verdict.replace("_", " "))  # a newer server may have more verdicts
    if p.unseen and p.verdict is not Verdict.HELD:
        verdict = "no effect seen"
    elif has_shares and p.verdict is Verdict.NO_EVIDENCE:
        verdict = ""
    return {
        "Parameter": p.name,
        ">Start": format_number(shown(p.start)),
        ">Tuned": format_number(shown(p.value)) + error,
        ">Change": "+" * (change > 0) + format_number(change),
        ">Chance": f"±{format_number(round(p.chance, digits or int(p.chance < 10)))}",
        ">Share": "" if p.gain_share is None else f"{p.gain_share:z.0%}",
        ">Lean": "" if p.lean_value is None else format_number(shown(p.lean_value)),
        "Bounds": f"{format_number(p.min)} to {format_number(p.max)}",
        "Verdict": verdict,
    }
