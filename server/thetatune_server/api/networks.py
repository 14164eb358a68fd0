"""Routes for each engine's library of networks."""

from typing import Annotated
from urllib.parse import quote

from fastapi import Query, Request, Response

from thetatune.protocol.fields import Name
from thetatune.protocol.library import DefaultNetworks, FileName, NetworkList, NetworkView
from thetatune_server.access.callers import Access, authorise
from thetatune_server.api.uploads import FILE_REPLY, RAW_BODY, file_response, refuse_multipart
from thetatune_server.uploads import networks
from thetatune_server.web.bodies import UPLOAD_BODY, body_as_file
from thetatune_server.web.context import caller_of, database_of
from thetatune_server.web.rate_limits import rate_limited_read
from thetatune_server.web.routing import Id, Routes

routes = Routes("networks")


@routes.add("POST", "/networks", Access.TUNE, UPLOAD_BODY, status_code=201, openapi_extra=RAW_BODY)
async def add_network(
    request: Request, engine: Annotated[Name, Query()], name: Annotated[FileName, Query()], default: bool = False
) -> NetworkView:
    """The body is the file. If `name` has meant other bytes, the reply's `name` has a piece of the hash added."""
    caller = caller_of(request)
    if default:
        authorise(caller, Access.MAINTAIN, private=True)
    async with body_as_file(refuse_multipart(request)) as path:
        return await networks.upload(database_of(request), path, engine, name, caller.account_id, default)


@routes.add("GET", "/networks", Access.READ)
async def list_networks(request: Request, engine: Annotated[Name | None, Query()] = None) -> NetworkList:
    return await rate_limited_read(request, networks.list_networks, engine)


@routes.add("POST", "/networks/default", Access.MAINTAIN)
async def set_default_networks(request: Request, body: DefaultNetworks) -> NetworkList:
    """Choose what the engine's builds get when a launch names no network. Runs that exist keep theirs."""
    await database_of(request).write(networks.set_default, body)
    return await database_of(request).read(networks.list_networks, body.engine)


@routes.add("GET", "/networks/{network_id}/file", Access.ACCOUNT, **FILE_REPLY)
async def download_network(request: Request, network_id: Id) -> Response:
    network = await database_of(request).read(networks.view, network_id)
    response = file_response(database_of(request), network.sha256, network.size)
    response.headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote(network.file_name)}"
    return response


@routes.add("DELETE", "/networks/{network_id}", Access.TUNE, status_code=204)
async def delete_network(request: Request, network_id: Id) -> None:
    """For whoever added it, and maintainers. It must not be a default, and no active run may need it."""
    caller = caller_of(request)
    await database_of(request).write(networks.delete, network_id, None if caller.is_maintainer else caller.name)
