"""Reads passwords and prints tokens. A password is never an argument, since other users can read arguments."""

import sys

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.accounts import IssuedToken, Scope
from thetatune_cli.client.http import Client
from thetatune_cli.terminal.output import command_line, format_time, print_note, print_result


def ask_password(prompt: str, new: bool = False) -> str:
    """Prompt for a password. Without a terminal, read the next line of standard input."""
    if sys.stdin.isatty():
        return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=new, err=True))
    if password := sys.stdin.buffer.readline().decode(errors="replace").rstrip("\r\n"):
        return password
    raise ThetatuneError(f"{prompt}: none was given. Run this in a terminal, or send it as a line on standard input.")


def print_token(client: Client, issued: IssuedToken, as_json: bool) -> None:
    """Print only the token on standard output, so that a shell can capture it."""
    print_result(as_json, issued, issued.token)
    expiry = f" It expires on {format_time(issued.expires_at)}." if issued.expires_at else ""
    print_note(f"This {issued.scope} token of {issued.account} is shown only once.{expiry}")
    if issued.scope is Scope.WORKER:
        join = command_line("worker", "--server", client.address, "--token", "TOKEN", "--engine", "NAME=PATH")
        print_note(f"To play with it: {join}")
    else:
        print_note(f"To use it, set THETATUNE_TOKEN to it and THETATUNE_SERVER to {client.address}")
