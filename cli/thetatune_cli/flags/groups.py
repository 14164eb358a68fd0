"""Lets commands share a group of flags, and lists each group under a heading in --help. Typer can't do either."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, get_args

from typer.core import TyperCommand, TyperOption


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Expand each dataclass argument of a command into one flag for each of its fields."""
    arguments = inspect.signature(command).parameters
    flags = [
        flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for argument in arguments.values()
        for flag in (_flags_of(argument.annotation) if _is_group(argument) else [argument])
    ]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        command(**grouped(command, given))

    wrapper.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return wrapper


def grouped(function: Callable[..., object], values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the function's arguments that these flags' values give."""
    arguments = {}
    for name, argument in inspect.signature(function).parameters.items():
        if _is_group(argument):
            fields = dataclasses.fields(argument.annotation)
            arguments[name] = argument.annotation(**{field.name: values[field.name] for field in fields})
        elif name in values:
            arguments[name] = values[name]
    return arguments


def _is_group(argument: inspect.Parameter) -> bool:
    return isinstance(argument.annotation, type) and dataclasses.is_dataclass(argument.annotation)


def _flags_of(group: type) -> Iterator[inspect.Parameter]:
    """Each flag goes under the `HEADING` of the class that declares it."""
    for name, flag in inspect.signature(group).parameters.items():
        declaring = next(base for base in group.__mro__ if name in inspect.get_annotations(base))
        kind, option = get_args(flag.annotation)
        option = copy.copy(option)  # other commands may share it
        option.rich_help_panel = getattr(declaring, "HEADING", None)
        yield flag.replace(annotation=Annotated[kind, option])


def with_headings(headings: Mapping[str, str]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Put flags that are in no group under headings. Each heading's flags are given with spaces between them."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        vars(command)["headings"] = {flag: heading for heading, flags in headings.items() for flag in flags.split()}
        return command

    return decorate


class GroupedHelpCommand(TyperCommand):
    """Typer shows headings only in Rich's boxes, and names a flag's value after its Python type."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        assert self.callback
        arguments = inspect.signature(self.callback).parameters
        headings = getattr(self.callback, "headings", {})
        for param in self.get_params(ctx):
            heading = "Arguments"
            if isinstance(param, TyperOption):
                heading = param.rich_help_panel or headings.get(param.opts[0], "Options")
                if param.name in arguments and not param.metavar:
                    param.metavar = _value_name(param.opts[0], arguments[param.name].annotation)
            if row := param.get_help_record(ctx):
                sections.setdefault(heading, []).append(row)
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def _value_name(flag: str, annotation: Any) -> str | None:
    """For a flag with no `metavar`: --depth N, --book FILE, --engine-dir DIR, --public-url URL. Choices get none."""
    while arguments := get_args(annotation):
        annotation = arguments[0]
    last_word = flag.rpartition("-")[2].upper()
    return {int: "N", float: last_word, str: last_word, Path: "DIR" if last_word == "DIR" else "FILE"}.get(annotation)
