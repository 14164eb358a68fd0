"""Fills in a command's flags from thetatune.toml."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer

from thetatune.errors import ThetatuneError
from thetatune.formats.books.addresses import is_url
from thetatune.spellings import format_options
from thetatune_cli.client.library_names import LibraryName
from thetatune_cli.flags.common import parse_assignments, parse_options
from thetatune_cli.project import trust
from thetatune_cli.project.clone import PRESENT, ProjectRepository, named_repository
from thetatune_cli.project.file import FILE_NAME, Layer, ProjectFile, find_project_file, project_with_presets
from thetatune_cli.project.keys import KEYS, KINDS, Command
from thetatune_cli.project.precedence import under_flags

Function = Callable[..., None]

Preset = Annotated[
    str | None,
    typer.Option("--preset", metavar="NAME", help=f"Take settings from this preset of {FILE_NAME}. Flags beat it."),
]
_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def with_project_defaults(command: Command, one_of: tuple[str, ...] = ()) -> Callable[[Function], Function]:
    """Add --preset to a command, and take the flags that aren't given from the file. It goes above `with_flag_groups`.

    The file can also give a flag that the command requires. It may also require `one_of` several.
    """

    def decorate(function: Function) -> Function:
        own = list(inspect.signature(function).parameters.values())
        required = [flag.name for flag in own if flag.default is flag.empty]
        flags = [
            *(flag.replace(kind=_KEYWORD, default=None if flag.name in required else flag.default) for flag in own),
            inspect.Parameter("preset", _KEYWORD, default=None, annotation=Preset),
            inspect.Parameter("context", _KEYWORD, annotation=typer.Context),
        ]

        @functools.wraps(function)
        def wrapper(*, context: typer.Context, preset: str | None, **values: Any) -> None:
            if project := find_project_file() if preset is None else project_with_presets("--preset"):
                values |= values_from_file(project, command, project.layers(command.kind, preset), context, values)
            for flag in context.command.params:
                alternatives = one_of if flag.name in one_of else [flag.name] * (flag.name in required)
                if alternatives and all(values[str(name)] is None for name in alternatives):
                    context.fail(f"Missing option '{flag.opts[0]}'.")
            function(**values)

        wrapper.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {flag.name: flag.annotation for flag in flags}
        return wrapper

    return decorate


def flag_arguments(command: Command, context: typer.Context, values: dict[str, Any]) -> dict[str, str]:
    """The argument that each flag fills, by the flag's key in the file. A flag that has none goes by its name."""
    keys = {key.flag or f"--{name}": name for name, key in KEYS.items() if command in key.commands}
    return {
        keys.get(flag.opts[0], flag.opts[0].removeprefix("--")): flag.name
        for flag in context.command.params
        if flag.name and flag.name in values
    }


def given_flags(context: typer.Context, arguments: dict[str, str], values: dict[str, Any]) -> Layer:
    return {key: _comparable(key, values[name]) for key, name in arguments.items() if _is_given(context, name)}


def values_from_file(
    project: ProjectFile,
    command: Command,
    layers: list[Layer],
    context: typer.Context,
    values: dict[str, Any],
    ignored: Collection[str] = (),
) -> dict[str, Any]:
    """What the layers add to the flags. The `ignored` arguments count as not given."""
    arguments = flag_arguments(command, context, values)
    given = given_flags(context, {key: name for key, name in arguments.items() if name not in ignored}, values)
    usable = {key for key in arguments if key in KEYS and command in KEYS[key].commands}
    if "resume" in given and KINDS[command.kind].file not in given:  # the run has its own settings
        usable &= {"engine-path", "engine-dir"}
    layers = [{key: layer[key] for key in layer if key in usable} for layer in layers]
    found = under_flags(layers, given, command.kind)
    trust.require(project, trust.needed_permissions(project, found, command.is_local), "give that as a flag")
    if "git" in found | given and "commit" not in found | given and any("git" in layer for layer in layers):
        found["commit"] = PRESENT
    return {
        arguments[key]: [*value, *(values[arguments[key]] or [])] if isinstance(value, list) else value
        for key, value in _flag_values(project, found, "engine-dir" in given).items()
    }


def _is_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def _comparable(key: str, value: Any) -> Any:
    """A repeated flag as the table that the file would have for it."""
    if key.endswith("options"):
        return parse_options(f"--{key.removesuffix('s')}", value)
    return parse_assignments(f"--{key}", value) if key.endswith("make") else value


def _flag_values(project: ProjectFile, found: Layer, has_engine_dir: bool) -> Layer:
    values = dict(found)
    for key, value in found.items():
        if key.endswith("options"):
            values[key] = format_options(value)
        elif isinstance(value, dict):
            values[key] = [f"{name}={held}" for name, held in value.items()]
        elif key == "book":
            values[key] = value if is_url(value) else _file_or_name(project, value)
        elif key in trust.LIBRARY_KEYS:
            values[key] = [_file_or_name(project, text) for text in value]
        elif key in trust.PATH_KEYS:
            values[key] = trust.local_path(project, value)
        elif key in trust.REPOSITORY_KEYS:
            values[key] = ProjectRepository(named_repository(value, project.folder))
    if "engine-path" in found:
        if (path := trust.engine_file(project, found["engine-path"])) is None:
            if not has_engine_dir:  # a command's arguments may name files of the project
                values.setdefault("engine-dir", project.folder)
        elif path.is_file():
            values["engine-path"] = str(path)
        else:
            raise ThetatuneError(f"{project.path}: there is no engine {path}. Build it, or correct engine-path.")
    return values


def _file_or_name(project: ProjectFile, text: str) -> str:
    return str(path) if (path := trust.library_file(project, text)) else LibraryName(text)
