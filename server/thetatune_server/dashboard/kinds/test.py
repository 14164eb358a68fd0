"""A test's pages."""

from typing import Any

from fastapi import Request
from sqlalchemy import Connection

from thetatune.commit_message import commit_message
from thetatune.protocol.launch import Fork, TestLaunch
from thetatune.protocol.validation_errors import FieldError
from thetatune_server.dashboard.forms.form import Form, validated
from thetatune_server.dashboard.kinds.base import KindPages, RunPage
from thetatune_server.dashboard.panels.faults import fault_counts
from thetatune_server.errors import Invalid
from thetatune_server.executors import for_tuners
from thetatune_server.queries.advice import run_advice
from thetatune_server.run_actions import launch
from thetatune_server.run_actions.commits import resolve_commits
from thetatune_server.runs.config import config_of
from thetatune_server.runs.run import Run
from thetatune_server.web.context import context_of


class TestPages(KindPages):
    def panels(self, db: Connection, run: Run, page: RunPage) -> dict[str, Any]:
        return {
            "advice": run_advice(db, run, page.summary, None, page.matches),
            "commit_message": commit_message(page.summary, page.url),
            "fault_counts": fault_counts({"The test": page.matches}),
        }

    async def validate_launch(self, request: Request, form: Form, body: dict[str, Any]) -> launch.ValidLaunch:
        try:
            test = validated(TestLaunch, **body)
        except Invalid as refusal:  # a base that is like the engine has its mistakes too, but no inputs for them
            of_engine = (error for error in refusal.errors if error.field.startswith("engine"))
            copies = {FieldError(error.text, error.field.replace("engine", "base", 1)) for error in of_engine}
            raise Invalid([error for error in refusal.errors if error not in copies]) from None
        return await for_tuners.run(launch.validate_test, await resolve_commits(context_of(request).settings, test))

    def longer_launch(self, db: Connection, run: Run) -> launch.ValidLaunch:
        limit = config_of(db, run).settings.limit
        return launch.validate_fork(db, run.id, Fork(name=run.name, limit=limit and limit.longer()))
