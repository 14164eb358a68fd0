"""A tune's pages, and its part of the launch form."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from fastapi import Request
from sqlalchemy import Connection

from thetatune.formats.exports import export
from thetatune.formats.params import ParamFile, ParamFileError, read_params
from thetatune.gain.checks import DEFAULT_CHECK_SHARE
from thetatune.outcomes import Conclusion, conclusion, current_verification, deciding_sprt
from thetatune.parameters import Parameter
from thetatune.protocol.launch import Launch, RunSettings
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import RunSummary, VerificationView
from thetatune_server.dashboard.forms.form import Form, validated
from thetatune_server.dashboard.forms.launch_form import DEFAULTS, again_values, launch_body, parameter_json
from thetatune_server.dashboard.forms.launch_preview import Lengths
from thetatune_server.dashboard.kinds.base import KindPages, RunPage
from thetatune_server.dashboard.panels.chart_data import chart_data
from thetatune_server.dashboard.panels.landscapes import Landscapes
from thetatune_server.dashboard.panels.parameter_table import VERDICTS, parameter_table
from thetatune_server.dashboard.panels.tune_cards import convergence, estimate_to_come, gain_sources
from thetatune_server.errors import Invalid
from thetatune_server.executors import for_tuners
from thetatune_server.kinds.tune import Tune
from thetatune_server.kinds.tune_launch import draft_tune
from thetatune_server.queries.faults import fault_counts
from thetatune_server.run_actions import launch
from thetatune_server.run_actions.commits import resolve_commits
from thetatune_server.runs.matches import SPRT_PAIRS
from thetatune_server.runs.run import Run
from thetatune_server.web.context import context_of


class TunePages(KindPages[Tune]):
    route, file_field, sprt_length = "runs", "params", "verify"
    form_defaults = DEFAULTS | {
        "kind": "tune",
        "source": "name",
        "pairs": 10_000,
        "algorithm": "adaptive",
        "check": "match",
        "verify": 1000,
        "check_share": DEFAULT_CHECK_SHARE,
    }

    def panels(self, kind: Tune, page: RunPage) -> dict[str, Any]:
        run, state, summary, matches = kind.run, kind.parameter_state, page.summary, page.matches
        results, verification = MatchRecord.of(run.tally), current_verification(matches)
        verdicts = Counter(state.assessment.verdicts)
        check = found.progress.record if (found := kind.check) else None
        has_gained = _has_gained(summary, verification, state.finds_gain)
        table = parameter_table(state, page.query, has_gained)
        landscapes = Landscapes(state, state.curves) if state.curves else None
        return {
            "convergence": convergence(summary, verdicts),
            "verdicts": {verdict: verdicts[verdict] for verdict in VERDICTS if verdicts[verdict]},
            "sources": gain_sources(state) if has_gained else None,
            "verification": verification,
            "deciding_sprt": deciding_sprt(matches, summary.pairs_done),
            "verified": [
                {
                    "pairs": match.at_pairs,
                    "games": 2 * match.pairs,
                    **match.model_dump(include={"elo", "elo_low", "elo_high"}),
                }
                for match in matches
                if match.has_elo and match.limit == summary.limit and not (match.stale or match.lean or match.disputed)
            ],
            "check": check,
            "estimate_to_come": None if summary.gain else estimate_to_come(kind),
            "is_from_model_alone": state.curves is None,  # release 0.2.0 made the last estimate
            "table": table,
            "leaders": landscapes.leaders if landscapes else [],
            "landscapes": landscapes.of([row.column for row in table.rows]) if landscapes else {},
            "results": results,
            "fault_counts": fault_counts(
                {"The tune": [results], "Verifications": matches, "Checks": [check] if check else []}
            ),
        }

    def launch_body(self, form: Form) -> dict[str, Any]:
        return launch_body(form, tune_fields)

    def lengths(self, settings: RunSettings, file: ParamFile | None) -> Lengths:
        """Its check games count, and so does a verification of a fixed length."""
        pairs = round(settings.pairs / (1 - settings.check_share)) + (0 if settings.sprt else settings.verify)
        return Lengths(pairs, settings.verify)

    def read_file(self, text: str) -> ParamFile:
        return read_params(text)

    def file_entries(self, file: ParamFile) -> Iterable[str]:
        return map(parameter_json, file.parameters)

    def again_values(self, kind: Tune, repositories: Sequence[str]) -> dict[str, object]:
        settings = kind.settings
        return {
            **self.form_defaults,
            **again_values(kind.run, kind.config, repositories),
            "check": "sprt" if settings.sprt else "match" if settings.verify else "none",
            "sprt_pairs": settings.verify if settings.sprt and settings.verify != SPRT_PAIRS else None,
            "algorithm": settings.algorithm,
            "check_share": settings.check_share or None,
            "params": parameter_file(kind.parameters),
        }

    def fork_values(self, kind: Tune, lean: bool) -> dict[str, object]:
        """It starts from the values that the tune has now."""
        starts = zip(kind.parameters, kind.values(lean).tolist(), strict=True)
        parameters = [replace(parameter, start=value) for parameter, value in starts]
        return super().fork_values(kind, lean) | {"params": parameter_file(parameters)}

    async def validate_launch(self, request: Request, form: Form, body: dict[str, Any]) -> launch.ValidLaunch:
        tune = await resolve_commits(context_of(request).settings, validated(Launch, **body, params=form["params"]))
        try:
            return await for_tuners.run(lambda: launch.validate(draft_tune(tune)))
        except ParamFileError as error:
            if [problem.line for problem in error.problems] == [None]:  # the whole file is wrong, so mark its field
                raise Invalid(error.problems[0].message, field="params") from None
            raise

    def curves(self, db: Connection, run: Run, columns: Sequence[int], since: int) -> bytes:
        return chart_data(db, run, columns, since)


def _has_gained(run: RunSummary, verification: VerificationView | None, model_finds_gain: bool) -> bool:
    """Shares of a gain are shown only once an interval says that there is one, or else the model clearly does."""
    if verification and not verification.stale and conclusion(verification) is Conclusion.GAIN:
        return True
    if run.gain is None:
        return model_finds_gain
    return run.gain.elo_low > 0 or (model_finds_gain and run.gain.elo > 0)


def tune_fields(form: Form) -> dict[str, Any]:
    verify = {"match": "verify", "sprt": "sprt_pairs"}.get(form["check"])
    return {
        "pairs": form.count("pairs"),
        "algorithm": form.text("algorithm"),
        "verify": verify and form.count(verify),
        "A": _stability(form),
        **{name: form.number(name) for name in ("alpha", "gamma", "check_share")},
    }


def _stability(form: Form) -> int | float | str | None:
    """A, in pairs."""
    if (ratio := form.number("a_ratio")) is None:
        return form.number("A")
    if form.text("A"):
        raise Invalid("give A or its ratio, not both.", field="a_ratio")
    if isinstance(ratio, str) or not 0 <= ratio <= 1:
        raise Invalid("give a share of the pairs from 0 to 1, such as 0.1.", field="a_ratio")
    pairs = form.count("pairs")
    return round(ratio * pairs, 6) if isinstance(pairs, int) else None


def parameter_file(parameters: Sequence[Parameter]) -> str:
    """OpenBench's lines are the easiest to edit, but can't hold every name."""
    lines = export("openbench", parameters, [parameter.start for parameter in parameters]).text
    with suppress(ParamFileError):
        if read_params(lines).parameters == list(parameters):
            return lines
    rows = ",\n".join(map(parameter_json, parameters))
    return f'{{"params": [\n{rows}\n]}}'
