"""A match's record and a tune's estimated gain, as the terminal shows them."""

from collections import Counter
from collections.abc import Iterable

from thetatune.formatting import counted
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import RunSummary, VerificationView
from thetatune.stats.match import FEWEST_PAIRS


def describe_record(record: MatchRecord) -> str:
    if record.pairs == 0:
        return "No pair was finished."
    elo = f"{record.elo:+z.1f} (95%: {record.elo_low:+z.1f} to {record.elo_high:+z.1f}), LOS {record.los:.1%}"
    if not record.has_elo:
        elo = f"too few pairs to tell: it takes at least {FEWEST_PAIRS}{' different ones' * (record.repeats > 0)}"
    lines = [
        f"Elo          {elo}",
        f"Games        {2 * record.pairs:,}: {record.wins:,} won, {record.draws:,} drawn, {record.losses:,} lost",
        f"Pentanomial  {record.pentanomial}",
    ]
    if record.repeats:
        evidence = f"{record.distinct_pairs:,} count as evidence"
        lines.append(f"Repeats      {record.repeats:,} of the pairs repeated an earlier one, so only {evidence}")
    if faults := faults_text([record]):
        lines.append(f"Faults       {faults}")
    if sprt := record.sprt:
        verdict = f"{sprt.decision} accepted" if sprt.decision else "undecided"
        test = f"[{sprt.test.elo0:g}, {sprt.test.elo1:g}] {sprt.test.model}"
        lines.append(f"SPRT         {test}: LLR {sprt.llr:z.2f} ({sprt.lower:.2f}, {sprt.upper:.2f}), {verdict}")
    return "\n".join(lines)


def describe_match(match: VerificationView) -> str:
    """The record, with what only a server knows about it."""
    left = match.sprt.pairs_left if match.sprt and match.status == "playing" else None
    notes = {
        "To come": left and f"about {counted(2 * left, 'game')}",
        "Ended early": match.ended_early,
        "Disputed": match.disputed,
        "Played by": match.main_account and f"mostly one account, {match.main_account}",
    }
    return "\n".join([describe_record(match), *(f"{label:<11}  {text}" for label, text in notes.items() if text)])


def faults_text(records: Iterable[MatchRecord]) -> str:
    """The total and its parts. Empty if there are none."""
    counts = sum((Counter(record.faults_by_reason) for record in records), Counter())
    parts = ", ".join(f"{reason.replace('_', ' ')} {count:,}" for reason, count in counts.items())
    return parts and f"{counts.total():,}: {parts}"


def elo_text(record: MatchRecord | None) -> str:
    if record is None or not record.pairs:
        return ""
    return (
        f"{record.elo:+z.1f} ({record.elo_low:+z.1f} to {record.elo_high:+z.1f})" if record.has_elo else "too few pairs"
    )


def gain_text(run: RunSummary) -> str:
    """Whole numbers and square brackets set an estimate apart from a match's result."""
    if run.gain is None or run.pairs_done < FEWEST_PAIRS:
        return ""
    return f"{run.gain.elo:+z.0f} [{run.gain.elo_low:+z.0f}, {run.gain.elo_high:+z.0f}]"
