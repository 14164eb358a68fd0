"""`thetatune plan`: estimate a tune's gain before any game is played."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from thetatune.errors import ThetatuneError
from thetatune.formats.exports import export
from thetatune.formats.params import read_params_file
from thetatune.formatting import counted
from thetatune.parameters import Parameter
from thetatune.protocol.planning import Plan, PlanRequest
from thetatune.simulation.plan import plan
from thetatune_cli.flags import common
from thetatune_cli.terminal import output

_DEFAULTS = {name: field.default for name, field in PlanRequest.model_fields.items()}


def command(
    params: Annotated[Path, typer.Option(metavar="FILE", help="The parameter file.")],
    pairs: Annotated[int, typer.Option(help="How many pairs of games the tune would play.")],
    draw_rate: Annotated[
        float, typer.Option(help="The share of games that equal sides draw, from 0 to 0.99.")
    ] = _DEFAULTS["draw_rate"],
    elo_at_stake: Annotated[
        float, typer.Option("--elo-at-stake", "--elo", help="Your guess at the Elo that the best values would gain.")
    ] = _DEFAULTS["elo_at_stake"],
    distance: Annotated[
        float, typer.Option(help="Your guess at how far a start value is from the best, as a share of its range.")
    ] = _DEFAULTS["distance"],
    write: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write a new parameter file, with the c_end and r_end suggested for spsa."),
    ] = None,
    as_json: common.Json = False,
) -> None:
    """Estimate the Elo that a number of pairs will gain, and suggest values of c_end and r_end for it."""
    read = read_params_file(params)
    for warning in read.warnings:
        output.print_note(warning)
    guesses = {"draw_rate": draw_rate, "elo_at_stake": elo_at_stake, "distance": distance}
    estimate = plan(common.build_model(PlanRequest, params=list(map(asdict, read.parameters)), pairs=pairs, **guesses))
    if write is not None:
        _write_suggested(write, read.parameters, estimate)
    output.print_result(as_json, estimate, _describe(estimate))


def _describe(estimate: Plan) -> str:
    rows = [[forecast.label, *(f"{elo:z.1f}" for elo in forecast.curve)] for forecast in estimate.forecasts]
    table = output.table(["pairs", *(f">{budget:,}" for budget in estimate.budgets)], rows)
    title = f"Expected Elo, of {estimate.elo_at_stake:g} at stake in {counted(estimate.parameters, 'parameter')}:"
    return "\n".join([title, "", table, "", *estimate.advice])


def _write_suggested(path: Path, parameters: list[Parameter], estimate: Plan) -> None:
    suggested = estimate.forecasts[1]

    def scaled(gain: float, factor: float) -> float:
        return float(f"{gain * factor:.6g}")

    changed = [
        replace(p, c_end=scaled(p.c_end, suggested.c_end_factor), r_end=scaled(p.r_end, suggested.r_end_factor))
        for p in parameters
    ]
    written = export("openbench", changed, [p.start for p in changed])
    for warning in written.warnings:
        output.print_note(warning)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(written.text)
    except FileExistsError:
        raise ThetatuneError(f"{path} already exists. Remove it, or give another name.") from None
    except OSError as error:
        raise ThetatuneError(f"{path} can't be written: {error.strerror}.") from None
