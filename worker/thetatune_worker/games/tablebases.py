"""The Syzygy tables on this machine: how many pieces they cover, and the options that give them to an engine."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from chess.syzygy import is_tablename, tablenames

from thetatune.errors import ThetatuneError
from thetatune.protocol.game_settings import FEWEST_TABLEBASE_PIECES, MOST_TABLEBASE_PIECES, GameSettings
from thetatune_worker.engine.probe import EngineInfo
from thetatune_worker.system.scratch import temporary_root

WDL, DTZ = ".rtbw", ".rtbz"  # the tables of wins, draws and losses, and those of the distance to a zeroing move
MAGIC = {WDL: b"\x71\xe8\x23\x5d", DTZ: b"\xd7\x66\x0c\xa5"}
_PATH, _PROBE_LIMIT = "SyzygyPath", "SyzygyProbeLimit"


class TablesUnavailable(ThetatuneError):
    """This machine's own trouble, and not the run's."""


@dataclass(frozen=True)
class Tablebases:
    folders: tuple[Path, ...] = ()
    files: Mapping[str, Path] = field(default_factory=dict, repr=False)  # by name
    pieces: int = 0  # it has both kinds of table for up to this many, as engines need
    wdl_pieces: int = 0  # likewise the WDL tables, which are enough to adjudicate

    @classmethod
    def find(cls, path: str | None) -> Self:
        """`path` is one folder or several, written as for `SyzygyPath`."""
        if path is None:
            return cls()
        folders = tuple(map(Path, filter(None, absolute_path(path).split(os.pathsep))))
        files: dict[str, Path] = {}
        for folder in reversed(folders):  # an engine takes the first that it finds
            try:
                files |= {
                    file.name: file for file in folder.iterdir() if file.suffix in MAGIC and is_tablename(file.stem)
                }
            except OSError as error:
                raise ThetatuneError(f"--tablebase-path: {folder} can't be read: {error.strerror}.") from None
        if not (wdl_pieces := _complete_up_to(files, WDL)):
            lacking = _first_lacking(files, FEWEST_TABLEBASE_PIECES, WDL)
            raise ThetatuneError(f"--tablebase-path {path}: {lacking}. Give the folder that holds the Syzygy tables.")
        return cls(folders, files, min(wdl_pieces, _complete_up_to(files, DTZ)), wdl_pieces)

    @classmethod
    def for_games(cls, path: str | None, games: GameSettings) -> Self:
        """Look for the tables only if these games need them, and require those that they need."""
        tables = cls.find(path if games.tablebases or games.tablebase_adjudication else None)
        tables.require(games)
        return tables

    @property
    def path(self) -> str:
        return os.pathsep.join(map(str, self.folders))

    def describe(self) -> str:
        text = f"Tablebases: all for {self.wdl_pieces} pieces"
        if self.pieces < self.wdl_pieces:
            lacking = _first_lacking(self.files, self.wdl_pieces, DTZ)
            return f"{text} to adjudicate, but for engines {self.pieces or 'none'}, since {lacking}."
        return f"{text}."

    def require(self, games: GameSettings) -> None:
        for needed, present, kinds in (
            (games.tablebases, self.pieces, (WDL, DTZ)),
            (games.tablebase_adjudication, self.wdl_pieces, (WDL,)),
        ):
            if needed > present:
                problem = "Name their folder with --tablebase-path DIR"
                if self.folders:
                    problem = f"In --tablebase-path, {_first_lacking(self.files, needed, *kinds)}"
                raise TablesUnavailable(f"These games need all the Syzygy tables for {needed} pieces. {problem}.")

    def options_for(self, engine: EngineInfo, pieces: int) -> dict[str, int | str]:
        """Return the options that let an engine probe up to `pieces`, and no further on a machine that has more."""
        if not pieces:
            return {}
        if engine.option(_PATH) is None:
            raise ThetatuneError(f"{engine.name} can't use tablebases: it has no {_PATH}. Leave out --tablebases.")
        if (limit := engine.option(_PROBE_LIMIT)) and limit.min <= pieces <= limit.max:
            return {_PROBE_LIMIT: pieces, _PATH: self.path}
        return {_PATH: self._path_of_only(pieces)}

    def linked(self) -> list[Path]:
        """Return what a confined engine must be able to read besides the folders."""
        targets = (Path(os.path.realpath(file)) for file in self.files.values() if file.is_symlink())
        return [*filter(Path.is_file, targets), self._links] if self.folders else []

    @property
    def _links(self) -> Path:
        return temporary_root() / f"tablebases-{hashlib.sha256(os.fsencode(self.path)).hexdigest()[:16]}"

    def _path_of_only(self, pieces: int) -> str:
        """Many engines probe all the tables that they find, so they get a folder of links to the smaller ones."""
        smaller = [file for file in self.files.values() if len(file.stem) - len("v") <= pieces]
        if len(smaller) == len(self.files):
            return self.path
        try:
            (folder := self._links / str(pieces)).mkdir(parents=True, exist_ok=True)
            for file in smaller:
                _link(folder / file.name, file)
        except OSError as error:
            raise TablesUnavailable(
                f"This machine can't link to its tables for {pieces} pieces: {error.strerror}."
            ) from None
        return str(folder)


def absolute_path(path: str) -> str:
    """Return the same folders, as they can be named from anywhere."""
    folders = (Path(os.path.expanduser(part)).absolute() for part in path.split(os.pathsep) if part)  # noqa: PTH111
    return os.pathsep.join(map(str, folders))


def _link(link: Path, file: Path) -> None:
    if link.is_symlink() and link.readlink() != file:  # the table has moved to another of the folders
        link.unlink(missing_ok=True)
    with suppress(FileExistsError):
        try:
            link.symlink_to(file)
        except OSError:  # on Windows that needs a privilege
            link.hardlink_to(file)


def _complete_up_to(files: Mapping[str, Path], kind: str) -> int:
    counts = range(FEWEST_TABLEBASE_PIECES, MOST_TABLEBASE_PIECES + 1)
    complete = 0
    for pieces in counts:
        if _first_lacking(files, pieces, kind):
            break
        complete = pieces
    return complete


def _first_lacking(files: Mapping[str, Path], pieces: int, *kinds: str) -> str | None:
    for name in (table + kind for table in tablenames(piece_count=pieces) for kind in kinds):
        if name not in files:
            return f"{name} is missing"
        if not _is_whole(files[name]):
            return f"{name} is damaged or can't be read"
    return None


def _is_whole(file: Path) -> bool:
    """A download that was cut short would crash engines. Every table's size is 16 more than a multiple of 64."""
    with suppress(OSError):
        if file.stat().st_size % 64 == 16:
            with file.open("rb") as table:
                return table.read(4) == MAGIC[file.suffix]
    return False
