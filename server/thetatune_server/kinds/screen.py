"""A screen: pairs of its own that test many changes at once, and verifications of the winners."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from thetatune.arrays import Vector
from thetatune.formats.exports import Export
from thetatune.formats.quoting import quoted
from thetatune.optimisers.pairs_in_flight import FEWEST_OUT, PairsOutLimit
from thetatune.outcomes import Judgement
from thetatune.parameters import Parameter, ParameterType, Space, name_key
from thetatune.protocol.fields import MAX_PAIRS
from thetatune.protocol.game_settings import OptionValue
from thetatune.protocol.launch import Fork, ScreenLaunch, ScreenSettings, VerificationRequest
from thetatune.protocol.leases import ParameterRange
from thetatune.protocol.run_state import RunKind, RunStatus
from thetatune.protocol.screens import Change, ChangeView, ScreenSummary
from thetatune.protocol.validation_errors import FieldError
from thetatune.protocol.views import Advice, Replay, RunSummary, VerificationView
from thetatune.screens import advice, results
from thetatune.screens.change_file import read_changes
from thetatune.screens.changes import ChangeSet, change_problems
from thetatune.screens.exports import EXPORT_FORMATS, export_winners
from thetatune.screens.screening import Screening
from thetatune.stats.audit_tune import PartyId
from thetatune.stats.sprt_overshoot import sprt_pairs_out
from thetatune_server.access.callers import Caller
from thetatune_server.errors import Conflict, Invalid
from thetatune_server.kinds.base import Draft
from thetatune_server.kinds.match import Match, Verification
from thetatune_server.kinds.screen_pairs import ScreenPairs, can_learn_more, ended_early
from thetatune_server.kinds.verified import VerifiedKind
from thetatune_server.runs import ledger, screen_state
from thetatune_server.runs.matches import SPRT_PAIRS, MatchRow
from thetatune_server.runs.screen_state import screening_of


def draft_screen(launch: ScreenLaunch) -> Draft:
    changes, warnings = launch.changes, []
    if isinstance(changes, str):
        read = read_changes(changes)
        changes, warnings = read.changes, read.warnings
    return _draft(ScreenSettings.of(launch, pairs=launch.pairs or SPRT_PAIRS, changes=changes), warnings)


def _draft(settings: ScreenSettings, warnings: list[str]) -> Draft:
    if settings.engine.referee:
        raise Invalid("a screen sets an engine's options. A referee plays only tunes.", field="engine")
    if problems := list(change_problems(settings.changes)):
        raise Invalid([FieldError(problem.message, f"changes[{problem.change}]") for problem in problems])
    parameters, fixed = _parameters(ChangeSet(settings.changes)), set(map(name_key, settings.engine.options))
    if both := [parameter.name for parameter in parameters if name_key(parameter.name) in fixed]:
        raise Invalid(f"{quoted(both[0])} is also set by a change. Either fix it or screen it.", field="engine.options")
    most_out = max(sprt_pairs_out(settings.sprt.test, 0), FEWEST_OUT) if settings.sprt else MAX_PAIRS
    return Draft(RunKind.SCREEN, settings, Space(parameters), warnings, PairsOutLimit(1.0, min(most_out, MAX_PAIRS)))


def _parameters(changes: ChangeSet) -> list[Parameter]:
    """Where a side is stored, each option is a number: its place among the option's values."""
    return [Parameter(name, ParameterType.INT, 0, 0, len(values) - 1, 0) for name, values in changes.values.items()]


class ScreenVerification(Verification):
    FIRST_SIDE = "In a verification the winners"

    def sides(self) -> tuple[list[str], Any, Any]:
        changes, places = screening_of(self.db, self.run).changes, self.progress.values.astype(np.int64)
        return list(changes.values), changes.values_at(places), changes.values_at(0 * places)


