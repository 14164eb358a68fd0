"""Takes a report that is too long to parse in memory.

A released worker drops a report that is refused, so any that fits its lease has to be taken. The body goes to a
temporary file, which is read twice: to check every entry, and then to apply the results a slice at a time, so that
other workers' writes get their turn. If the server stops between slices, the worker sends the report again.
"""

import json
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from fastapi import Response
from fastapi.exceptions import RequestValidationError
from pydantic import TypeAdapter, ValidationError

from thetatune.protocol.fields import MAX_FIELDS
from thetatune.protocol.leases import MAX_LEASE_PAIRS, Report, Result
from thetatune.protocol.saved_games import MAX_SENT_LENGTH
from thetatune_server.access.budgets import Reservation
from thetatune_server.api.games import keep_games
from thetatune_server.api.paced_replies import receipt_response
from thetatune_server.errors import Invalid
from thetatune_server.executors import for_reports
from thetatune_server.leasing import results
from thetatune_server.runs import open_pairs
from thetatune_server.web import rate_limits
from thetatune_server.web.bodies import LimitedRequest, body_as_file
from thetatune_server.web.context import caller_of, context_of
from thetatune_server.web.json_reader import JsonReader
from thetatune_server.web.routing import Id

T = TypeVar("T")

IN_MEMORY = 256 << 10  # a report of up to this length is parsed whole
BYTES_FOR_LEASE = 32 << 20  # for the values in fault records, of which a lease has a fixed most
BYTES_FOR_PAIR = (128 << 10) + MAX_SENT_LENGTH  # for two faults, with their moves and messages, and for its games
_SLICE_RESULTS, _SLICE_LENGTH = 2000, 1 << 20
_LEAST_RESERVED = 64 << 20  # of the budget for temporary files, so that only a few reports wait at once
_ID, _RESULT, _REPORT = TypeAdapter[int](Id), TypeAdapter(Result), TypeAdapter(Report)


async def receive_large_report(request: LimitedRequest) -> Response:
    context, caller = context_of(request), caller_of(request)
    lease_id = _validated(_ID, request.path_params["lease_id"], "path", "lease_id")
    pace = await context.pacer.pace_for_request(heeds_pace=False)
    lease = await context.database.look_up(open_pairs.own_lease, caller, lease_id)
    pair_ids = range(lease.first_pair_id, lease.first_pair_id + len(lease.slots))
    check, next_slice = rate_limits.timed(request, _check), rate_limits.timed(request, _next_slice)
    disk = Reservation(context.reports_on_disk, caller.account_id)
    try:
        disk.grow_to(_LEAST_RESERVED)
        request.spool(BYTES_FOR_LEASE + BYTES_FOR_PAIR * len(pair_ids), disk.grow_to)
        async with body_as_file(request) as path, context.large_report_turn:
            rate_limits.require_time_left(request)
            report, counted = await for_reports.run(check, path, lease_id, pair_ids), 0
            with closing(_slices(path, {})) as slices:
                while (part := await for_reports.run(next_slice, slices)) is not None:
                    message, seconds = report.model_copy(update={"results": part}), pace.lease_seconds
                    receipt = await context.database.write_batched(results.report, caller, lease_id, message, seconds)
                    counted += receipt.counted
                    await keep_games(request, lease_id, part)
    finally:
        disk.resize(0)
    return receipt_response(receipt.model_copy(update={"counted": counted}), pace)


def _check(path: Path, lease_id: int, pair_ids: range) -> Report:
    """Returns the report without its results."""
    fields: dict[str, Any] = {}
    for index, result in enumerate(result for part in _slices(path, fields) for result in part):
        if result.id not in pair_ids:
            raise Invalid(f"{result.id} is not a pair of lease {lease_id}.", field=f"results[{index}].id")
        if index == MAX_LEASE_PAIRS:
            raise Invalid(f"give at most {MAX_LEASE_PAIRS:,} of them.", field="results")
    return _validated(_REPORT, fields, "body")


def _next_slice(slices: Iterator[list[Result]]) -> list[Result] | None:
    return next(slices, None)


def _slices(path: Path, fields: dict[str, Any]) -> Generator[list[Result], None, None]:
    """Yields the results in one or more lists, and puts the report's other fields in `fields`."""
    with path.open("rb") as file:
        encoding = json.detect_encoding(file.read(4))
    with path.open(encoding=encoding, newline="") as text:
        reader = JsonReader(text)
        if reader.peek() != "{":
            raise Invalid("give a JSON object", field="body")
        for key in islice(reader.keys(), MAX_FIELDS):
            if key == "results" and reader.peek() == "[":
                fields[key] = []
                yield from _sliced_results(reader)
            elif key in Report.model_fields:
                fields[key] = getattr(_validated(_REPORT, {"results": [], key: reader.value()}, "body"), key)
            else:
                reader.value()
        reader.finish()


def _sliced_results(reader: JsonReader) -> Iterator[list[Result]]:
    part: list[Result] = []
    began = reader.position
    for index, entry in enumerate(reader.elements()):
        if len(part) == _SLICE_RESULTS or (part and reader.position - began > _SLICE_LENGTH):
            yield part
            part, began = [], reader.position
        part.append(_validated(_RESULT, entry, "body", "results", index))
    yield part


def _validated(model: TypeAdapter[T], given: Any, *location: str | int) -> T:
    try:
        return model.validate_python(given)
    except ValidationError as error:
        raise RequestValidationError(
            [{**entry, "loc": (*location, *entry["loc"])} for entry in error.errors()]
        ) from None
