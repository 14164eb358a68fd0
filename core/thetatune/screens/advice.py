"""What a user should know about a screen, and do next."""

import math
from collections.abc import Iterator, Sequence

from thetatune.advice.run import MIN_FAULTS, advise_on_faults
from thetatune.formats.quoting import list_names, quoted
from thetatune.formatting import counted, elo, rate, sentence
from thetatune.outcomes import Conclusion, of_final_values
from thetatune.protocol.game_settings import at_limit
from thetatune.protocol.run_state import Outcome
from thetatune.protocol.screens import ChangeView, ScreenSummary
from thetatune.protocol.views import Advice, AdviceAction, AdviceKind, RunSummary, VerificationView
from thetatune.screens.results import doubt_from, shown_by_verification
from thetatune.screens.screening import Screening, Status
from thetatune.stats.match import Tally

LARGE_CHANGES = 50  # in Elo: the root of the sum of their squares, which is how far apart a pair's sides usually are
_MANY_REPEATS = 0.1
_DROPPED_SHOWN = 5


def advise_on_result(run: RunSummary, screen: ScreenSummary, verifications: Sequence[VerificationView]) -> Advice:
    """For a screen that has ended."""
    if screen.failed == screen.changes:
        return Advice(
            kind=AdviceKind.TEST_FAILED, text=f"Every change failed{at_limit(run.limit)}. Leave them all off."
        )
    if not screen.winners:
        text = f"No change has shown a gain. {screen.ended_early or 'More pairs would show smaller ones.'}"
        return Advice(
            kind=AdviceKind.INCONCLUSIVE, text=text, action=None if screen.ended_early else AdviceAction.EXTEND
        )
    final, names = of_final_values(verifications, run.pairs_done), list_names(screen.winners)
    if doubt := doubt_from(final):
        return Advice(kind=AdviceKind.KEEP_START, text=f"{sentence(doubt)}. Test each of them alone: {names}.")
    if final and shown_by_verification(match := final[-1]) is Conclusion.GAIN:
        assert run.limit  # a screen has no referee
        text = f"The winners together beat all off{at_limit(match.limit)}. Keep {names}."
        if match.limit and match.limit.is_longer_than(run.limit):
            return Advice(kind=AdviceKind.KEEP_TUNED, text=text, action=AdviceAction.EXPORT)
        text += f" A gain can vanish at a longer limit, so verify at {run.limit.longer()} first."
        return Advice(kind=AdviceKind.KEEP_TUNED, text=text, action=AdviceAction.VERIFY_LONGER)
    step = "Their verification was too short to tell, so play a longer one" if final else "Verify them together"
    text = f"The winners are {names}. {step}: two changes may give the same gain, and a win may be luck."
    kind = AdviceKind.KEEP_TUNED if run.outcome is Outcome.PASSED else AdviceKind.UNVERIFIED
    return Advice(kind=kind, text=text, action=AdviceAction.VERIFY)


def advise_on_changes(run: RunSummary, screen: ScreenSummary, changes: Sequence[ChangeView]) -> Iterator[Advice]:
    dropped = [change for change in changes if change.dropped]
    for change in dropped[:_DROPPED_SHOWN]:
        text = f"{quoted(change.name)} causes faults. {change.reason} Those pairs don't count for the other changes."
        yield Advice(kind=AdviceKind.CHANGE_DROPPED, text=text)
    if screen.repeats > _MANY_REPEATS * run.pairs_done and not screen.ended_early:
        text = f"{screen.repeats:,} of {run.pairs_done:,} pairs repeated earlier ones, and are no evidence."
        yield Advice(kind=AdviceKind.REPEATS, text=f"{text} Use a larger book, or a limit with a clock.")
    if screen.changes == 1:
        return
    yield Advice(kind=AdviceKind.FALSE_PASSES, text=describe_luck(screen))
    sizes = {c.name: max(c.elo_low, -c.elo_high, 0) for c in changes if c.has_elo and not c.dropped}
    if math.hypot(*sizes.values()) > LARGE_CHANGES:
        largest = max(changes, key=lambda change: sizes.get(change.name, 0))
        text = (
            f"The changes are large, such as {quoted(largest.name)} at {elo(largest.elo)} Elo. Each figure is a "
            "change's effect with the others half on, and its effect alone may differ. Test one alone before you rely "
            "on its size."
        )
        yield Advice(kind=AdviceKind.LARGE_CHANGES, text=text)
    else:
        text = "Each figure is a change's effect with the others half on"
        yield Advice(kind=AdviceKind.HALF_ON, text=text + ", or on once they have passed" * screen.has_sprt + ".")


def describe_luck(screen: ScreenSummary) -> str:
    worthless, wins = ("better than elo0", "passes") if screen.has_sprt else ("a gain", "winners")
    return (
        f"{counted(screen.changes, 'change')} have several chances of a lucky win. If none of them were {worthless}, "
        f"expect up to {rate(screen.false_passes)} false {wins} on average."
    )


def advise_on_unexplained_faults(screening: Screening, played: Tally) -> Iterator[Advice]:
    if screening.rows["faulted"][~screening.have(Status.DROPPED)].sum(axis=1).max(initial=0) < MIN_FAULTS:
        return iter(())
    counting = ". They count as losses unless a change is found to cause them."
    return advise_on_faults(
        played,
        f"{counting} Play fewer games at once, raise the engine's move overhead, or use a longer time control.",
        f"{counting} The run's faults have the commands that repeat them.",
    )
