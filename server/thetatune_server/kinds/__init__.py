"""The kinds of run, and what each plays. Leasing, reporting and purging never ask which they have. Start at `base`."""

from typing import Any

from sqlalchemy import Connection

from thetatune.protocol.run_state import RunKind
from thetatune_server.kinds.base import Kind
from thetatune_server.kinds.screen import Screen
from thetatune_server.kinds.test import Test
from thetatune_server.kinds.tune import Tune
from thetatune_server.runs.run import Run

KINDS: dict[str, type[Kind[Any]]] = {RunKind.TUNE: Tune, RunKind.TEST: Test, RunKind.SCREEN: Screen}


def kind_of(db: Connection, run: Run) -> Kind[Any]:
    return KINDS[run.kind](db, run)
