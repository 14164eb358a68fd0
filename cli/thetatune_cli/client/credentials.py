"""Asking for passwords and handing over tokens. A password is never an argument, where others could read it."""

import sys

import typer

from thetatune.errors import ThetatuneError
from thetatune.protocol.accounts import IssuedToken, Scope
from thetatune_cli.client.http import Client
from thetatune_cli.terminal.output import answer, command_line, moment, tell


def ask_password(prompt: str, new: bool = False) -> str:
    """From the terminal, or else the next line of standard input."""
    if sys.stdin.isatty():
        return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=new, err=True))
    if password := sys.stdin.buffer.readline().decode(errors="replace").rstrip("\r\n"):
        return password
    raise ThetatuneError(f"{prompt}: none was given. Run this in a terminal, or send it as a line on standard input.")


def hand_over(client: Client, issued: IssuedToken, as_json: bool) -> None:
    """Standard output gets the token alone, so that a shell can keep it."""
    answer(as_json, issued, issued.token)
    expiry = f" It expires on {moment(issued.expires_at)}." if issued.expires_at else ""
    tell(f"This {issued.scope} token of {issued.account} is shown only once.{expiry}")
    if issued.scope is Scope.WORKER:
        join = command_line("worker", "--server", client.address, "--token", "TOKEN", "--engine", "NAME=PATH")
        tell(f"To play with it: {join}")
    else:
        tell(f"To use it, set THETATUNE_TOKEN to it and THETATUNE_SERVER to {client.address}")
