"""Lets commands share a group of flags, which Typer can't do by itself."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Expand each dataclass argument of a command into one flag for each of its fields."""
    arguments = inspect.signature(command).parameters
    groups = {
        name: argument.annotation
        for name, argument in arguments.items()
        if isinstance(argument.annotation, type) and dataclasses.is_dataclass(argument.annotation)
    }
    flags = [
        flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, argument in arguments.items()
        for flag in (inspect.signature(groups[name]).parameters.values() if name in groups else [argument])
    ]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    wrapper.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return wrapper
