"""The server's own wheel. It is public even on a private server, since installers have no token."""

import asyncio

from fastapi import Response
from fastapi.responses import HTMLResponse

from thetatune_server.access.callers import Access
from thetatune_server.errors import NotFound
from thetatune_server.queries import wheel
from thetatune_server.web.routing import Routes

routes = Routes("downloads", prefix="/download")


@routes.add("GET", "/", Access.OPEN, include_in_schema=False)
async def list_downloads() -> Response:
    return HTMLResponse(f'<!doctype html><title>Download</title><a href="{wheel.FILE_NAME}">{wheel.FILE_NAME}</a>\n')


@routes.add("HEAD", "/{name}", Access.OPEN, include_in_schema=False)
@routes.add("GET", "/{name}", Access.OPEN, include_in_schema=False)
async def download_wheel(name: str) -> Response:
    if name != wheel.FILE_NAME:
        raise NotFound(f"This server offers only {wheel.FILE_NAME}. Its Workers page has the line that installs it.")
    content = await asyncio.to_thread(wheel.content)  # the first call packs it
    return Response(content, media_type="application/zip", headers={"Cache-Control": "no-cache"})
