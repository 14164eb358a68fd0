"""Runs, as the terminal shows them."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from thetatune.commit_message import commit_message, diff_url
from thetatune.protocol.game_settings import EngineSpec, at_limit
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.views import (
    Advice,
    AdviceAction,
    AdviceKind,
    CommitLabel,
    RunSummary,
    RunView,
    VerificationView,
)
from thetatune.spellings import format_options
from thetatune_cli.terminal.match_report import describe_match, elo_text, faults_text, gain_text, result_word
from thetatune_cli.terminal.output import counted, format_time, print_note, table
from thetatune_cli.terminal.parameter_table import Order, parameter_table

_NEXT_STEPS = {
    AdviceAction.VERIFY_LONGER: "run verify {} --longer --sprt 0,5",
    AdviceAction.TEST_LONGER: "run fork {} --longer",
}


def status_line(run: RunSummary) -> str:
    status = [run.status, *["archived"] * run.archived]
    if _is_sprt(run):
        word = result_word(run.verification)
        status += [counted(run.pairs_done, "pair"), *[f"SPRT {word}"] * bool(word)]
    else:
        status.append(f"{run.pairs_done:,} of {counted(run.pairs, 'pair')}")
    return f'Run {run.id}, "{run.name}": {", ".join(status)}'


def print_launch_warnings(run: RunView) -> None:
    for advice in run.advice:
        if advice.kind in (AdviceKind.LAUNCH_WARNING, AdviceKind.REPEATS):
            print_note(f"Warning: {advice.text}")


def describe_runs(runs: Sequence[RunSummary]) -> str:
    """A row for each run, and then the reason for each that nobody is playing."""
    headings = [
        ">Run",
        "Kind",
        "Name",
        "Status",
        "SPRT",
        ">Pairs",
        ">Workers",
        ">Left",
        "Limit",
        "Elo",
        "Estimated gain",
    ]
    reasons = [f"Run {run.id}: {run.stuck.text if run.stuck else run.error}" for run in runs if run.stuck or run.error]
    lines = "\n".join(" ".join(reason.split())[:600] for reason in reasons)
    return "\n\n".join(filter(None, [table(headings, map(_list_row, runs)), lines]))


def _list_row(run: RunSummary) -> list[object]:
    match = run.verification
    elo = [elo_text(match)]
    if match and match.pairs:
        elo += [f"at {match.limit}"] * (match.limit != run.limit) + ["lean"] * match.lean + ["stale"] * match.stale
        elo += ["disputed"] * bool(match.disputed)
    return [
        run.id,
        run.kind,
        run.name,
        f"{run.status}, {'stuck' if run.stuck.urgent else 'waiting'}" if run.stuck else run.status,
        result_word(match) or (f"LLR {match.sprt.llr:z.2f}" if match and match.sprt else ""),
        f"{run.pairs_done:,}" if _is_sprt(run) else f"{run.pairs_done:,}/{run.pairs:,}",
        run.workers,
        _time_left(run),
        run.limit or "referee",
        ", ".join(elo),
        gain_text(run),
    ]


def describe_run(run: RunView, every_parameter: bool = False, order: Order = Order.SHARE, link: str = "") -> str:
    """`link` is the run's page, for the block that goes into a commit message."""
    is_test = run.kind is RunKind.TEST
    block = commit_message(run, link) if is_test and run.pairs_done else ""
    sections = [
        "\n".join([status_line(run), *(f"{label:<11}  {text}" for label, text in _facts(run))]),
        run.params and parameter_table(run.params, order, every_parameter),
        *map(describe_match if is_test else _verification, run.verifications),
        block and f"For the commit message:\n\n{block}",
        "\n".join(_advice(advice, run.id) for advice in run.advice),
    ]
    return "\n\n".join(section for section in sections if section)


def _advice(advice: Advice, run_id: int) -> str:
    step = _NEXT_STEPS.get(advice.action) if advice.action else None
    return f"Advice: {advice.text}" + (f" `{step.format(run_id)}` does that." if step else "")


def _is_sprt(run: RunSummary) -> bool:
    """Whether its `pairs` are only a maximum."""
    return run.kind is RunKind.TEST and bool(run.verification and run.verification.sprt)


