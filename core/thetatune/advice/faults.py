"""Advice about a run whose games are often lost by faults, and about a referee that fails."""

from collections.abc import Iterator

from thetatune.games import FaultReason
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.run_state import RunKind
from thetatune.protocol.views import Advice, AdviceKind
from thetatune.stats.match import Tally

MANY_FAULTS = 0.01  # of the games
MIN_FAULTS = 5

# How the two sentences end, for each kind of run.
_AFTER_TIME_LOSSES = {
    RunKind.TUNE: ", so the tune also rewards moving fast. "
    "Play fewer games at once, raise the engine's move overhead, or use a longer time control.",
    RunKind.TEST: ", and they count in the result. "
    "Play fewer games at once, raise the engines' move overhead, or use a longer time control.",
}
_AFTER_OTHER_FAULTS = {
    RunKind.TUNE: ". Check that the engine can play with every value within the bounds.",
    RunKind.TEST: ", and they count in the result. The run's faults have the commands that repeat them.",
}


def advise_on_faults(played: Tally | MatchRecord, kind: RunKind) -> Iterator[Advice]:
    games = 2 * played.pairs
    many, on_time = max(MIN_FAULTS, MANY_FAULTS * games), played.faults_by_reason[FaultReason.TIME]
    if on_time >= many:
        text = f"{on_time:,} of {games:,} games were lost on time{_AFTER_TIME_LOSSES[kind]}"
        yield Advice(kind=AdviceKind.TIME_LOSSES, text=text, urgent=True)
    if (broken := played.faults - on_time) >= many:
        text = f"{broken:,} of {games:,} games were lost to a crash, a hang or an illegal move"
        yield Advice(kind=AdviceKind.FAULTS, text=text + _AFTER_OTHER_FAULTS[kind], urgent=True)


def advise_on_referee_failures(latest: str) -> Advice:
    """`latest` is the last failure in the run's log."""
    text = (
        "The referee has failed in this run. A failure scores nothing, and its pair is played again. "
        f"The run's log has the details. {latest.splitlines()[0]}"
    )
    return Advice(kind=AdviceKind.REFEREE_FAILURES, text=text)
