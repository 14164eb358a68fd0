"""Advice for a run whose limit on pairs out leaves workers idle."""

from thetatune.protocol.views import Advice, AdviceKind


def advise_on_pairs_out(limit: int, is_match: bool) -> Advice:
    cost = (
        "an SPRT wastes those that are out when it decides"
        if is_match
        else "late results say less about the present values"
    )
    text = (
        f"Workers are idle, because this run may have only {limit:,} pairs out at once. Launch more runs to keep them "
        f"busy. A launch can raise the limit with max_pairs_out, but {cost}."
    )
    return Advice(kind=AdviceKind.PAIRS_OUT_LIMIT, text=text)
