"""What a screen shows: each change's figures, the winners, and the run's outcome."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from thetatune.arrays import Mask
from thetatune.formats.quoting import list_names, quoted
from thetatune.formatting import counted
from thetatune.outcomes import Conclusion, Judgement, of_final_values, shown_by
from thetatune.protocol.game_settings import at_limit
from thetatune.protocol.run_state import Outcome, RunStatus
from thetatune.protocol.screens import ChangeView, ScreenSummary
from thetatune.protocol.views import VerificationView
from thetatune.screens.screening import Screening, Status
from thetatune.stats.match import FEWEST_PAIRS, estimate_elo
from thetatune.stats.sprt import Sprt

_ABOVE_ZERO_BY_CHANCE = 0.025  # a 95% interval of a change that does nothing

_llr = lru_cache(4096)(Sprt.llr)  # everyone who watches a screen asks for the same ones


def winners(screening: Screening) -> Mask:
    """Those that passed. Without an SPRT, those whose interval lies above 0, and of rivals only the best."""
    if screening.sprt:
        return screening.have(Status.PASSED)
    counts, chosen = screening.pentanomials, np.zeros(len(screening.changes), np.bool_)
    eligible = np.flatnonzero(screening.have(Status.UNDECIDED) & (counts.sum(axis=1) >= FEWEST_PAIRS)).tolist()
    estimates = {change: estimate_elo(counts[change].tolist()) for change in eligible}
    for change in sorted(estimates, key=lambda change: -estimates[change].elo):
        chosen[change] = estimates[change].low > 0 and not (chosen & screening.changes.rivals[change]).any()
    return chosen


def summarise(screening: Screening, ended_early: str | None) -> ScreenSummary:
    sprt, rows = screening.sprt, screening.rows
    chances = len(rows) + int(rows["starts"].sum())  # a fresh start is another chance
    return ScreenSummary(
        changes=len(rows),
        has_sprt=sprt is not None,
        winners=screening.changes.named(winners(screening)),
        failed=int((rows["status"] > Status.PASSED).sum()),
        false_passes=round(chances * (sprt.alpha if sprt else _ABOVE_ZERO_BY_CHANCE), 9),
        repeats=screening.repeats,
        ended_early=ended_early,
    )


def change_views(screening: Screening, has_ended: bool) -> list[ChangeView]:
    views, sprt, won = [], screening.sprt, winners(screening)
    for place, (change, counts) in enumerate(
        zip(screening.changes.changes, screening.pentanomials.tolist(), strict=True)
    ):
        row, estimate, judgement = (
            screening.rows[place],
            estimate_elo(counts),
            judge_change(screening, place, has_ended),
        )
        is_final = row["status"] in (Status.PASSED, Status.FAILED, Status.DISPLACED)
        views.append(
            ChangeView(
                **dict(change),
                outcome=judgement.outcome,
                reason=judgement.reason,
                winner=bool(won[place]),
                dropped=bool(row["status"] == Status.DROPPED),
                displaced_by=screening.changes.names[row["displaced_by"]]
                if row["status"] == Status.DISPLACED
                else None,
                pairs=sum(counts),
                pentanomial=counts,
                elo=estimate.elo,
                elo_low=estimate.low,
                elo_high=estimate.high,
                llr=sprt and (float(row["llr"]) if is_final else _llr(sprt, tuple(counts))),
                against=screening.changes.named(screening.against(place)),
            )
        )
    return views


def judge_change(screening: Screening, change: int, has_ended: bool) -> Judgement:
    row, rivals = screening.rows[change], screening.changes.named(screening.against(change))
    against = f" against {list_names(rivals)}" if rivals else ""
    match row["status"]:
        case Status.PASSED:
            return Judgement(Outcome.PASSED, f"The SPRT accepted H1{against}.")
        case Status.FAILED:
            return Judgement(Outcome.FAILED, f"The SPRT accepted H0{against}.")
        case Status.DISPLACED:
            rival = quoted(screening.changes.names[row["displaced_by"]])
            return Judgement(Outcome.FAILED, f"It passed, but was displaced by its rival {rival}, which then beat it.")
        case Status.DROPPED:
            faults = f"{row['faults_on']:,} of {counted(int(row['faults_on'] + row['faults_off']), 'pair')}"
            kinds = "a crash, a hang, an illegal move or a loss on time"
            return Judgement(Outcome.FAILED, f"It was dropped: the side at fault had it on in {faults} with {kinds}.")
    if has_ended and screening.sprt:
        return Judgement(Outcome.UNDECIDED, f"The screen ended before the SPRT had decided{against}.")
    return Judgement()


def outcome_of_screen(
    status: RunStatus, screen: ScreenSummary, pairs_done: int, matches: Sequence[VerificationView], flagged: bool
) -> Judgement:
    """`flagged` is whether a flagged worker's results still count in the run."""
    if not (status.ended and screen.has_sprt):
        return Judgement()
    if status is RunStatus.FAILED:
        return Judgement(Outcome.UNDECIDED, "An error has interrupted the run.")
    if screen.failed == screen.changes:
        return Judgement(Outcome.FAILED, "Every change failed.")
    if not screen.winners:
        left = f"{screen.changes - screen.failed} of {screen.changes} were still undecided at the end"
        return Judgement(Outcome.UNDECIDED, f"No change passed, and {left}. {screen.ended_early or ''}".strip())
    passed = f"{len(screen.winners)} of {counted(screen.changes, 'change')} passed"
    if flagged:
        return Judgement(
            Outcome.UNDECIDED, f"{passed}, but a flagged worker's results still count. Purge or readmit it."
        )
    if doubt := doubt_from(of_final_values(matches, pairs_done)):
        return Judgement(Outcome.UNDECIDED, f"{passed}, but {doubt}.")
    return Judgement(Outcome.PASSED, f"{passed}: {list_names(screen.winners)}.")


def doubt_from(final: Sequence[VerificationView]) -> str | None:
    """How the verifications of the final winners speak against them, if any does."""
    for match in reversed(final):
        if match.disputed:
            return "the verification is disputed, because its workers disagree"
        if shown_by_verification(match) is Conclusion.LOSS:
            lost = "failed an SPRT against" if match.sprt else "lost to"
            return f"the winners together {lost} all off{at_limit(match.limit)}"
    return None


def shown_by_verification(match: VerificationView) -> Conclusion:
    if not match.sprt or match.disputed:
        return shown_by(match)
    return {"H1": Conclusion.GAIN, "H0": Conclusion.LOSS}.get(match.sprt.decision or "", Conclusion.INCONCLUSIVE)
