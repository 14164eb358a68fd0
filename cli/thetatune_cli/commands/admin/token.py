"""`thetatune token`: the credentials that workers and scripts use."""

from typing import Annotated

import typer

from thetatune.protocol.accounts import IssuedToken, NewToken, Scope, TokenView
from thetatune_cli.client.credentials import print_token
from thetatune_cli.flags.common import Json, build_model
from thetatune_cli.flags.groups import with_flag_groups
from thetatune_cli.flags.server import ServerFlags
from thetatune_cli.terminal.output import format_time, print_result, table

app = typer.Typer(no_args_is_help=True, help="Create, list and revoke tokens.")


@app.command()
@with_flag_groups
def create(
    name: Annotated[str, typer.Argument(help="A label for the token, such as a machine's name.")],
    *,
    scope: Annotated[
        Scope, typer.Option(help="A worker token can only play games. A full token has all the account's rights.")
    ] = Scope.WORKER,
    account: Annotated[
        str | None, typer.Option(help="The account to create it for (admins only). By default, your own.")
    ] = None,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Create a token and print it. It can't be shown again."""
    request = build_model(NewToken, name=name, scope=scope, account=account)
    with server.client() as client:
        print_token(client, client.post(IssuedToken, "tokens", request), as_json)


@app.command("list")
@with_flag_groups
def list_tokens(*, server: ServerFlags, as_json: Json = False) -> None:
    """List your tokens. An admin sees everyone's."""
    with server.client() as client:
        tokens = client.get(list[TokenView], "tokens")
    rows = [(t.id, t.account, t.name, t.scope, format_time(t.created_at), format_time(t.expires_at)) for t in tokens]
    print_result(as_json, {"tokens": tokens}, table([">Id", "Account", "Name", "Scope", "Created", "Expires"], rows))


@app.command()
@with_flag_groups
def revoke(
    number: Annotated[int, typer.Argument(metavar="ID", min=0, help="The token's id, from `token list`.")],
    *,
    server: ServerFlags,
    as_json: Json = False,
) -> None:
    """Revoke a token. It stops working at once."""
    with server.client() as client:
        client.request("DELETE", f"tokens/{number}")
    print_result(as_json, {"revoked": number}, f"Token {number} is revoked.")
