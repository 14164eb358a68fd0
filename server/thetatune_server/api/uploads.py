"""Routes for books, binaries and networks. An upload's body is the file itself."""

from typing import Annotated

from fastapi import Query, Request

from thetatune.formats.books import MAX_PLIES
from thetatune.games import REFEREE_BOOK
from thetatune.protocol.fields import Name, Sha256
from thetatune.protocol.views import BookView, FileView
from thetatune_server.access.callers import Access
from thetatune_server.errors import Invalid
from thetatune_server.executors import for_tuners
from thetatune_server.uploads import books, files
from thetatune_server.web.bodies import UPLOAD_BODY, body_as_file
from thetatune_server.web.context import database_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Routes

routes = Routes("uploads")

_RAW_BODY = {"requestBody": {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string"}}}}}
_QueryName = Annotated[Name, Query()]
_Plies = Annotated[int | None, Query(ge=1, le=MAX_PLIES)]


@routes.add("POST", "/books", Access.TUNE, UPLOAD_BODY, status_code=201, openapi_extra=_RAW_BODY)
async def upload_book(
    request: Request, name: _QueryName = "book", variant: _QueryName = "chess", plies: _Plies = None
) -> BookView:
    """The book is EPD or PGN, plain or compressed. Uploading the same book again stores no second copy.

    `plies` cuts a PGN's games short. Each length is a book of its own, with its own `sha256`.
    With `variant=referee`, the book is any text, and a referee is given its lines as they stand.
    """
    async with body_as_file(_refuse_multipart(request)) as path:
        if variant == REFEREE_BOOK:
            return await books.upload_for_referee(database_of(request), path, name)
        return await books.upload(database_of(request), path, name, variant, plies)


@routes.add("GET", "/books", Access.READ)
async def list_books(request: Request) -> list[BookView]:
    return await rate_limited_read(request, books.list_books)


@routes.add("GET", "/books/{sha256}", Access.READ)
async def show_book(request: Request, sha256: Sha256, variant: _QueryName = "chess") -> BookView:
    variant = variant if variant == REFEREE_BOOK else books.variant_named(variant)
    return await database_of(request).look_up(books.view, sha256, variant)


@routes.add("POST", "/files", Access.TUNE, UPLOAD_BODY, status_code=201, openapi_extra=_RAW_BODY)
async def upload_file(request: Request) -> FileView:
    """Upload an engine's binary or network. A launch then refers to it by its SHA-256."""
    async with body_as_file(_refuse_multipart(request)) as path:
        view = await for_tuners.run(files.describe, path)
        await database_of(request).write(files.store, path, view)
    return view


def _refuse_multipart(request: Request) -> Request:
    """Refuse a multipart form, whose boundaries and headers would be stored as part of the file."""
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise Invalid("send the file's bytes and not a form, as with curl --data-binary @FILE.", field="body")
    return request
