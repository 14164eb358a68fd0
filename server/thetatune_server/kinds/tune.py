"""A tune: pairs of its own that move θ, a check beside them if it has a `check_share`, and verifications."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from thetatune.advice.matches import advise_on_verification
from thetatune.advice.tuning import (
    advise_on_disputed_check,
    advise_on_gain,
    advise_on_small_gain,
    advise_on_tuning,
    advise_on_unseen,
)
from thetatune.arrays import Vector
from thetatune.formats.exports import EXPORT_FORMATS, Export, export, history_csv
from thetatune.gain.checks import check_pairs
from thetatune.gain.estimate import GainEstimate
from thetatune.outcomes import Conclusion, Judgement, of_final_values, outcome_of_tune, shown_by
from thetatune.parameters import Parameter
from thetatune.protocol.launch import Fork, TuneSettings, VerificationRequest
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import Advice, ParameterView, Replay, RunSummary, VerificationView
from thetatune_server.errors import Invalid
from thetatune_server.kinds import tune_launch
from thetatune_server.kinds.base import Draft
from thetatune_server.kinds.check import Check
from thetatune_server.kinds.match import Match
from thetatune_server.kinds.tune_matches import TuneVerification
from thetatune_server.kinds.tuning import Tuning
from thetatune_server.kinds.verified import VerifiedKind
from thetatune_server.runs import gain, history, ledger, matches
from thetatune_server.runs.config import initial_optimiser, new_optimiser, optimiser_of, space_of
from thetatune_server.runs.matches import MatchRow
from thetatune_server.runs.parameter_state import ParameterState, parameter_state


class Tune(VerifiedKind[TuneSettings]):
    EXPORTS = {**EXPORT_FORMATS, "csv": "The history of every value, for a spreadsheet"}

    @property
    def main(self) -> Tuning:
        return Tuning(self.db, self.run, self.config, self.verify_if_due, lambda: self._rebuild)

    def match(self, row: MatchRow) -> Match:
        if row.is_check:
            return Check(self.db, self.run, self.config, row, lambda: self._rebuild)
        return TuneVerification(self.db, self.run, self.config, row)

    @cached_property
    def _rebuild(self) -> history.Rebuild:
        """One for all of a purge's recounts."""
        return history.Rebuild(self.db, self.run)

    @property
    def disputed_check(self) -> str | None:
        """How the workers that played its check games disagree, if they do."""
        return check.progress.disputed if self.settings.check_share and (check := self.check) else None

    @property
    def parameters(self) -> Sequence[Parameter]:
        return space_of(self.db, self.run).parameters

    @cached_property
    def parameter_state(self) -> ParameterState:
        return parameter_state(self.db, self.run)

    def begin(self, draft: Draft) -> str:
        assert draft.space
        db, run, optimiser = self.db, self.run, new_optimiser(self.settings, draft.space)
        run.pairs, run.state = self.settings.pairs, optimiser.dump()
        history.add_sample(db, run.id, optimiser, 0, run.created_at)
        if share := self.settings.check_share:
            request = VerificationRequest(pairs=check_pairs(run.pairs, share))
            matches.insert(db, run, request, first_opening=self.config.book.positions // 2, is_check=True)
        return f"{run.pairs:,} pairs"

    def draft_fork(self, fork: Fork, settings: TuneSettings) -> Draft:
        """A tune's fork starts from its present values."""
        self.refuse_in_fork(fork, "base")
        return tune_launch.draft_fork(self.run.id, fork, settings, self.parameters, self.values(fork.lean))

    def extend(self, pairs: int) -> None:
        """The gains go on decaying by the launch's schedule, so they don't jump and the ledger replays."""
        super().extend(pairs)
        if check := self.check:
            check.progress.pairs = check_pairs(pairs, self.settings.check_share)
            check.count_again()

    def values_to_play(self, request: VerificationRequest) -> Vector:
        return space_of(self.db, self.run).round(self.values(request.lean))

    def describe_sides(self, request: VerificationRequest) -> str:
        return f"the {'lean ' * request.lean}values after {self.run.pairs_done:,} pairs against the start"

    @property
    def final_request(self) -> VerificationRequest | None:
        settings = self.settings
        return VerificationRequest(pairs=settings.verify, sprt=settings.sprt) if settings.verify else None

    def outcome(self, listed: Sequence[VerificationView], flagged: bool) -> Judgement:
        run = self.run
        return outcome_of_tune(RunStatus(run.status), run.pairs_done, self.settings.sprt is not None, listed, flagged)

    def advice(self, summary: RunSummary, listed: Sequence[VerificationView]) -> tuple[Advice, list[Advice]]:
        run, state, algorithm = self.run, self.parameter_state, summary.algorithm
        space, dispute = state.optimiser.space, self.disputed_check
        gain = None if dispute else GainEstimate.load(run.gain_state)
        advice = advise_on_tuning(
            space, state.snapshot, state.assessment, state.width, run.tally, run.pairs, algorithm, gain
        )
        if dispute:
            advice.append(advise_on_disputed_check(dispute))
        elif not any(
            shown_by(match) is not Conclusion.INCONCLUSIVE for match in of_final_values(listed, run.pairs_done)
        ):
            advice += advise_on_small_gain(gain, state.finds_gain, run.tally, run.pairs, run.plays_own_pairs)
        if gain:
            advice += advise_on_gain(gain, algorithm, summary.limit, run.pairs, run.plays_own_pairs)
        return advise_on_verification(summary, listed), [*advice, *advise_on_unseen(space, state.unseen, summary.limit)]

    def summary_fields(self) -> dict[str, Any]:
        shown = None if self.disputed_check else gain.gain_view(self.run.gain_state)
        return {"algorithm": self.settings.algorithm, "gain": shown}

    def parameter_views(self) -> Iterable[ParameterView]:
        return self.parameter_state.parameters(range(self.config.parameter_count))

    def export(self, export_format: str | None, lean: bool) -> Export:
        export_format = self.export_format(export_format)
        if export_format != "csv":
            return export(export_format, self.parameters, self.values(lean).tolist())
        if lean:
            raise Invalid("the history has no lean form. Choose another format.", field="lean")
        samples, names = history.samples(self.db, self.run), space_of(self.db, self.run).names
        return Export(history_csv(names, samples.pairs, samples.theta), [], ".csv", export_format)

    def replay(self) -> Replay:
        db, run = self.db, self.run
        initial = initial_optimiser(db, run)
        optimiser, seen, total = initial.restored(initial.dump()), np.zeros(run.next_k, dtype=np.bool_), 0
        for entry, memo in ledger.counted(db, run):
            results = entry.unpack()
            optimiser.tell(results.ks, results.match, memo)
            seen[results.ks] = True
            total += len(results)
        space, distinct = optimiser.space, int(seen.sum())
        same = np.abs(optimiser.theta - optimiser_of(db, run).theta) <= 1e-9 * (space.high - space.low)
        agrees = bool(same.all()) and total == distinct == run.pairs_done
        return Replay(results=total, distinct_pairs=distinct, values=optimiser.theta.tolist(), agrees=agrees)

    def values(self, lean: bool) -> Vector:
        return gain.lean_values(self.db, self.run) if lean else optimiser_of(self.db, self.run).theta
