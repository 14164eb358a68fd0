"""Takes the games that come with a report, and streams a run's games as one file."""

import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress

from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from thetatune.protocol.leases import Result
from thetatune_server.access.callers import Access
from thetatune_server.errors import Refusal
from thetatune_server.leasing import reported_games
from thetatune_server.runs import kept_games
from thetatune_server.web.context import caller_of, context_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Id, Routes

routes = Routes("runs")
log = logging.getLogger("thetatune.server")

_PAIRS_AT_ONCE = 64


async def keep_games(request: Request, lease_id: int, results: Sequence[Result]) -> None:
    """Call it once the results are on disk. It has transactions of its own and never raises, so it can't cost them."""
    if not any(result.saved_games for result in results):
        return
    context = context_of(request)
    database, max_bytes = context.database, context.settings.kept_games_mb << 20
    try:
        checked = await rate_limited_read(request, reported_games.check, caller_of(request), lease_id, results)
        if checked.refusal:
            await database.write(kept_games.note_missing, checked.run_id, checked.refusal)
        while checked.games and (
            oldest := await database.write(kept_games.store, checked.run_id, checked.games, max_bytes)
        ):
            while await database.write(kept_games.delete_some, oldest):
                pass
    except Exception as error:
        log.warning("Couldn't keep games of lease %d: %s", lease_id, error, exc_info=not isinstance(error, Refusal))
        with suppress(Exception):
            await database.write(reported_games.note_lost, caller_of(request), lease_id)


@routes.add(
    "GET",
    "/runs/{run_id}/games",
    Access.READ,
    response_class=StreamingResponse,
    responses={200: {"content": {"text/plain": {}}}},
)
async def run_games(request: Request, run_id: Id) -> Response:
    """The games that count, of a run with `keep_games`, in the order of their results: PGN, or for shogi CSA."""
    name = await rate_limited_read(request, kept_games.file_name, run_id)

    async def chunks() -> AsyncIterator[bytes]:
        after, begun = 0, False
        while True:
            keys, after = await rate_limited_read(request, kept_games.counted_pairs, run_id, after)
            if not keys:
                return
            for first in range(0, len(keys), _PAIRS_AT_ONCE):
                if text := await rate_limited_read(
                    request, kept_games.text_of, run_id, keys[first : first + _PAIRS_AT_ONCE]
                ):
                    yield text if begun else text.removeprefix(b"/\n")  # CSA has this line only between games
                    begun = True

    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(chunks(), media_type="text/plain", headers=headers)
