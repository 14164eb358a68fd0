"""Markdown tables, printed a row at a time, and the command line that picks them."""

import argparse
from collections.abc import Callable, Mapping

from thetatune.optimisers import OPTIMISERS


def print_header(*cells: str) -> None:
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def run_parts(description: str, parts: Mapping[str, tuple[Callable[[int, list[str]], None], int]]) -> None:
    """The command line of a benchmark in parts. Each part is a function that prints, and its usual number of runs."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--runs", type=int, help="for each figure")
    parser.add_argument("--algorithm", action="append", choices=list(OPTIMISERS))
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in args.parts or parts:
        part, runs = parts[name]
        part(args.runs or runs, args.algorithm or list(OPTIMISERS))
