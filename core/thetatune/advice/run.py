"""Advice for a run of any kind: its status, launch, workers, audit and faults. `advise_on_run` puts it all together."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from thetatune.games import FaultReason
from thetatune.outcomes import current_verification
from thetatune.protocol.game_settings import EngineSpec, Limit
from thetatune.protocol.launch import RunSettings
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, RunSummary, VerificationView
from thetatune.stats.match import Tally

_GO_AHEAD = (AdviceKind.KEEP_TUNED, AdviceKind.TEST_PASSED)
_UNTIL_PURGED = Advice(
    kind=AdviceKind.INCONCLUSIVE,
    text="The match shows a gain, but a flagged worker's results still count. Don't rely on it until you have purged "
    "or readmitted that worker.",
)
_PAIRS_OF_A_LONG_SPRT = 30_000  # its maximum is far beyond what it is likely to play
_LONGEST_REASON = 500  # characters; the run's list of workers has all of it
MANY_FAULTS = 0.01  # of the games
MIN_FAULTS = 5


def advise_on_run(run: RunSummary, on_result: Advice, others: Sequence[Advice]) -> list[Advice]:
    """The one list that every surface shows, urgent items first. `on_result` is given only once the run has ended."""
    advice = [*_on_status(run, on_result), *others]
    if any(item.kind is AdviceKind.WORKER_FLAGGED for item in advice):
        advice = [_UNTIL_PURGED if item.kind in _GO_AHEAD else item for item in advice]
    return sorted((_with_possible_action(item, run.status) for item in advice), key=lambda item: not item.urgent)


def _with_possible_action(item: Advice, status: RunStatus) -> Advice:
    """A stopped run can't be extended, but a fork of it goes on from its values."""
    if item.action is AdviceAction.EXTEND and status is RunStatus.STOPPED:
        return item.model_copy(update={"action": AdviceAction.FORK})
    return item


def _on_status(run: RunSummary, on_result: Advice) -> Iterator[Advice]:
    if run.status is RunStatus.FAILED:
        text = "Fix the cause of the run's error. Then resume the run, or fork it."
        yield Advice(kind=AdviceKind.FAILED, text=text, urgent=True, action=AdviceAction.RESUME)
    elif run.awaits_approval:
        text = f"The run waits for a maintainer or an admin to approve it, on its page or with `run approve {run.id}`."
        yield Advice(kind=AdviceKind.AWAITS_APPROVAL, text=text)
    elif run.status is RunStatus.PAUSED:
        text = "The run is paused. No pairs are handed out until it is resumed."
        yield Advice(kind=AdviceKind.PAUSED, text=text, action=AdviceAction.RESUME)
    elif run.status is RunStatus.VERIFYING and not run.stuck:
        text = "Wait for the verification: the run's result is playing against the values that it started from."
        yield Advice(kind=AdviceKind.VERIFYING, text=text)
    elif run.status.ended and not run.pairs_done:
        yield Advice(kind=AdviceKind.NO_RESULTS, text="The run ended before any result.")
    elif run.status.ended:
        yield on_result


def advise_on_launch(
    run: RunSummary,
    settings: RunSettings,
    openings: int,
    warnings: Sequence[str],
    verifications: Sequence[VerificationView],
) -> Iterator[Advice]:
    """It is given until the run ends. `warnings` are those that reading its parameter file and its book gave."""
    if run.status.ended:
        return
    for warning in filter(None, (*warnings, stability_warning(settings.A, settings.pairs))):
        yield Advice(kind=AdviceKind.LAUNCH_WARNING, text=warning)
    matches = [(v.limit, v.pairs_planned, bool(v.sprt)) for v in verifications if v.status == "playing"]
    if run.pairs_done < run.pairs:
        matches.append((settings.limit, settings.verify, bool(settings.sprt)))
    if text := next(filter(None, (repeats_warning(*match, openings) for match in matches)), None):
        yield Advice(kind=AdviceKind.REPEATS, text=text)


def stability_warning(stability: float | None, pairs: int) -> str | None:
    if stability is None or not 0 < stability < 1:
        return None
    return (
        f"A is {stability:g} pairs, so the first steps are very long. fishtest and OpenBench take A as a ratio of the "
        f"pairs: if you meant that, give A = {stability * pairs:,.0f}, or --a-ratio {stability:g}."
    )


def repeats_warning(limit: Limit | None, pairs: int, is_sprt: bool, openings: int) -> str | None:
    """For a match of at most this many pairs. A referee's run has no limit, and its seeds keep pairs apart."""
    if limit is None or limit.is_timed or (min(pairs, _PAIRS_OF_A_LONG_SPRT) if is_sprt else pairs) <= openings:
        return None
    return (
        f"The book has {openings:,} opening{'s' * (openings != 1)}, and the match may play more pairs than that. At "
        f"{limit} a deterministic engine repeats its games, and a repeated pair counts only once in the result. "
        "Use a larger book, or a limit with a clock."
    )


