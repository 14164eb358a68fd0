"""Routes for books and binaries. An upload's body is the file itself."""

import math
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from thetatune.formats.books import MAX_PLIES
from thetatune.games import REFEREE_BOOK
from thetatune.protocol.fields import Name, Sha256
from thetatune.protocol.game_settings import VariantFile
from thetatune.protocol.library import BookName
from thetatune.protocol.views import BookView, FileView
from thetatune.variants.variant_file import OWN_MARK
from thetatune_server.access.callers import Access
from thetatune_server.errors import Invalid
from thetatune_server.executors import for_tuners
from thetatune_server.storage.database import Database
from thetatune_server.uploads import books, files
from thetatune_server.uploads.variants import checked_variant
from thetatune_server.web.bodies import UPLOAD_BODY, body_as_file
from thetatune_server.web.context import caller_of, database_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Routes

routes = Routes("uploads")

FILE_REPLY: dict[str, Any] = {
    "response_class": StreamingResponse,
    "responses": {200: {"content": {"application/octet-stream": {}}}},
}
RAW_BODY = {"requestBody": {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string"}}}}}
_QueryName = Annotated[Name, Query()]
_Plies = Annotated[int | None, Query(ge=1, le=MAX_PLIES)]


@routes.add("POST", "/books", Access.TUNE, UPLOAD_BODY, status_code=201, openapi_extra=RAW_BODY)
async def upload_book(
    request: Request,
    name: _QueryName = "book",
    variant: _QueryName = "chess",
    plies: _Plies = None,
    variant_file: Annotated[VariantFile | None, Query()] = None,
) -> BookView:
    """The book is EPD or PGN, plain or compressed. Uploading the same book again stores no second copy.

    If `name` has meant another book, the reply's `name` has a piece of the hash added.

    `plies` cuts a PGN's games short. Each length is a book of its own, with its own `sha256`.
    With `variant=referee`, the book is any text, and a referee is given its lines as they stand.
    With `variant_file`, as in a launch, the reply's `variant` is the name with a hash of those rules: `mine@0f3a…`.
    """
    async with body_as_file(refuse_multipart(request)) as path:
        account_id = caller_of(request).account_id
        return await books.upload(database_of(request), path, name, variant, plies, account_id, variant_file)


@routes.add("GET", "/books", Access.READ)
async def list_books(request: Request) -> list[BookView]:
    return await rate_limited_read(request, books.list_books)


@routes.add("GET", "/books/{sha256}", Access.READ)
async def show_book(request: Request, sha256: Sha256, variant: _QueryName = "chess") -> BookView:
    return await database_of(request).look_up(books.view, sha256, _stored_variant(variant))


@routes.add("POST", "/books/{sha256}/names", Access.TUNE)
async def name_book(request: Request, sha256: Sha256, body: BookName) -> BookView:
    """List a stored book under this name too."""
    variant, account_id = _stored_variant(body.variant), caller_of(request).account_id
    return await database_of(request).write(books.add_name, sha256, variant, body.name, account_id)


def _stored_variant(variant: str) -> str:
    return variant if variant == REFEREE_BOOK or OWN_MARK in variant else checked_variant(variant).name


@routes.add("POST", "/files", Access.TUNE, UPLOAD_BODY, status_code=201, openapi_extra=RAW_BODY)
async def upload_file(request: Request) -> FileView:
    """Upload an engine's binary. A launch then refers to it by its SHA-256."""
    async with body_as_file(refuse_multipart(request)) as path:
        view = await for_tuners.run(files.describe, path)
        await database_of(request).write(files.store, path, view)
    return view


def refuse_multipart(request: Request) -> Request:
    """Refuse a multipart form, whose boundaries and headers would be stored as part of the file."""
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise Invalid("send the file's bytes and not a form, as with curl --data-binary @FILE.", field="body")
    return request


def file_response(database: Database, sha256: str, size: int) -> Response:
    async def chunks() -> AsyncIterator[bytes]:
        for number in range(math.ceil(size / files.CHUNK_BYTES)):
            yield await database.read(files.chunk, sha256, number)

    return StreamingResponse(chunks(), media_type="application/octet-stream", headers={"Content-Length": str(size)})
