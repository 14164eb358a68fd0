"""Replies to workers, which all give the pace."""

from typing import Any

from fastapi import Response

from thetatune.protocol.leases import Receipt
from thetatune.protocol.pace import PACE_HEADER
from thetatune_server.leasing.pace import Pace
from thetatune_server.web.routing import json_response


def with_pace(response: Response, pace: Pace) -> Response:
    response.raw_headers.append((PACE_HEADER.lower().encode(), str(pace.seconds).encode()))
    return response


def receipt_fields(receipt: Receipt, pace: Pace) -> dict[str, Any]:
    return vars(receipt) | {"pace_seconds": pace.seconds}


def receipt_response(receipt: Receipt, pace: Pace) -> Response:
    return with_pace(json_response(receipt_fields(receipt, pace)), pace)
