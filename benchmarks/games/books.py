"""How fast the largest books and parameter files are read, and a history is written as CSV.

    python -m benchmarks.games.books
    python -m benchmarks.games.books --compare BOOK...

Each file is made from seeded random games, and read in a process of its own. The baseline does the same checks with
python-chess alone, on a sample; for parameters it is a bare `split` into `Parameter`.

`--compare` loads the given books as usual, and again with python-chess doing the work of `bulk_check` or of `fast_san`.
"""

import argparse
import io
import multiprocessing
import random
import resource
import sys
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import chess
import chess.pgn
import numpy as np

from thetatune.formats.books import pgn, positions, read_book
from thetatune.formats.exports import history_csv
from thetatune.formats.numbers import format_number
from thetatune.formats.params import read_params_file
from thetatune.parameters import MAX_PARAMETERS, Parameter, ParameterType

DISTINCT_GAMES = 3000
PLIES = 16
ROUNDS = 3  # of a comparison; the fastest counts


@dataclass(frozen=True)
class Case:
    title: str
    count: int
    sample: list[str]  # repeated to make the file
    read: Callable[[Path], int]
    baseline: Callable[[str], object]
    zipped: bool = False


def random_games(chess960: bool) -> Iterator[chess.Board]:
    draws = random.Random(1)
    while True:
        board = chess.Board.from_chess960_pos(draws.randrange(960)) if chess960 else chess.Board()
        while board.ply() < PLIES and (moves := list(board.legal_moves)):
            board.push(draws.choice(moves))
        if not board.is_game_over():
            yield board


def check_fen(fen: str) -> bool:
    board = chess.Board(fen, chess960=True)
    return board.is_valid() and not board.is_game_over()


def check_game(text: str) -> bool:
    game = chess.pgn.read_game(io.StringIO(text))
    return game is not None and bool(game.end().board().fen())


def split_line(line: str) -> Parameter:
    name, kind, *numbers = line.split(", ")
    return Parameter(name, ParameterType(kind), *map(float, numbers))


def count_positions(path: Path) -> int:
    return len(read_book(path))


def count_parameters(path: Path) -> int:
    return len(read_params_file(path).parameters)


def cases(scale: float) -> list[Case]:
    games = list(islice(random_games(False), DISTINCT_GAMES))
    epd = [board.fen() for board in games]
    chess960 = [board.fen() for board in islice(random_games(True), DISTINCT_GAMES)]
    pgn_games = [f"{chess.pgn.Game.from_board(board)}\n" for board in games]
    lines = [f"weight[{n}], int, {n % 401 - 200}, -500, 500, 25, 0.002" for n in range(MAX_PARAMETERS)]
    return [
        Case("EPD in a zip", int(2_600_000 * scale), epd, count_positions, check_fen, zipped=True),
        Case("Chess960 EPD", int(921_600 * scale), chess960, count_positions, check_fen),
        Case("PGN, 8 moves a game", int(50_000 * scale), pgn_games, count_positions, check_game),
        Case("Parameters", int(MAX_PARAMETERS * min(scale, 1)), lines, count_parameters, split_line),
    ]


def write(case: Case, folder: Path) -> Path:
    path = folder / "plain"
    with path.open("w") as file:
        file.writelines(f"{entry}\n" for entry in islice(cycle(case.sample), case.count))
    if not case.zipped:
        return path
    with zipfile.ZipFile(folder / "zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(path, "book")
    return folder / "zip"


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(read: Callable[[Path], int], path: Path) -> tuple[int, float, float]:
    started = time.process_time()
    return read(path), time.process_time() - started, peak_megabytes()


def baseline_seconds(case: Case) -> float:
    sample = case.sample[:DISTINCT_GAMES]
    started = time.process_time()
    for entry in sample:
        case.baseline(entry)
    return (time.process_time() - started) * case.count / len(sample)


def compare(books: list[Path]) -> None:
    """Each shortcut hands python-chess whatever it declines, so one that declines everything is switched off."""
    setups: dict[str, AbstractContextManager[object]] = {
        "as shipped": nullcontext(),
        "without bulk_check": patch.object(positions, "surely_playable", lambda fens: np.zeros(len(fens), np.bool_)),
        "without fast_san": patch.object(pgn, "fen_after", lambda moves: None),
    }
    print("| book | positions |", " | ".join(f"CPU seconds {name}" for name in setups), "|")
    print("| --- " * (2 + len(setups)) + "|")
    for path in books:
        expected = list(read_book(path))
        seconds = dict.fromkeys(setups, float("inf"))
        for name in list(setups) * ROUNDS:
            with setups[name]:
                started = time.process_time()
                book = read_book(path)
                seconds[name] = min(seconds[name], time.process_time() - started)
            if list(book) != expected:
                sys.exit(f"{path}: the positions differ {name}.")
        cells = [f"{each:.3f} ({each / seconds['as shipped']:.1f}×)" for each in seconds.values()]
        print(f"| {path.name} | {len(expected):,} |", " | ".join(cells), "|", flush=True)


def time_history_csv(rows: int, parameters: int = 1000) -> None:
    """The baseline formats each number by itself, and must give the same text."""
    values = np.random.default_rng(1).normal(100, 30, (rows, parameters))
    started = time.process_time()
    text = history_csv([f"p{n}" for n in range(parameters)], range(rows), values)
    seconds = time.process_time() - started
    plain = [",".join([str(done), *map(format_number, row)]) for done, row in enumerate(values)]
    baseline = time.process_time() - started - seconds
    if text.splitlines()[1:] != plain:
        sys.exit("The history's CSV differs from the baseline's.")
    print(f"| The history as CSV, written | {values.size:,} | {seconds:.2f} | | {baseline / seconds:.2g}× |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every file's length")
    parser.add_argument("--compare", type=Path, nargs="+", metavar="BOOK", help="time these with and without shortcuts")
    arguments = parser.parse_args()
    if arguments.compare:
        compare(arguments.compare)
        return
    print("| file | entries | CPU seconds | peak MB | speed against the baseline |")
    print("| --- | --- | --- | --- | --- |")
    for case in cases(arguments.scale):
        with TemporaryDirectory() as folder, multiprocessing.get_context("forkserver").Pool(1) as pool:
            count, seconds, megabytes = pool.apply(measure, (case.read, write(case, Path(folder))))
        if count != case.count:
            sys.exit(f"{case.title}: read {count:,} of {case.count:,}.")
        ratio = baseline_seconds(case) / seconds
        print(f"| {case.title} | {count:,} | {seconds:.1f} | {megabytes:.0f} | {ratio:.2g}× |", flush=True)
    time_history_csv(max(1, int(1000 * arguments.scale)))


if __name__ == "__main__":
    main()
