"""Runs, as the terminal shows them."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from thetatune.commit_message import diff_url
from thetatune.formatting import counted, file_size
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.library import RunNetwork, network_names
from thetatune.protocol.views import (
    Advice,
    AdviceAction,
    AdviceKind,
    CommitLabel,
    RunSummary,
    RunView,
)
from thetatune.spellings import format_options
from thetatune_cli.terminal.kinds import report_of
from thetatune_cli.terminal.kinds.base import Fact, KindReport, ReportOptions
from thetatune_cli.terminal.match_report import elo_text, faults_text, gain_text
from thetatune_cli.terminal.output import format_time, print_note, table
from thetatune_cli.terminal.parameter_table import Order

_NEXT_STEPS = {
    AdviceAction.VERIFY_LONGER: "run verify {} --longer --sprt 0,5",
    AdviceAction.TEST_LONGER: "run fork {} --longer",
}


def status_line(run: RunSummary) -> str:
    planned = report_of(run).planned_pairs(run)
    pairs = counted(run.pairs_done, "pair") if planned is None else f"{run.pairs_done:,} of {counted(planned, 'pair')}"
    status = [_status(run), *["archived"] * run.archived, pairs, *[f"SPRT {run.outcome}"] * bool(run.outcome)]
    return f'Run {run.id}, "{run.name}": {", ".join(status)}'


def _status(run: RunSummary) -> str:
    return f"{run.status}, needs approval" if run.awaits_approval else run.status


def describe_review(run: RunView) -> str:
    """What to read before approving the run. Empty unless it waits for that."""
    width = max((len(item.label) for item in run.review), default=0)
    return "\n".join(f"{item.label:<{width}}  {item.text}" for item in run.review)


def print_launch_warnings(run: RunView) -> None:
    for advice in run.advice:
        if advice.kind is AdviceKind.AWAITS_APPROVAL:
            print_note(advice.text)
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
    match, planned = run.verification, report_of(run).planned_pairs(run)
    elo = [elo_text(match)]
    if match and match.pairs:
        elo += [f"at {match.limit}"] * (match.limit != run.limit) + ["lean"] * match.lean + ["stale"] * match.stale
        elo += ["disputed"] * bool(match.disputed)
    return [
        run.id,
        run.kind,
        run.name,
        f"{run.status}, {'stuck' if run.stuck.urgent else 'waiting'}" if run.stuck else _status(run),
        run.outcome or (f"LLR {match.sprt.llr:z.2f}" if match and match.sprt else ""),
        f"{run.pairs_done:,}" if planned is None else f"{run.pairs_done:,}/{planned:,}",
        run.workers,
        _time_left(run),
        run.limit or "referee",
        ", ".join(elo),
        gain_text(run),
    ]


def describe_run(run: RunView, every_parameter: bool = False, order: Order = Order.SHARE, link: str = "") -> str:
    """`link` is the run's page, for the block that goes into a commit message."""
    report = report_of(run)
    sections = [
        "\n".join([status_line(run), *(f"{label:<11}  {text}" for label, text in _facts(run, report))]),
        f"To read before approving:\n{describe_review(run)}" if run.review else "",
        *report.sections(run, ReportOptions(every_parameter, order, link)),
        "\n".join(_advice(advice, run.id) for advice in run.advice),
    ]
    return "\n\n".join(section for section in sections if section)


def _advice(advice: Advice, run_id: int) -> str:
    step = _NEXT_STEPS.get(advice.action) if advice.action else None
    return f"Advice: {advice.text}" + (f" `{step.format(run_id)}` does that." if step else "")


def _time_left(run: RunSummary) -> str:
    return "" if run.seconds_left is None else str(timedelta(seconds=round(min(run.seconds_left, 1e10))))


def _facts(run: RunView, report: KindReport) -> Iterator[Fact]:
    if run.outcome:
        yield "Outcome", f"{run.outcome}. {run.outcome_reason}"
    yield from report.headline(run)
    for side, engine in run.settings.engines.items():
        described = _engine(engine, run.commits.get(side, CommitLabel()), run.networks.get(side, []))
        yield "Referee" if engine.referee else side.capitalize(), described
    if url := diff_url(run):
        yield "Diff", url
    game = ["Chess960"] * run.settings.chess960 + [run.settings.variant] * (run.settings.variant != "chess")
    game += [run.settings.protocol.upper()] if run.settings.protocol else []
    if run.limit:
        yield "Limit", ", ".join([str(run.limit), *game])
    if run.base_tc:
        yield "Time odds", f"the base plays at {run.base_tc}"
    uses = {
        "the engines probe up to": run.settings.tablebases,
        "adjudication from": run.settings.tablebase_adjudication,
    }
    if any(uses.values()):
        yield "Tablebases", ", ".join(f"{use} {pieces} pieces" for use, pieces in uses.items() if pieces)
    if run.settings.requirements:
        yield "Requires", run.settings.requirements
    if kept := run.kept_games:
        download = f"{file_size(kept.bytes)} compressed: `thetatune run games {run.id} -o FILE`"
        yield "Kept games", download if kept.bytes else "none"
    if run.book_name:
        yield "Book", run.book_name
    yield from report.details(run)
    yield "Launched", f"{format_time(run.created_at)} by {run.owner}"
    if run.approved_by not in (None, run.owner) and not run.awaits_approval:
        yield "Approved", f"by {run.approved_by}"
    if run.forked_from is not None:
        yield "Stage after" if run.previous_run else "Fork of", f"run {run.forked_from}"
    if run.next_run is not None:
        yield "Next stage", f"run {run.next_run}"
    else:
        yield from (("Then", str(stage)) for stage in run.then)
    if faults := faults_text([run.results, *run.verifications, *filter(None, [run.check])]):
        yield "Faults", faults
    for seen in run.engines:
        if sum(other.side == seen.side for other in run.engines) > 1:
            label = "Base binary" if seen.side == "base" else "Binary"
            yield label, f"{seen.name} ({seen.sha256[:12]}) from pair {seen.first_pair:,}"
    if run.stuck and run.status.playing:
        yield "Stuck" if run.stuck.urgent else "Waiting", "nobody is playing it: see the advice below"
    elif run.status.playing:
        pace = f"{counted(run.workers, 'worker')}, {run.games_per_minute:,.0f} games a minute"
        yield "Playing", f"{pace}, {left} left" if (left := _time_left(run)) else pace
    if run.error:
        yield "Error", run.error


def _engine(engine: EngineSpec, label: CommitLabel, networks: Sequence[RunNetwork]) -> str:
    parts = [engine.name]
    if git := engine.git:
        commit = f"{label.ref} at {git.commit[:8]}" if label.ref else git.commit[:8]
        parts.append(f'{commit} "{label.subject}"' if label.subject else commit)
        if git.network:  # an older server knows no name for it
            names = network_names(networks) if networks else git.network[:8]
            parts.append(f"network {names}" + " (the default)" * any(network.by_default for network in networks))
    parts += [f"bench {engine.bench:,}"] if engine.bench is not None else []
    return ", ".join(filter(None, [*parts, " ".join(format_options(engine.options))]))
