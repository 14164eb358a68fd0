"""The pages. They are rendered here, and load nothing from any other host."""

from fastapi import FastAPI
from starlette.exceptions import HTTPException

from thetatune_server.dashboard.guard import refuse_unrouted
from thetatune_server.dashboard.routes import account, admin, controls, entering, files, fleet, launching, run, run_list


def install(app: FastAPI) -> None:
    for group in (run, run_list, fleet, files, controls, launching, entering, account, admin):
        group.pages.install(app)
    app.add_exception_handler(HTTPException, refuse_unrouted)
