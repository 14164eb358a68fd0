"""`thetatune token`: the credentials that workers and scripts use."""

from typing import Annotated

import typer

from thetatune.protocol.accounts import IssuedToken, NewToken, Scope, TokenView
from thetatune_cli.client.credentials import hand_over
from thetatune_cli.flags.common import Json, checked
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import answer, moment, table

app = typer.Typer(no_args_is_help=True, help="Create, list and revoke tokens.")


@app.command()
@with_flag_groups
def create(
    name: Annotated[str, typer.Argument(help="What it is for, such as a machine's name.")],
    *,
    scope: Annotated[Scope, typer.Option(help="A worker token can only play; a full one can do all.")] = Scope.WORKER,
    account: Annotated[str | None, typer.Option(help="For admins: whose token. By default, one's own.")] = None,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Create a token and print it, this once."""
    request = checked(NewToken, name=name, scope=scope, account=account)
    with access.client() as client:
        hand_over(client, client.post(IssuedToken, "tokens", request), as_json)


@app.command("list")
@with_flag_groups
def list_tokens(*, access: ServerFlags, as_json: Json = False) -> None:
    """List one's tokens; for an admin, everyone's."""
    with access.client() as client:
        tokens = client.get(list[TokenView], "tokens")
    rows = [(t.id, t.account, t.name, t.scope, moment(t.created_at), moment(t.expires_at)) for t in tokens]
    answer(as_json, {"tokens": tokens}, table([">Id", "Account", "Name", "Scope", "Created", "Expires"], rows))


@app.command()
@with_flag_groups
def revoke(
    number: Annotated[int, typer.Argument(metavar="ID", min=0, help="As `token list` shows it.")],
    *,
    access: ServerFlags,
    as_json: Json = False,
) -> None:
    """Make a token useless, at once."""
    with access.client() as client:
        client.request("DELETE", f"tokens/{number}")
    answer(as_json, {"revoked": number}, f"Token {number} is revoked.")
