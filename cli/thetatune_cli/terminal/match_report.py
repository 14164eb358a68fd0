"""A match's record, as the terminal shows it."""

from thetatune.protocol.records import MatchRecord
from thetatune.stats.match import FEWEST_PAIRS


def describe_record(record: MatchRecord) -> str:
    if record.pairs == 0:
        return "No pair was finished."
    elo = f"{record.elo:+z.1f} (95%: {record.elo_low:+z.1f} to {record.elo_high:+z.1f}), LOS {record.los:.1%}"
    if record.pairs < FEWEST_PAIRS:
        elo = f"too few pairs to tell: it takes at least {FEWEST_PAIRS}"
    lines = [
        f"Elo          {elo}",
        f"Games        {2 * record.pairs:,}: {record.wins:,} won, {record.draws:,} drawn, {record.losses:,} lost",
        f"Pentanomial  {record.pentanomial}",
    ]
    if record.faults:
        counts = (f"{reason.replace('_', ' ')} {count:,}" for reason, count in record.faults_by_reason.items() if count)
        lines.append(f"Faults       {record.faults:,}: {', '.join(counts)}")
    if sprt := record.sprt:
        verdict = f"{sprt.decision} accepted" if sprt.decision else "undecided"
        test = f"[{sprt.test.elo0:g}, {sprt.test.elo1:g}] {sprt.test.model}"
        lines.append(f"SPRT         {test}: LLR {sprt.llr:.2f} ({sprt.lower:.2f}, {sprt.upper:.2f}), {verdict}")
    return "\n".join(lines)
