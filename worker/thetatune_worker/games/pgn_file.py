"""The file that `--pgn` names. Several workers and matches may share one."""

import os
from pathlib import Path

from thetatune.errors import ThetatuneError
from thetatune_worker.system.shared_files import append_whole


class PgnFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise self._unwritable(error) from None

    def append(self, games: str) -> None:
        try:
            if os.fstat(self._file.fileno()).st_size == 0:
                games = games.removeprefix("/\n")  # CSA puts this line between games, and none before the first
            append_whole(self._file, games.encode(errors="replace"))
        except OSError as error:
            raise self._unwritable(error) from None

    def close(self) -> None:
        self._file.close()

    def _unwritable(self, error: OSError) -> ThetatuneError:
        return ThetatuneError(f"{self._path} can't be written: {error.strerror}. Check --pgn.")
