"""The flags of `screen` and `run screen`, and the request that they describe."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.launch import ScreenLaunch
from thetatune.protocol.screens import Change
from thetatune.screens.change_file import read_changes_file
from thetatune_cli.flags import common
from thetatune_cli.flags.launch import CommonFlags, MatchPairs
from thetatune_cli.terminal.output import print_note


@dataclass(frozen=True, kw_only=True)
class _OwnFlags:
    HEADING = "Screen"

    changes_file: Annotated[
        Path | None,
        typer.Option("--changes", metavar="FILE", help="The file of changes, in rows of: option, off, on[, name]."),
    ] = None
    pairs: MatchPairs = None
    verify: Annotated[
        int | None,
        common.count_option(
            "--verify", "At the end, play this many pairs of the winners together against all off.", metavar="PAIRS"
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class ScreenFlags(CommonFlags, _OwnFlags):
    def read_changes(self) -> list[Change]:
        """It also refuses the mistakes that show without an engine."""
        if self.changes_file is None:
            raise ThetatuneError("Give --changes FILE, with a row for each option such as: Razor, 240, 300")
        if self.pairs is None and self.sprt is None:
            raise ThetatuneError("Give --sprt ELO0,ELO1, --pairs N, or both.")
        self.limit()
        read = read_changes_file(self.changes_file)
        for warning in read.warnings:
            print_note(warning)
        return read.changes

    def launch(self, engine: EngineSpec, changes: list[Change]) -> ScreenLaunch:
        settings = self.settings(engine, f"{engine.name}: {self.changes_file.stem if self.changes_file else 'screen'}")
        return common.build_model(ScreenLaunch, **settings, changes=changes, pairs=self.pairs, verify=self.verify or 0)
