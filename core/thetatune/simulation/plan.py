"""Turns forecasts into a plan: what a budget gains, and with which algorithm and gains."""

from collections.abc import Callable
from itertools import product

from thetatune.errors import ThetatuneError
from thetatune.formats.params import read_params
from thetatune.parameters import Space
from thetatune.protocol.fields import MAX_PAIRS
from thetatune.protocol.planning import Forecast, Plan, PlanRequest
from thetatune.simulation.forecasts import ForecastModel
from thetatune.spsa_schedule import Schedule

_BUDGET_FACTORS = (0.1, 0.3, 1, 3, 10)
_C_END_FACTORS = (1, 0.1, 0.2, 0.3, 0.5, 0.7, 1.5, 2, 3, 4, 6, 10, 20)
_R_END_FACTORS = (1, 0.03, 0.1, 0.25, 0.5, 2, 4, 10)
_WORTH_CHANGING = 0.02  # suggest other gains only if they add this share of the Elo at stake
_PAIRS_TO_SHOW_ONE_ELO = 116_000  # for each unit of variance in `match`: (1.96 / MATCH_PER_ELO)²


def plan(request: PlanRequest) -> Plan:
    """Takes a fraction of a second beyond reading the parameters, whatever their number and the budget."""
    pairs = request.pairs
    model = ForecastModel.of(_space(request), request.draw_rate, request.elo_at_stake, request.distance)
    budgets = sorted({min(max(round(pairs * factor), 1), MAX_PAIRS) for factor in _BUDGET_FACTORS})

    def forecast(label: str, algorithm: str, gain: Callable[[int], float], **factors: float) -> Forecast:
        curve = [gain(budget) for budget in budgets]
        return Forecast(label=label, algorithm=algorithm, elo=curve[budgets.index(pairs)], curve=curve, **factors)

    factors = _suitable_gains(model, pairs)
    given = forecast("spsa, gains as given", "spsa", model.spsa)
    suited = forecast("spsa, gains that suit", "spsa", lambda budget: model.spsa(budget, **factors), **factors)
    adaptive = forecast("adaptive", "adaptive", model.adaptive)
    return Plan(
        parameters=model.size,
        pairs=pairs,
        elo_at_stake=request.elo_at_stake,
        budgets=budgets,
        forecasts=[given, suited, adaptive],
        advice=_advice(model, given, suited, adaptive),
    )


def _space(request: PlanRequest) -> Space:
    if isinstance(request.params, str):
        space = Space(read_params(request.params).parameters)
    else:
        schedule = Schedule.over(request.pairs)
        space = Space([spec.resolve(schedule) for spec in request.params])
    if (space.held | (space.high == space.low)).all():
        raise ThetatuneError("params: every parameter is held, so there is nothing to gain. Give one a c_end above 0.")
    return space


def _suitable_gains(model: ForecastModel, pairs: int) -> dict[str, float]:
    gains = {factors: model.spsa(pairs, *factors) for factors in product(_C_END_FACTORS, _R_END_FACTORS)}
    best = max(gains, key=gains.__getitem__)
    if gains[best] - gains[1, 1] < _WORTH_CHANGING * model.elo_at_stake:
        best = (1, 1)
    return {"c_end_factor": best[0], "r_end_factor": best[1]}


def _advice(model: ForecastModel, given: Forecast, suited: Forecast, adaptive: Forecast) -> list[str]:
    advice = []
    if given.elo < 0:
        advice.append("With the gains as given, spsa is likely to lose Elo.")
    if suited.elo > given.elo:
        advice.append(
            f"For spsa, multiply each c_end by {suited.c_end_factor:g} and each r_end by {suited.r_end_factor:g}. "
            "That rests on your guesses; adaptive finds the scale from the results."
        )
    else:
        advice.append("No other multiple of c_end and r_end would do much better with spsa.")
    best = max(suited.elo, adaptive.elo)
    if best < model.elo_at_stake / 2:
        advice.append("This budget finds less than half of what is at stake. Play more pairs or tune fewer parameters.")
    if 0.1 <= best <= 50:
        pairs = float(f"{_PAIRS_TO_SHOW_ONE_ELO * model.noise / best**2:.2g}")
        advice.append(
            f"A match needs about {pairs:,.0f} pairs before its 95% interval is as narrow as ±{best:.1f} Elo."
        )
    return advice