class Screen(VerifiedKind[ScreenSettings]):
    EXPORTS = EXPORT_FORMATS

    @property
    def main(self) -> ScreenPairs:
        return ScreenPairs(self.db, self.run, self.config, when_done=self.verify_if_due)

    def match(self, row: MatchRow) -> Match:
        return ScreenVerification(self.db, self.run, self.config, row)

    @property
    def screening(self) -> Screening:
        return screening_of(self.db, self.run)

    @property
    def winners(self) -> list[Change]:
        return [self.settings.changes[place] for place in np.flatnonzero(results.winners(self.screening))]

    @property
    def parameters(self) -> Sequence[Parameter]:
        return _parameters(self.screening.changes)

    def parameter_ranges(self) -> Iterable[ParameterRange]:
        listed = zip(super().parameter_ranges(), self.screening.changes.values.values(), strict=True)
        return (bounds.model_copy(update={"values": values}) for bounds, values in listed)

    def options_of(self, side: Sequence[float]) -> Mapping[str, OptionValue]:
        changes = self.screening.changes
        return dict(zip(changes.values, changes.values_at(np.array(side, np.int64)), strict=True))

    def begin(self, draft: Draft) -> str:
        run, settings = self.run, self.settings
        run.pairs = settings.pairs
        screen_state.store(run, screen_state.new_screening(self.db, run), run.pairs)
        return f"{'SPRTs of at most ' * bool(settings.sprt)}{run.pairs:,} pairs"

    def draft_fork(self, fork: Fork, settings: ScreenSettings) -> Draft:
        """A screen's fork is a new screen. With `lean` it has only the winners."""
        self.refuse_in_fork(fork, "algorithm", "add", "bounds", "base")
        known, dropped = {name_key(change.name) for change in settings.changes}, set(map(name_key, fork.drop))
        if unknown := [name for name in fork.drop if name_key(name) not in known]:
            raise Invalid(f"run {self.run.id} has no change {quoted(unknown[0])}.", field="drop")
        inherited = self.winners if fork.lean else settings.changes
        if not (kept := [change for change in inherited if name_key(change.name) not in dropped]):
            raise Invalid("that leaves no change to screen.", field="drop" if inherited else "lean")
        return _draft(settings.model_copy(update={"changes": kept}), [])

    def extend(self, pairs: int) -> None:
        if not can_learn_more(self.db, self.run, screening := self.screening):
            raise Conflict(f"Run {self.run.id} has decided all that it can, and more pairs won't change that. Fork it.")
        super().extend(pairs)
        screen_state.store(self.run, screening, pairs)

    def verify(self, caller: Caller | None, request: VerificationRequest) -> None:
        if not self.winners:
            raise Conflict(f"Run {self.run.id} has no winners to verify.")
        super().verify(caller, request.model_copy(update={"lean": False}))  # the winners are all that is worth keeping

    def values_to_play(self, request: VerificationRequest) -> Vector:
        return self.screening.changes.places(results.winners(self.screening)).astype(np.float64)

    def describe_sides(self, request: VerificationRequest) -> str:
        return f"the winners after {self.run.pairs_done:,} pairs against all off"

    @property
    def final_request(self) -> VerificationRequest | None:
        return VerificationRequest(pairs=self.settings.verify) if self.settings.verify and self.winners else None

    def pairs_left(self) -> int:
        return 0 if self.settings.sprt and self.run.plays_own_pairs else super().pairs_left()

    # What it shows

    @cached_property
    def summary(self) -> ScreenSummary:
        return results.summarise(screening := self.screening, ended_early(self.db, self.run, screening))

    @cached_property
    def changes(self) -> list[ChangeView]:
        return results.change_views(self.screening, has_ended=not self.run.plays_own_pairs)

    def outcome(self, listed: Sequence[VerificationView], flagged: bool) -> Judgement:
        return results.outcome_of_screen(RunStatus(self.run.status), self.summary, self.run.pairs_done, listed, flagged)

    def advice(self, summary: RunSummary, listed: Sequence[VerificationView]) -> tuple[Advice, list[Advice]]:
        return advice.advise_on_result(summary, self.summary, listed), [
            *advice.advise_on_unexplained_faults(self.screening, self.run.tally),
            *advice.advise_on_changes(summary, self.summary, self.changes),
        ]

    def summary_fields(self) -> dict[str, Any]:
        algorithm = "sprt" if self.settings.sprt else "match"
        return {"algorithm": algorithm, "screen": self.summary, "pairs": screen_state.most_pairs(self.run)}

    def view_fields(self) -> dict[str, Any]:
        return {"changes": self.changes}

    def export(self, export_format: str | None, lean: bool) -> Export:
        return export_winners(self.export_format(export_format), self.winners)

    def replay(self) -> Replay:
        """`values` are the changes' Elos."""
        run, recount, seen = self.run, self.main.recount(), np.zeros(self.run.next_k, dtype=np.bool_)
        for entry, memo in ledger.counted(self.db, run):
            recount.add(entry, PartyId(0, 0), memo)
            seen[entry.unpack().ks] = True
        rebuilt, stored, distinct = recount.screening, self.screening, int(seen.sum())
        same = rebuilt.memo == stored.memo and np.array_equal(rebuilt.pentanomials, stored.pentanomials)
        elos = [change.elo for change in results.change_views(rebuilt, has_ended=False)]
        agrees = same and recount.results == distinct == run.pairs_done
        return Replay(results=recount.results, distinct_pairs=distinct, values=elos, agrees=agrees)
