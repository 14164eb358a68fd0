"""`thetatune account`: who may use a server."""

from dataclasses import replace
from typing import Annotated
from urllib.parse import quote

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol import accounts
from thetatune.protocol.accounts import AccountView, InvitationView, IssuedInvitation, IssuedToken, Role
from thetatune_cli.client.credentials import ask_password, hand_over
from thetatune_cli.flags.common import Json, checked
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import answer, moment, table, tell

app = typer.Typer(no_args_is_help=True, help="Accounts, invitations and logging in.")

AccountName = Annotated[str, typer.Argument(help="The account's name.")]
_ROLES = "An admin may do all, a tuner launches and manages their own runs, a volunteer plays games."


def _accounts(views: list[AccountView]) -> str:
    rows = [
        (a.name, a.role, moment(a.created_at), ", ".join(["disabled"] * a.disabled + ["blocked"] * a.blocked))
        for a in views
    ]
    return table(["Account", "Role", "Created", "State"], rows)


@app.command()
@with_flag_groups
def create(
    name: AccountName,
    *,
    role: Annotated[Role, typer.Option(help=_ROLES)] = Role.VOLUNTEER,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Create an account. Its password is asked for, or read from standard input."""
    request = checked(accounts.NewAccount, name=name, role=role, password=ask_password("Password", new=True))
    with access.client() as client:
        view = client.post(AccountView, "accounts", request)
    answer(as_json, view, _accounts([view]))


@app.command("list")
@with_flag_groups
def list_accounts(*, access: ServerFlags, as_json: Json = False) -> None:
    """List the accounts."""
    with access.client() as client:
        views = client.get(list[AccountView], "accounts")
    answer(as_json, {"accounts": views}, _accounts(views))


@app.command()
@with_flag_groups
def change(
    name: AccountName,
    *,
    role: Annotated[Role | None, typer.Option(help=_ROLES)] = None,
    password: Annotated[bool, typer.Option("--password", help="Ask for a new password.")] = False,
    disabled: Annotated[bool | None, typer.Option("--disable/--enable", help="Shut it out, or let it back in.")] = None,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Change an account's role or password, or disable it."""
    if role is None and disabled is None and not password:
        raise ThetatuneError("Give --role, --password, --disable or --enable.")
    new_password = ask_password("New password", new=True) if password else None
    changes = checked(accounts.AccountChanges, role=role, password=new_password, disabled=disabled)
    with access.client() as client:
        view = client.patch(AccountView, f"accounts/{quote(name, safe='').replace('.', '%2E')}", changes)
    answer(as_json, view, _accounts([view]))


@app.command()
@with_flag_groups
def invite(
    *,
    role: Annotated[Role, typer.Option(help=_ROLES)] = Role.VOLUNTEER,
    days: Annotated[float, typer.Option(help="How long the link is good for.")] = 7,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Print a link with which one person can make their own account."""
    request = checked(accounts.NewInvitation, role=role, days=days)
    with access.client() as client:
        issued = client.post(IssuedInvitation, "invitations", request)
    answer(as_json, issued, issued.link)
    tell(f"It works once, until {moment(issued.expires_at)}: in a browser, or with `thetatune account accept`.")


@app.command()
@with_flag_groups
def invitations(*, access: ServerFlags, as_json: Json = False) -> None:
    """List the invitations that are still open."""
    with access.client() as client:
        views = client.get(list[InvitationView], "invitations")
    rows = [(view.id, view.role, moment(view.expires_at)) for view in views]
    answer(as_json, {"invitations": views}, table([">Id", "Role", "Expires"], rows))


@app.command()
@with_flag_groups
def uninvite(
    number: Annotated[int, typer.Argument(metavar="ID", min=0, help="As `account invitations` shows it.")],
    *,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Withdraw an invitation."""
    with access.client() as client:
        client.request("DELETE", f"invitations/{number}")
    answer(as_json, {"withdrawn": number}, f"Invitation {number} is withdrawn.")


@app.command()
@with_flag_groups
def accept(
    link: Annotated[str, typer.Argument(help="The invitation's link, or its last part.")],
    name: AccountName,
    *,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Make an account from an invitation, and print a worker token for it."""
    *page, code = link.strip().rstrip("/").rsplit("/", 2)  # SERVER/invitations/CODE
    request = checked(accounts.Acceptance, code=code, name=name, password=ask_password("Password", new=True))
    # A token that is set for one's usual server must not go to the one in the link.
    with replace(access, server=page[0] if page else access.server, token=None).client() as client:
        hand_over(client, client.post(IssuedToken, "invitations/accept", request), as_json)


@app.command()
@with_flag_groups
def signup(name: AccountName, *, access: ServerFlags, as_json: Json = False) -> None:
    """Make a volunteer's account on a server with open sign-up, and print a worker token for it."""
    request = checked(accounts.SignUp, name=name, password=ask_password("Password", new=True))
    with access.client() as client:
        hand_over(client, client.post(IssuedToken, "signup", request), as_json)


@app.command()
@with_flag_groups
def login(name: AccountName, *, access: ServerFlags, as_json: Json = False) -> None:
    """Exchange a password for a token, to keep in THETATUNE_TOKEN."""
    request = checked(accounts.Login, name=name, password=ask_password("Password"))
    with access.client() as client:
        hand_over(client, client.post(IssuedToken, "login", request), as_json)


@app.command()
@with_flag_groups
def whoami(*, access: ServerFlags, as_json: Json = False) -> None:
    """Show the account that the token belongs to."""
    with access.client() as client:
        view = client.get(AccountView, "me")
    answer(as_json, view, _accounts([view]))


@app.command()
@with_flag_groups
def password(*, access: ServerFlags, as_json: Json = False) -> None:
    """Change one's own password."""
    old, new = ask_password("Old password"), ask_password("New password", new=True)
    request = checked(accounts.PasswordChange, old=old, new=new)
    with access.client() as client:
        view = client.post(AccountView, "me/password", request)
    answer(as_json, view, "The password is changed.")
