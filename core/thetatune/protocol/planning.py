"""What a budget of pairs can be expected to gain."""

from typing import Annotated

from pydantic import Field

from thetatune.protocol.fields import LenientModel, Number, PairCount, StrictModel
from thetatune.protocol.launch import Params


class PlanRequest(StrictModel):
    params: Params
    pairs: PairCount
    draw_rate: Annotated[Number, Field(ge=0, le=0.99)] = 0.72  # between equal sides
    elo_at_stake: Annotated[Number, Field(ge=0.01, le=2000)] = 10.0  # a guess at what the best values would gain
    distance: Annotated[Number, Field(ge=0.001, le=0.5)] = 0.1  # a guess at |best − start|, as a share of a range


class Forecast(LenientModel):
    """One way to spend the budget."""

    label: str
    algorithm: str
    c_end_factor: float = 1.0  # multiply each parameter's c_end by this
    r_end_factor: float = 1.0
    elo: float  # the expected gain at the pairs asked about
    curve: list[float]  # the expected gain for each of the plan's `budgets`


class Plan(LenientModel):
    parameters: int  # how many are tuned, leaving out those held at their start
    pairs: int
    elo_at_stake: float
    budgets: list[int]
    forecasts: list[Forecast]  # spsa with the gains as given, spsa with the gains that suit, adaptive
    advice: list[str]  # sentences for the user
