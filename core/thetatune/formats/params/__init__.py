"""One reader for every form of parameter file."""

from dataclasses import dataclass
from pathlib import Path

from thetatune.formats.params.problems import ParamFileError, Problem
from thetatune.parameters import Parameter, ParameterType

__all__ = ["ParamFile", "ParamFileError", "Problem", "read_params", "read_params_file"]


@dataclass(frozen=True)
class ParamFile:
    parameters: list[Parameter]
    format: str
    warnings: list[str]


def read_params(data: bytes | str, source: str = "params") -> ParamFile:
    text = data if isinstance(data, str) else data.decode("utf-8-sig", "replace")
    parameters, problems, form = [], [], "openbench"
    for number, line in enumerate(text.splitlines(), 1):
        if not (line := line.partition("#")[0].strip()):
            continue
        name, *fields = (field.strip() for field in line.split(","))
        try:
            if len(fields) == 5:
                form, fields = "fishtest", ["int", *fields]
            if len(fields) != 6:
                raise ValueError(f'"{name}" needs six or seven fields.')
            parameters.append(Parameter(name, ParameterType(fields[0]), *map(float, fields[1:])))
        except ValueError as error:
            problems.append(Problem(number, str(error)))
    if problems or not parameters:
        raise ParamFileError(source, problems or [Problem(None, "has no parameters.")])
    return ParamFile(parameters, form, [])


def read_params_file(path: Path) -> ParamFile:
    try:
        return read_params(path.read_bytes(), str(path))
    except OSError as error:
        raise ParamFileError(str(path), [Problem(None, f"can't be read: {error.strerror}.")]) from None
