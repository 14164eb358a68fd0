"""The dashboard. Its pages are rendered on the server, and load nothing from any other host."""

from fastapi import FastAPI
from starlette.exceptions import HTTPException

from thetatune_server.dashboard.routes import (
    account,
    admin,
    fleet,
    launch,
    library,
    login,
    run,
    run_actions,
    run_list,
    static_files,
)
from thetatune_server.dashboard.routing import refuse_unrouted


def install(app: FastAPI) -> None:
    for group in (run, run_list, fleet, static_files, run_actions, launch, library, login, account, admin):
        group.pages.install(app)
    app.add_exception_handler(HTTPException, refuse_unrouted)
