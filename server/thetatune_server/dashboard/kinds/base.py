"""What a kind of run supplies to the dashboard's routes."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from sqlalchemy import Connection
from starlette.requests import Request

from thetatune.protocol.views import RunSummary, VerificationView
from thetatune_server.dashboard.forms.form import Form
from thetatune_server.dashboard.forms.launch_preview import LaunchForm
from thetatune_server.dashboard.panels.parameter_table import TableQuery
from thetatune_server.errors import Conflict, NotFound
from thetatune_server.kinds.base import Kind
from thetatune_server.run_actions.launch import ValidLaunch
from thetatune_server.runs.run import Run

K = TypeVar("K", bound=Kind[Any])


@dataclass(frozen=True)
class RunPage:
    """What has been read for any run's page, and what its visitor asked for."""

    summary: RunSummary
    matches: Sequence[VerificationView]
    query: TableQuery
    url: str  # the page's own address
    stages: Sequence[RunSummary]


class KindPages(LaunchForm, Generic[K]):
    form_defaults: ClassVar[dict[str, object]]

    @abstractmethod
    def panels(self, kind: K, page: RunPage) -> dict[str, Any]:
        """The values for its own templates, with `fault_counts` among them."""

    @abstractmethod
    def again_values(self, kind: K, repositories: Sequence[str]) -> dict[str, object]:
        """The form that would launch this run again, as it was launched."""

    def fork_values(self, kind: K, lean: bool) -> dict[str, object]:
        """The form for a run of the same commits."""
        return self.again_values(kind, ()) | {"name": f"{kind.run.name[:190]} (fork)"}

    @abstractmethod
    async def validate_launch(self, request: Request, form: Form, body: dict[str, Any]) -> ValidLaunch:
        """`body` is what the launch form was read into."""

    def curves(self, db: Connection, run: Run, columns: Sequence[int], since: int) -> bytes:
        """Its charts' lines from `since` pairs on, as JSON."""
        raise NotFound(f"Run {run.id} is a {run.kind}, which has no parameters.")

    def longer_launch(self, db: Connection, run: Run) -> ValidLaunch:
        """The same run at a longer limit."""
        raise Conflict(f"Run {run.id} is a {run.kind}. Verify it at a longer limit instead.")
