"""Static files, and the viewer of the API's specification."""

import asyncio

from fastapi import Request, Response

from thetatune_server.access.callers import Access
from thetatune_server.dashboard import assets
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.dashboard.routing import Pages

pages = Pages()


@pages.get("/static/{fingerprint}/{name:path}", Access.OPEN)
async def static_file(request: Request, fingerprint: str, name: str) -> Response:
    return await asyncio.to_thread(assets.serve, request, fingerprint, name)  # the first request compresses it


@pages.get("/favicon.ico", Access.OPEN)
async def favicon() -> Response:
    """Browsers ask for this when they show JSON or an export."""
    return redirect(assets.url("icon.svg"))


@pages.get("/docs", Access.OPEN)
async def api_reference(request: Request) -> Response:
    return render(request, "docs.html")
