"""The dashboard. Its pages are rendered on the server, and load nothing from any other host.

- uPlot and Swagger UI ship in the package, with their licences.
- The content security policy forbids inline scripts and styles, framing, and forms that post to another site.
- The browser never stores a token that is typed into the login form: the server exchanges it for a login.
- Cookies are HttpOnly and SameSite=Lax. They are also Secure when the request or the public URL uses https.
- Every form carries a CSRF token, including the login form. The API accepts the login cookie only for GET requests.
- Guesses at passwords and tokens are limited for each address, and pages count towards the API's rate limits.
"""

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
