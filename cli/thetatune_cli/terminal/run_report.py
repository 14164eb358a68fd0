"""A run, as the terminal shows it."""

import math
from datetime import timedelta

from thetatune.formats.numbers import format_number
from thetatune.parameters import ParameterType
from thetatune.protocol.views import ParameterView, RunSummary, RunView, VerificationView
from thetatune.stats.match import FEWEST_PAIRS
from thetatune.stats.verdicts import Verdict
from thetatune_cli.terminal.match_report import describe_record
from thetatune_cli.terminal.output import counted, format_time, table

MOST_ROWS = 200

_VERDICTS = {
    Verdict.NO_EVIDENCE: "no evidence",
    Verdict.MOVING: "still moving",
    Verdict.SETTLED: "settled",
    Verdict.AT_BOUND: "at a bound",
    Verdict.HELD: "held",
}


def status_line(run: RunSummary) -> str:
    status = f"{run.status}, archived" if run.archived else run.status
    return f'Run {run.id}, "{run.name}": {status}, {run.pairs_done:,} of {counted(run.pairs, "pair")}'


def elo_text(verification: VerificationView | None) -> str:
    if verification is None or not verification.pairs:
        return ""
    text = f"{verification.elo:+z.1f} ({verification.elo_low:+z.1f} to {verification.elo_high:+z.1f})"
    if verification.pairs < FEWEST_PAIRS:
        text = "too few pairs"
    return f"{text}, stale" if verification.stale else text


def time_left(run: RunSummary) -> str:
    return "" if run.seconds_left is None else str(timedelta(seconds=round(min(run.seconds_left, 1e10))))


def describe_run(run: RunView, every_parameter: bool = False) -> str:
    sections = [
        "\n".join([status_line(run), *(f"{label:<11}  {text}" for label, text in _facts(run))]),
        _parameters(run.params, len(run.params) if every_parameter else MOST_ROWS),
        *map(_verification, run.verifications),
        "\n".join(f"Advice: {advice.text}" for advice in run.advice),
    ]
    return "\n\n".join(filter(None, sections))


def _facts(run: RunView) -> list[tuple[str, str]]:
    results = run.results
    game = ["Chess960"] * run.settings.chess960 + [run.settings.variant] * (run.settings.variant != "chess")
    facts = [
        ("Engine", ", ".join([run.engine.name, str(run.limit), *game])),
        ("Algorithm", f"{run.algorithm}, seed {run.settings.seed}"),
        ("Launched", f"{format_time(run.created_at)} by {run.owner}"),
        ("Games", f"θ+ won {results.wins:,}, drew {results.draws:,} and lost {results.losses:,}"),
    ]
    if run.forked_from is not None:
        facts.append(("Fork of", f"run {run.forked_from}"))
    if run.faults:
        counts = (f"{reason.replace('_', ' ')} {n:,}" for reason, n in results.faults_by_reason.items() if n)
        facts.append(("Faults", f"{run.faults:,}: {', '.join(counts)}"))
    if len(run.engines) > 1:
        facts += [("Binary", f"{e.name} ({e.sha256[:12]}) from pair {e.first_pair:,}") for e in run.engines]
    if run.status.playing:
        pace = f"{counted(run.workers, 'worker')}, {run.games_per_minute:,.0f} games a minute"
        facts.append(("Playing", f"{pace}, {left} left" if (left := time_left(run)) else pace))
    if run.error:
        facts.append(("Error", run.error))
    return facts


def _parameters(parameters: list[ParameterView], most: int) -> str:
    shown = parameters
    if len(parameters) > most:
        shown = sorted(parameters, key=lambda p: -abs(p.value - p.start) / (p.chance or math.inf))[:most]
    text = table(["Parameter", ">Start", ">Tuned", ">Change", ">Chance", "Bounds", "Verdict"], map(_row, shown))
    if hidden := len(parameters) - len(shown):
        text += f"\nThese moved most. `run show --all` lists the other {hidden:,}."
    return text


def _row(p: ParameterView) -> list[str]:
    # A float is shown to a hundredth of its c_end, which is more precise than games can measure.
    digits = 0 if p.type is ParameterType.INT else max(0, 2 - math.floor(math.log10(p.c_end))) if p.c_end else 15
    tuned = round(p.parameter.rounded(p.value), digits)
    change = round(tuned - p.start, digits or 2)
    error = "" if p.uncertainty is None else f" ± {format_number(round(p.uncertainty, digits or 1))}"
    return [
        p.name,
        format_number(p.start),
        format_number(tuned) + error,
        "+" * (change > 0) + format_number(change),
        f"±{format_number(round(p.chance, digits or int(p.chance < 10)))}",
        f"{format_number(p.min)} to {format_number(p.max)}",
        _VERDICTS.get(p.verdict, p.verdict.replace("_", " ")),  # a newer server may have more verdicts
    ]


def _verification(match: VerificationView) -> str:
    state = {"playing": f"playing, {match.pairs:,} of {match.pairs_planned:,} pairs", "cancelled": "cancelled"}
    notes = [str(match.limit), state.get(match.status, counted(match.pairs, "pair")), *["stale"] * match.stale]
    title = f"Verification {match.id}: the values after {counted(match.at_pairs, 'pair')} against the start"
    return f"{title} ({'; '.join(notes)})\n{describe_record(match)}"
