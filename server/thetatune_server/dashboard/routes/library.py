"""The library: each engine's networks, and the books."""

from fastapi import Request, Response
from sqlalchemy import Connection

from thetatune.protocol.library import DefaultNetworks
from thetatune_server.access.callers import Access, authorise
from thetatune_server.dashboard.forms.engine_fields import network_names_in
from thetatune_server.dashboard.forms.form import form_of, validated
from thetatune_server.dashboard.forms.launch_uploads import require_upload, store_book, store_network
from thetatune_server.dashboard.rendering import redirect, render
from thetatune_server.dashboard.routing import Pages
from thetatune_server.uploads import books, networks
from thetatune_server.web.bodies import UPLOAD_BODY
from thetatune_server.web.context import caller_of, database_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Id

pages = Pages()


@pages.get("/library", Access.READ)
async def library_page(request: Request) -> Response:
    def page(db: Connection) -> Response:
        listed = networks.list_networks(db).networks
        return render(request, "library/page.html", networks=listed, books=books.list_books(db))

    return await rate_limited_read(request, page)


@pages.post("/library/networks", Access.TUNE, library_page, UPLOAD_BODY)
async def add_network(request: Request) -> Response:
    form, caller = form_of(request), caller_of(request)
    if as_default := bool(form["default"]):
        authorise(caller, Access.MAINTAIN, private=True)
    upload, title = require_upload(form, "file", "file")
    engine, name = form["engine"].strip(), form.text("name") or title
    network = await store_network(database_of(request), upload, "engine", engine, name, caller.account_id, as_default)
    return redirect(f"/library#network-{network.id}")


@pages.post("/library/default", Access.MAINTAIN, library_page)
async def set_default(request: Request) -> Response:
    form = form_of(request)
    chosen = validated(DefaultNetworks, engine=form["engine"], names=network_names_in(form, "names") or [])
    await database_of(request).write(networks.set_default, chosen)
    return redirect("/library")


@pages.get("/library/networks/{network_id}/delete", Access.TUNE)
async def delete_page(request: Request, network_id: Id) -> Response:
    return render(request, "library/delete.html", network=await database_of(request).read(networks.view, network_id))


@pages.post("/library/networks/{network_id}/delete", Access.TUNE, delete_page)
async def delete_network(request: Request, network_id: Id) -> Response:
    caller = caller_of(request)
    await database_of(request).write(networks.delete, network_id, None if caller.is_maintainer else caller.name)
    return redirect("/library")


@pages.post("/library/books", Access.TUNE, library_page, UPLOAD_BODY)
async def add_book(request: Request) -> Response:
    form = form_of(request)
    upload, title = require_upload(form, "book", "book")
    await store_book(database_of(request), upload, form.text("book_name") or title, form, caller_of(request).account_id)
    return redirect("/library#books")
