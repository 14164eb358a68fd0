"""Advice about a test whose games are often lost by faults, and about a referee that fails."""

from collections.abc import Iterator

from thetatune.advice.tuning import MANY_FAULTS, MIN_FAULTS
from thetatune.games import FaultReason
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import Advice, AdviceKind


def advise_on_faults(match: MatchRecord) -> Iterator[Advice]:
    games = 2 * match.pairs
    many, on_time = max(MIN_FAULTS, MANY_FAULTS * games), match.faults_by_reason.get(FaultReason.TIME, 0)
    if on_time >= many:
        text = (
            f"{on_time:,} of {games:,} games were lost on time, and they count in the result. "
            "Play fewer games at once, raise the engines' move overhead, or use a longer time control."
        )
        yield Advice(kind=AdviceKind.TIME_LOSSES, text=text, urgent=True)
    if (broken := match.faults - on_time) >= many:
        text = (
            f"{broken:,} of {games:,} games were lost to a crash, a hang or an illegal move, and they count in the "
            "result. The run's faults have the commands that repeat them."
        )
        yield Advice(kind=AdviceKind.FAULTS, text=text, urgent=True)


def advise_on_referee_failures(latest: str) -> Advice:
    """`latest` is the last failure in the run's log."""
    text = (
        "The referee has failed in this run. A failure scores nothing, and its pair is played again. "
        f"The run's log has the details. {latest.splitlines()[0]}"
    )
    return Advice(kind=AdviceKind.REFEREE_FAILURES, text=text)
