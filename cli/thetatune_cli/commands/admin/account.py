"""`thetatune account`: who may use a server."""

from dataclasses import replace
from typing import Annotated
from urllib.parse import quote

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol import accounts
from thetatune.protocol.accounts import AccountView, InvitationView, IssuedInvitation, IssuedToken, Role
from thetatune_cli.client.credentials import ask_password, print_token
from thetatune_cli.flags.common import Json, build_model
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import format_time, print_note, print_result, table

app = typer.Typer(no_args_is_help=True, help="Manage accounts and invitations, and log in.")

AccountName = Annotated[str, typer.Argument(help="The account's name.")]
_ROLE_HELP = "An admin can do everything. A tuner launches and manages their own runs. A volunteer plays games."
_MAINTAINER_HELP = "A maintainer is a tuner who approves runs, and may pause, stop and reprioritise anyone's."


def _account_table(views: list[AccountView]) -> str:
    rows = []
    for account in views:
        state = ", ".join(["disabled"] * account.disabled + ["blocked"] * account.blocked)
        role = account.role + ", maintainer" * account.maintainer
        rows.append((account.name, role, format_time(account.created_at), state))
    return table(["Account", "Role", "Created", "State"], rows)


@app.command()
@with_flag_groups
def create(
    name: AccountName,
    *,
    role: Annotated[Role, typer.Option(help=_ROLE_HELP)] = Role.VOLUNTEER,
    maintainer: Annotated[bool, typer.Option("--maintainer", help=_MAINTAINER_HELP)] = False,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Create an account. The password is prompted for, or read from standard input."""
    password = ask_password("Password", new=True)
    request = build_model(accounts.NewAccount, name=name, role=role, maintainer=maintainer, password=password)
    with server.client() as client:
        view = client.post(AccountView, "accounts", request)
    print_result(as_json, view, _account_table([view]))


@app.command("list")
@with_flag_groups
def list_accounts(*, server: ServerFlags, as_json: Json = False) -> None:
    """List the accounts."""
    with server.client() as client:
        views = client.get(list[AccountView], "accounts")
    print_result(as_json, {"accounts": views}, _account_table(views))


@app.command()
@with_flag_groups
def change(
    name: AccountName,
    *,
    role: Annotated[Role | None, typer.Option(help=_ROLE_HELP)] = None,
    maintainer: Annotated[bool | None, typer.Option("--maintainer/--no-maintainer", help=_MAINTAINER_HELP)] = None,
    password: Annotated[bool, typer.Option("--password", help="Ask for a new password.")] = False,
    disabled: Annotated[
        bool | None, typer.Option("--disable/--enable", help="Disable the account, or enable it again.")
    ] = None,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Change an account's role or password, or disable it."""
    if role is None and maintainer is None and disabled is None and not password:
        raise ThetatuneError("Give --role, --maintainer, --no-maintainer, --password, --disable or --enable.")
    new_password = ask_password("New password", new=True) if password else None
    changes = build_model(
        accounts.AccountChanges, role=role, maintainer=maintainer, password=new_password, disabled=disabled
    )
    with server.client() as client:
        view = client.patch(AccountView, f"accounts/{quote(name, safe='').replace('.', '%2E')}", changes)
    print_result(as_json, view, _account_table([view]))


@app.command()
@with_flag_groups
def invite(
    *,
    role: Annotated[Role, typer.Option(help=_ROLE_HELP)] = Role.VOLUNTEER,
    days: Annotated[float, typer.Option(help="How many days the link stays valid.")] = 7,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Print a link that lets one person create an account."""
    request = build_model(accounts.NewInvitation, role=role, days=days)
    with server.client() as client:
        issued = client.post(IssuedInvitation, "invitations", request)
    print_result(as_json, issued, issued.link)
    print_note(
        f"It works once, until {format_time(issued.expires_at)}: in a browser, or with `thetatune account accept`."
    )


@app.command()
@with_flag_groups
def invitations(*, server: ServerFlags, as_json: Json = False) -> None:
    """List the invitations that are still open."""
    with server.client() as client:
        views = client.get(list[InvitationView], "invitations")
    rows = [(view.id, view.role, format_time(view.expires_at)) for view in views]
    print_result(as_json, {"invitations": views}, table([">Id", "Role", "Expires"], rows))


@app.command()
@with_flag_groups
def uninvite(
    number: Annotated[
        int, typer.Argument(metavar="ID", min=0, help="The invitation's id, from `account invitations`.")
    ],
    *,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Withdraw an invitation."""
    with server.client() as client:
        client.request("DELETE", f"invitations/{number}")
    print_result(as_json, {"withdrawn": number}, f"Invitation {number} is withdrawn.")


@app.command()
@with_flag_groups
def accept(
    link: Annotated[str, typer.Argument(help="The invitation's link, or the code at its end.")],
    name: AccountName,
    *,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Create an account from an invitation, and print a worker token for it."""
    *page, code = link.strip().rstrip("/").rsplit("/", 2)  # SERVER/invitations/CODE
    request = build_model(accounts.Acceptance, code=code, name=name, password=ask_password("Password", new=True))
    # The user's token may be for another server, so it must not be sent to the one in the link.
    with replace(server, server=page[0] if page else server.server, token=None).client() as client:
        print_token(client, client.post(IssuedToken, "invitations/accept", request), as_json)


@app.command()
@with_flag_groups
def signup(name: AccountName, *, server: ServerFlags, as_json: Json = False) -> None:
    """Create a volunteer account on a server with open sign-up, and print a worker token for it."""
    request = build_model(accounts.SignUp, name=name, password=ask_password("Password", new=True))
    with server.client() as client:
        print_token(client, client.post(IssuedToken, "signup", request), as_json)


@app.command()
@with_flag_groups
def login(name: AccountName, *, server: ServerFlags, as_json: Json = False) -> None:
    """Log in with a password, and print a token to set as THETATUNE_TOKEN."""
    request = build_model(accounts.Login, name=name, password=ask_password("Password"))
    with server.client() as client:
        print_token(client, client.post(IssuedToken, "login", request), as_json)


@app.command()
@with_flag_groups
def whoami(*, server: ServerFlags, as_json: Json = False) -> None:
    """Show the account that the token belongs to."""
    with server.client() as client:
        view = client.get(AccountView, "me")
    print_result(as_json, view, _account_table([view]))


@app.command()
@with_flag_groups
def password(*, server: ServerFlags, as_json: Json = False) -> None:
    """Change your own password."""
    old, new = ask_password("Old password"), ask_password("New password", new=True)
    request = build_model(accounts.PasswordChange, old=old, new=new)
    with server.client() as client:
        view = client.post(AccountView, "me/password", request)
    print_result(as_json, view, "The password is changed.")