@dataclass(frozen=True)
class Departure:
    """The latest worker to report that it can't play a run."""

    worker: str
    reason: str
    count: int  # of all the workers that have left

    def __str__(self) -> str:
        others = f" and {self.count - 1:,} more" if self.count > 1 else ""
        reason = " ".join(self.reason.split())
        if len(reason) > _LONGEST_REASON:  # our explanation comes first, and a log's error last
            reason = f"{reason[: _LONGEST_REASON // 2]} … {reason[-_LONGEST_REASON // 2 :]}"
        return f"The worker {self.worker}{others} left it: {reason}"


@dataclass(frozen=True)
class Obstacle:
    """Why one of the workers that are here can't play a run."""

    reason: str  # it follows the words "The run"
    needs_upgrade: bool


def advise_on_departure(departure: Departure) -> Advice:
    """For a run that others are still playing."""
    text = f"Not every worker can play this run. {departure}"
    return Advice(kind=AdviceKind.WORKER_LEFT, text=text, action=AdviceAction.SEE_WORKERS)


def advise_on_unplayed_run(
    engines: Iterable[EngineSpec], departure: Departure | None, obstacle: Obstacle | None, able_worker_seen: bool
) -> Advice:
    """It is urgent when workers have come and none of them can play the run, since waiting won't help then."""
    if departure:
        text = f"Nobody is playing this run. {departure}"
        return Advice(
            kind=AdviceKind.WORKER_LEFT, text=text, urgent=not able_worker_seen, action=AdviceAction.SEE_WORKERS
        )
    if obstacle:
        kind = AdviceKind.NEWER_WORKER if obstacle.needs_upgrade else AdviceKind.NO_WORKERS
        text = f"No worker here can play this run. It {obstacle.reason}"
        return Advice(kind=kind, text=text, urgent=True, action=AdviceAction.START_WORKER)
    needs = " and ".join(dict.fromkeys(map(_needed_for, engines)))
    text = f"Nobody is playing this run. It needs a worker that {needs}."
    return Advice(kind=AdviceKind.NO_WORKERS, text=text, action=AdviceAction.START_WORKER)


def _needed_for(engine: EngineSpec) -> str:
    if engine.git:
        return f"may build {engine.git.url}"
    return "allows downloads" if engine.binaries else f"has {'the referee ' * engine.referee}{engine.name}"


@dataclass(frozen=True)
class Flagged:
    """The flagged workers whose results still count."""

    count: int
    worker: str  # the one of them with the most pairs
    reason: str


def advise_on_audit(flagged: Flagged | None, verifications: Sequence[VerificationView]) -> Iterator[Advice]:
    if flagged:
        more = f" In all, {flagged.count:,} were flagged." if flagged.count > 1 else ""
        text = f"A worker was flagged, because its results stand out from the rest.{more} Purge them, or readmit it."
        text += f" About {flagged.worker}: {flagged.reason}"
        yield Advice(kind=AdviceKind.WORKER_FLAGGED, text=text, urgent=True, action=AdviceAction.SEE_WORKERS)
    if (match := current_verification(verifications)) is None or match.stale:
        return
    if match.disputed:
        text = (
            f"The result is disputed: {match.disputed} Let more accounts play it, or purge the one that you distrust."
        )
        yield Advice(kind=AdviceKind.DISPUTED, text=text, urgent=True, action=AdviceAction.SEE_WORKERS)
    if match.main_account:
        text = (
            f"Most of the match was played by one volunteer's account, {match.main_account}. "
            "The result is only as trustworthy as that account."
        )
        yield Advice(kind=AdviceKind.ONE_ACCOUNT, text=text, action=AdviceAction.SEE_WORKERS)


def advise_on_faults(played: Tally | MatchRecord, after_time_losses: str, after_others: str) -> Iterator[Advice]:
    """The two texts end the sentences, with what such faults mean in this kind of run."""
    games = 2 * played.pairs
    many, on_time = max(MIN_FAULTS, MANY_FAULTS * games), played.faults_by_reason[FaultReason.TIME]
    if on_time >= many:
        text = f"{on_time:,} of {games:,} games were lost on time{after_time_losses}"
        yield Advice(kind=AdviceKind.TIME_LOSSES, text=text, urgent=True)
    if (broken := played.faults - on_time) >= many:
        text = f"{broken:,} of {games:,} games were lost to a crash, a hang or an illegal move"
        yield Advice(kind=AdviceKind.FAULTS, text=text + after_others, urgent=True)


def advise_on_referee_failures(latest: str) -> Advice:
    """`latest` is the last failure in the run's log."""
    text = (
        "The referee has failed in this run. A failure scores nothing, and its pair is played again. "
        f"The run's log has the details. {latest.splitlines()[0]}"
    )
    return Advice(kind=AdviceKind.REFEREE_FAILURES, text=text)
