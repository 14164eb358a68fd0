"""Routes that check a parameter file or plan a tune before a launch. They store nothing."""

from fastapi import Depends, Request, Response

from thetatune.formats.params import read_params
from thetatune.parameters import Parameter
from thetatune.protocol.fields import LenientModel, StrictModel
from thetatune.protocol.planning import Plan, PlanRequest
from thetatune.simulation.plan import plan
from thetatune_server.access.callers import Access
from thetatune_server.web import rate_limits
from thetatune_server.web.bodies import PARAMS_BODY
from thetatune_server.web.routing import Routes, json_response

routes = Routes("checks")


class ParamText(StrictModel):
    text: str


class CheckedParams(LenientModel):
    params: list[Parameter]
    format: str
    warnings: list[str]


# These are FastAPI dependencies, so that a request with an invalid body counts against the limit too.
async def _limit_checks(request: Request) -> None:
    rate_limits.count_unless_tuner(request, rate_limits.CHECKS)


async def _limit_plans(request: Request) -> None:
    rate_limits.count_unless_tuner(request, rate_limits.PLANS)


@routes.add(
    "POST",
    "/params/check",
    Access.READ,
    PARAMS_BODY,
    dependencies=[Depends(_limit_checks)],
    response_model=CheckedParams,
)
async def check_params(request: Request, body: ParamText) -> Response:
    """Read a parameter file in any format. A refusal lists its `problems` by line."""

    def check() -> Response:  # the reply is made here too, to keep that off the event loop
        read = read_params(body.text)
        return json_response({"params": read.parameters, "format": read.format, "warnings": read.warnings})

    return await rate_limits.rate_limited_run(request, check)


@routes.add("POST", "/plan", Access.READ, PARAMS_BODY, dependencies=[Depends(_limit_plans)])
async def plan_run(request: Request, body: PlanRequest) -> Plan:
    """Estimate the Elo that a number of pairs can gain, and suggest SPSA gains for it."""
    return await rate_limits.rate_limited_run(request, lambda: plan(body))
