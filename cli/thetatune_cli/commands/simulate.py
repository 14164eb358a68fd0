"""`thetatune simulate`: run the optimisers on synthetic landscapes, without a server."""

import math
import multiprocessing
import signal
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.optimisers import OPTIMISERS
from thetatune.protocol.fields import MAX_PAIRS
from thetatune.simulation.comparison import AlgorithmSetting, Comparison, Curve, Trial, TrialResult, compare
from thetatune.simulation.landscapes import FAMILIES
from thetatune.simulation.tunes import SimulatedFleet
from thetatune_cli.flags import common
from thetatune_cli.flags.groups import with_headings
from thetatune_cli.terminal import output
from thetatune_cli.terminal.progress import Progress
from thetatune_worker.system.machine import usable_cores

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def _refuse_nan(value: float | None) -> float | None:
    if value is not None and math.isnan(value):  # NaN would pass Typer's range check
        raise typer.BadParameter("give a number.")
    return value


@with_headings(
    {
        "Tunes": "--algorithm --pairs --against --c-end-factor --r-end-factor",
        "Simulated engines": "--replicas --draw-rate --seed --list",
        "Simulated fleet": "--workers --lease",
    }
)
def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FAMILY]...", help="The families of landscapes to tune (see --list). By default, all."),
    ] = None,
    algorithms: Annotated[
        list[str] | None,
        typer.Option("--algorithm", help=f"One of {', '.join(OPTIMISERS)}. Can be repeated. By default, all."),
    ] = None,
    pairs: Annotated[int, typer.Option(min=1, max=MAX_PAIRS, help="How many pairs each tune plays.")] = 30_000,
    replicas: Annotated[
        int, typer.Option(min=1, max=100_000, help="How many landscapes to draw from each family.")
    ] = 4,
    against: Annotated[
        int | None, typer.Option(min=2, max=1000, metavar="N", help="Also run spsa with N times the pairs.")
    ] = None,
    workers: Annotated[
        int,
        typer.Option(
            min=1,
            max=10_000,
            help="How many simulated workers hold a lease at once. They report late and in any order.",
        ),
    ] = 1,
    lease: Annotated[int, typer.Option(min=1, max=10_000, help="How many pairs a lease holds.")] = 50,
    c_end_factor: Annotated[
        float, typer.Option(min=0, max=100, callback=_refuse_nan, help="Multiply each c_end by this.")
    ] = 1,
    r_end_factor: Annotated[
        float, typer.Option(min=0, max=1000, callback=_refuse_nan, help="Multiply each r_end by this.")
    ] = 1,
    draw_rate: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=0.99,
            callback=_refuse_nan,
            help="The share of games that are drawn. By default, each family's own.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed for the landscapes and the game results.")] = 0,
    processes: Annotated[
        int | None, typer.Option(min=1, max=256, help="How many processes to use. By default, one for each core.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw Elo against pairs in this PNG, SVG or PDF file.")] = None,
    list_families: Annotated[bool, typer.Option("--list", help="Describe the families and exit.")] = False,
    as_json: common.Json = False,
) -> None:
    """Measure the Elo that each algorithm gains on synthetic engines whose best values are known."""
    if list_families:
        _describe_families(as_json)
        return
    families = {
        name: FAMILIES[name] if draw_rate is None else replace(FAMILIES[name], draw_rate=draw_rate)
        for name in _select("family", names, FAMILIES)
    }
    factors = c_end_factor, r_end_factor
    candidates = [
        AlgorithmSetting(name, name, pairs, *factors) for name in _select("algorithm", algorithms, OPTIMISERS)
    ]
    if against is not None:
        candidates.append(AlgorithmSetting(f"spsa, {against}x pairs", "spsa", against * pairs, *factors))
    if plot is not None:
        _check_plot(plot)

    total, done = len(families) * len(candidates) * replicas, count(1)
    processes = min(processes or usable_cores(), len(candidates) * replicas)
    with ExitStack() as stack:
        pool = None
        if processes > 1:  # only this process handles Ctrl-C, and it then ends the others
            spawn = multiprocessing.get_context("spawn")
            pool = stack.enter_context(spawn.Pool(processes, signal.signal, (signal.SIGINT, signal.SIG_IGN)))
        progress = stack.enter_context(Progress("Simulating", total, unit="tunes"))

        def runner(trials: list[Trial]) -> Iterator[TrialResult]:
            for outcome in map(Trial.run, trials) if pool is None else pool.imap(Trial.run, trials):
                progress.update(next(done))
                yield outcome

        comparisons = list(compare(families, candidates, replicas, SimulatedFleet(workers, lease), seed, runner))

    settings = {"pairs": pairs, "replicas": replicas, "workers": workers, "lease": lease, "seed": seed}
    output.print_result(as_json, settings | {"families": comparisons}, _table(comparisons))
    if plot is not None:
        from thetatune_cli.terminal.simulation_plot import save_plot

        save_plot(comparisons, plot)


def _select(kind: str, given: list[str] | None, known: Collection[str]) -> list[str]:
    for name in given or []:
        if name not in known:
            raise ThetatuneError(f"The {kind} {name!r} is unknown. Choose from {', '.join(known)}.")
    return list(dict.fromkeys(given or known))


def _check_plot(path: Path) -> None:
    """Refuse a plot that can't be written before the simulation starts, so that no work is lost."""
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise ThetatuneError(f"--plot {path}: end the name with one of {', '.join(_PLOT_SUFFIXES)}.")
    if not path.parent.is_dir():
        raise ThetatuneError(f"--plot {path}: the folder {path.parent} does not exist.")
    if find_spec("matplotlib") is None:
        raise ThetatuneError("--plot needs matplotlib. Install it with: pip install 'thetatune[plot]'")


def _describe_families(as_json: bool) -> None:
    rows = [{"family": name, "parameters": each.size, "summary": each.summary} for name, each in FAMILIES.items()]
    text = output.table(["family", ">parameters", "summary"], [list(row.values()) for row in rows])
    output.print_result(as_json, {"families": rows}, text)


def _table(comparisons: list[Comparison]) -> str:
    headings = ["family", ">parameters", ">at stake", *(f">{curve.label}" for curve in comparisons[0].curves)]
    rows = [[c.family, c.parameters, f"{c.elo_at_stake:.1f}", *map(_cell, c.curves)] for c in comparisons]
    return output.table(headings, rows)


def _cell(curve: Curve) -> str:
    return f"{curve.elo:z.1f}" + ("" if curve.error is None else f" ±{curve.error:.1f}")
