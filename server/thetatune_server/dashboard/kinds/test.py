"""A test's pages."""

from collections.abc import Sequence
from typing import Any

from fastapi import Request
from sqlalchemy import Connection

from thetatune.commit_message import commit_message
from thetatune.formatting import roughly
from thetatune.protocol.launch import Fork, RunSettings, TestLaunch
from thetatune.protocol.library import network_names
from thetatune.protocol.validation_errors import FieldError
from thetatune.spellings.limits import parse_base_tc
from thetatune_server.dashboard.forms.engine_fields import base_of, engine_of
from thetatune_server.dashboard.forms.form import Form, about, validated
from thetatune_server.dashboard.forms.launch_form import DEFAULTS, again_values, launch_body
from thetatune_server.dashboard.forms.launch_preview import Lengths
from thetatune_server.dashboard.forms.stage_fields import stage_values, stages_of
from thetatune_server.dashboard.kinds.base import KindPages, RunPage
from thetatune_server.errors import Invalid
from thetatune_server.executors import for_tuners
from thetatune_server.kinds.test import Test, draft_test
from thetatune_server.queries.durations import longest_mean_sprt
from thetatune_server.queries.faults import fault_counts
from thetatune_server.run_actions import launch
from thetatune_server.run_actions.commits import resolve_commits
from thetatune_server.runs.config import config_of
from thetatune_server.runs.matches import SPRT_PAIRS
from thetatune_server.runs.run import Run
from thetatune_server.web.context import context_of


class TestPages(KindPages[Test]):
    route = "tests"
    form_defaults = DEFAULTS | {"kind": "test", "source": "git", "base_source": "same", "check": "sprt", "pairs": 1000}

    def panels(self, kind: Test, page: RunPage) -> dict[str, Any]:
        return {
            "commit_message": commit_message(page.summary, page.url, page.stages),
            "fault_counts": fault_counts({"The test": page.matches}),
        }

    def launch_body(self, form: Form) -> dict[str, Any]:
        return launch_body(form, _test_fields)

    def lengths(self, settings: RunSettings, file: None) -> Lengths:
        if not settings.sprt:
            return Lengths(settings.pairs, settings.pairs)
        pairs = min(longest_mean_sprt(settings.sprt) or settings.pairs, settings.pairs)
        note = (
            f"This SPRT takes about {roughly(pairs)} pairs if the truth is midway between its bounds, and fewer if not."
        )
        return Lengths(pairs, settings.pairs, note)

    def again_values(self, kind: Test, repositories: Sequence[str]) -> dict[str, object]:
        name, settings, label = kind.run.name, kind.settings, kind.config.commits.get("engine")
        values = self.form_defaults | again_values(kind.run, kind.config, repositories) | stage_values(kind.config)
        if label and (name == label.subject or (label.ref and label.ref in name)):
            values["name"] = None  # so that it follows the new branch
        if network_names(kind.config.networks.get("engine", [])) in name:
            values["name"] = None  # likewise, the new network
        if not settings.sprt:
            return values | {"check": "match"}
        most = None if settings.pairs == SPRT_PAIRS else settings.pairs
        return values | {"sprt_pairs": most, "pairs": self.form_defaults["pairs"]}

    async def validate_launch(self, request: Request, form: Form, body: dict[str, Any]) -> launch.ValidLaunch:
        try:
            test = validated(TestLaunch, **body)
        except Invalid as refusal:  # a base that is like the engine has its mistakes too, but no inputs for them
            of_engine = (error for error in refusal.errors if error.field.startswith("engine"))
            copies = {FieldError(error.text, error.field.replace("engine", "base", 1)) for error in of_engine}
            raise Invalid([error for error in refusal.errors if error not in copies]) from None
        test = await resolve_commits(context_of(request).settings, test)
        return await for_tuners.run(launch.validate, draft_test(test))

    def longer_launch(self, db: Connection, run: Run) -> launch.ValidLaunch:
        limit = config_of(db, run).settings.limit
        return launch.validate_fork(db, run.id, Fork(name=run.name, limit=limit and limit.longer()))


def _test_fields(form: Form) -> dict[str, Any]:
    engine, base = engine_of(form), base_of(form)
    usual_name = form.text("engine.git.commit") if "git" in engine else None
    return {
        "name": form.text("name") or (usual_name or f"{engine['name']} against {base['name']}")[:200],
        "base": base,
        "pairs": form.count("sprt_pairs" if form["check"] == "sprt" else "pairs"),
        "then": stages_of(form) or None,
        "base_tc": _base_tc_of(form),
    }


def _base_tc_of(form: Form) -> str | None:
    with about("base_tc"):
        return parse_base_tc(form.text("base_tc"))
