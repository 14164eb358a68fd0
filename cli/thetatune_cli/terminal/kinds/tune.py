"""A tune in the terminal."""

from collections.abc import Iterator

from thetatune.errors import ThetatuneError
from thetatune.formatting import counted
from thetatune.protocol.game_settings import at_limit
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import RunSummary, RunView, VerificationView
from thetatune.source_editing import NewValue
from thetatune_cli.terminal.kinds.base import Fact, KindReport, ReportOptions, Stage, match_stage
from thetatune_cli.terminal.match_report import describe_match, elo_text, gain_text
from thetatune_cli.terminal.parameter_table import parameter_table


class TuneReport(KindReport):
    def headline(self, run: RunView) -> Iterator[Fact]:
        """A verification of its present values comes before the estimate."""
        match = run.verification
        if match and match.has_elo and not match.stale and match.at_pairs == run.pairs_done:
            notes = ["for the lean values"] * match.lean + ["so far"] * (match.status == "playing")
            notes += ["disputed"] * bool(match.disputed)
            yield "Verified", ", ".join([f"{elo_text(match)} Elo{at_limit(match.limit)}", *notes])
        if gain := gain_text(run):
            yield "Gain", f"{gain} Elo{at_limit(run.limit)}, estimated, at 95%"
        if run.check and run.check.pairs:
            elo = elo_text(run.check) + " Elo" * run.check.has_elo
            pairs = counted(run.check.pairs, "pair")
            yield "Check", f"{elo}{at_limit(run.limit)}, in {pairs} against the start during the tune"

    def details(self, run: RunView) -> Iterator[Fact]:
        yield "Algorithm", f"{run.algorithm}, seed {run.settings.seed}"
        yield "Games", f"θ+ won {run.results.wins:,}, drew {run.results.draws:,} and lost {run.results.losses:,}"

    def sections(self, run: RunView, options: ReportOptions) -> Iterator[str]:
        yield parameter_table(run.params, options.order, options.every_parameter)
        yield from map(_verification, run.verifications)

    def new_values(self, run: RunView, lean: bool) -> list[NewValue]:
        values = lean_values(run) if lean else [p.value for p in run.params]
        return [NewValue.tuned(p.parameter, value) for p, value in zip(run.params, values, strict=True)]

    def stages(self, run: RunSummary) -> list[Stage]:
        notes = [f"estimated gain {gain} Elo{at_limit(run.limit)}"] if (gain := gain_text(run)) else []
        tuning = Stage("Tuning", run.pairs_done, run.pairs, notes)
        is_past_tuning = run.status in (RunStatus.VERIFYING, RunStatus.STOPPED) or run.pairs_done == run.pairs
        return [tuning, match_stage("Verifying", run.verification)] if run.verification and is_past_tuning else [tuning]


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


def lean_values(run: RunView) -> list[float]:
    values = [p.lean_value for p in run.params if p.lean_value is not None]
    if len(values) < len(run.params):
        raise ThetatuneError(f"Run {run.id} has no estimate of its gain to choose lean values by. Leave out --lean.")
    return values
