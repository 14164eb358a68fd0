"""Tunes a real engine with each algorithm, and plays each result against the start.

python -m benchmarks.algorithms.real_engine ENGINE PARAMS FOLDER [--pairs N] [--algorithm NAME] -- --nodes 1000

What follows `--` is passed to `thetatune tune` and `thetatune match`, and must give the limit. FOLDER keeps the runs
and the results, so the same command goes on after an interruption.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks.tables import print_header, print_row
from thetatune.optimisers import OPTIMISERS
from thetatune.protocol.records import MatchRecord
from thetatune.protocol.views import RunView


def _thetatune(result: Path, *arguments: object) -> str:
    """The command's JSON, which is kept in `result`."""
    if not result.exists():
        command = [sys.executable, "-m", "thetatune_cli", *map(str, arguments), "--json"]
        result.write_bytes(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return result.read_text(encoding="utf-8")


def _interval(found: MatchRecord | None) -> str:
    return f"{found.elo:+.0f} ({found.elo_low:+.0f} to {found.elo_high:+.0f})" if found else "–"


def _measure(args: argparse.Namespace, algorithm: str) -> list[str]:
    games = ["--engine", args.engine, *args.flags]
    tune = ["--params", args.params, "--pairs", args.pairs, "--algorithm", algorithm, "--verify", args.match_pairs]
    tune += ["--seed", args.seed, "--data", args.folder / algorithm, "--port", 0, "--check-share", 0]
    run = RunView.model_validate_json(_thetatune(args.folder / f"{algorithm}.json", "tune", *games, *tune))

    sides, changed = [], 0
    for view in run.params:
        start = view.parameter.rounded(view.start)
        lean = view.parameter.rounded(view.value if view.lean_value is None else view.lean_value)
        sides += ["--first", f"{view.name}={lean}", "--second", f"{view.name}={start}"]
        changed += lean != start
    match = ["--pairs", args.match_pairs, "--seed", args.seed + 1, *sides]
    record = _thetatune(args.folder / f"{algorithm}-lean.json", "match", *games, *match)
    found = map(_interval, (run.verification, MatchRecord.model_validate_json(record)))
    return [f"`{algorithm}`", f"{run.pairs_done:,}", *found, f"{changed} of {len(run.params)}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("engine")
    parser.add_argument("params", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=3000, help="in each tune")
    parser.add_argument("--match-pairs", type=int, default=1000, help="in each match")
    parser.add_argument("--algorithm", action="append", choices=list(OPTIMISERS))
    parser.add_argument("--seed", type=int, default=1)
    end = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    args = parser.parse_args(sys.argv[1:end], argparse.Namespace(flags=sys.argv[end + 1 :]))
    args.folder.mkdir(parents=True, exist_ok=True)
    try:
        rows = [_measure(args, algorithm) for algorithm in args.algorithm or OPTIMISERS]
    except subprocess.CalledProcessError as error:  # the command has said why
        sys.exit(error.returncode)
    print_header("algorithm", "pairs", "match, all values", "match, lean values", "lean changes")
    for row in rows:
        print_row(*row)


if __name__ == "__main__":
    main()