def _time_left(run: RunSummary) -> str:
    return "" if run.seconds_left is None else str(timedelta(seconds=round(min(run.seconds_left, 1e10))))


def _facts(run: RunView) -> Iterator[tuple[str, str]]:
    yield from _gains(run)
    for side, engine in run.settings.engines.items():
        yield "Referee" if engine.referee else side.capitalize(), _engine(engine, run.commits.get(side, CommitLabel()))
    if url := diff_url(run):
        yield "Diff", url
    game = ["Chess960"] * run.settings.chess960 + [run.settings.variant] * (run.settings.variant != "chess")
    game += [run.settings.protocol.upper()] if run.settings.protocol else []
    if run.limit:
        yield "Limit", ", ".join([str(run.limit), *game])
    if run.kind is not RunKind.TEST:
        yield "Algorithm", f"{run.algorithm}, seed {run.settings.seed}"
        yield "Games", f"θ+ won {run.results.wins:,}, drew {run.results.draws:,} and lost {run.results.losses:,}"
    yield "Launched", f"{format_time(run.created_at)} by {run.owner}"
    if run.forked_from is not None:
        yield "Fork of", f"run {run.forked_from}"
    if faults := faults_text([run.results, *run.verifications, *filter(None, [run.check])]):
        yield "Faults", faults
    for seen in run.engines:
        if sum(other.side == seen.side for other in run.engines) > 1:
            label = "Base binary" if seen.side == "base" else "Binary"
            yield label, f"{seen.name} ({seen.sha256[:12]}) from pair {seen.first_pair:,}"
    if run.stuck:
        yield "Stuck" if run.stuck.urgent else "Waiting", "nobody is playing it: see the advice below"
    elif run.status.playing:
        pace = f"{counted(run.workers, 'worker')}, {run.games_per_minute:,.0f} games a minute"
        yield "Playing", f"{pace}, {left} left" if (left := _time_left(run)) else pace
    if run.error:
        yield "Error", run.error


def _gains(run: RunView) -> Iterator[tuple[str, str]]:
    """A tune's headline. A verification of its present values comes before the estimate."""
    match = run.verification
    if run.kind is RunKind.TUNE and match and match.has_elo and not match.stale and match.at_pairs == run.pairs_done:
        notes = ["for the lean values"] * match.lean + ["so far"] * (match.status == "playing")
        notes += ["disputed"] * bool(match.disputed)
        yield "Verified", ", ".join([f"{elo_text(match)} Elo{at_limit(match.limit)}", *notes])
    if gain := gain_text(run):
        yield "Gain", f"{gain} Elo{at_limit(run.limit)}, estimated from the tune's own games, at 95%"
    if run.check and run.check.pairs:
        elo = elo_text(run.check) + " Elo" * run.check.has_elo
        yield (
            "Check",
            f"{elo}{at_limit(run.limit)}, in {counted(run.check.pairs, 'pair')} against the start all through the tune",
        )


def _engine(engine: EngineSpec, label: CommitLabel) -> str:
    parts = [engine.name]
    if git := engine.git:
        commit = f"{label.ref} at {git.commit[:8]}" if label.ref else git.commit[:8]
        parts.append(f'{commit} "{label.subject}"' if label.subject else commit)
        parts += [f"network {git.network[:8]}"] if git.network else []
    parts += [f"bench {engine.bench:,}"] if engine.bench is not None else []
    return ", ".join(filter(None, [*parts, " ".join(format_options(engine.options))]))


def _verification(match: VerificationView) -> str:
    planned = f"{'at most ' * bool(match.sprt)}{match.pairs_planned:,}"
    state = {"playing": f"playing, {match.pairs:,} of {planned} pairs", "cancelled": "cancelled"}
    notes = [
        *[str(match.limit)] * bool(match.limit),
        state.get(match.status, counted(match.pairs, "pair")),
        *["stale"] * match.stale,
    ]
    values = f"the {'lean ' * match.lean}values after {counted(match.at_pairs, 'pair')}"
    return f"Verification {match.id}: {values} against the start ({'; '.join(notes)})\n{describe_match(match)}"
