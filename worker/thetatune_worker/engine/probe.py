"""Starts an engine briefly, to learn its name and its options."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from thetatune.games import FaultReason
from thetatune.parameters import MAX_NAME_LENGTH, MAX_PARAMETERS, name_key
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.process import START_SECONDS, EngineError, EngineFault, EngineProcess, start_failure
from thetatune_worker.engine.uci import Option, decode, parse_option

_INTERPRETER = re.compile(r"(python|pypy|java|node|bun|deno|ruby|perl|lua|dotnet|mono|wine|(ba|da|z)?sh)[\d.]*(\.exe)?")
# `id name` is the first answer, so it may follow a byte-order mark, a colour code or a banner without a line end.
_ID_NAME = re.compile(rb"(?!\s*+(?:option|info)\s).{0,200}?(?:(?<![A-Za-z])|(?<=\dm))id\s+name\s(.*)")
_MAX_OUTPUT_BYTES = 500 * MAX_PARAMETERS  # bytes before `uciok`


@dataclass(frozen=True)
class EngineInfo:
    command: EngineCommand
    name: str  # its `id name`, or else its file name
    sha256: str  # of its binary, or of the script that an interpreter runs
    options: Mapping[str, Option] = field(repr=False)  # by name_key
    option_lines: tuple[str, ...] = field(repr=False)
    file_state: tuple[int, ...] = field(repr=False, compare=False)

    def option(self, name: str) -> Option | None:
        return self.options.get(name_key(name))

    def replaced(self) -> bool:
        """Whether the file has changed since the probe."""
        return _file_state(_program(self.command)) != self.file_state


def probe(command: EngineCommand, seconds: float = START_SECONDS) -> EngineInfo:
    program = _program(command)
    file_state = _file_state(program)
    process = EngineProcess(command)
    try:
        lines = _handshake(process, seconds)
        process.ask_to_quit(0.5)
    except EngineFault as fault:
        raise start_failure(command, process, fault, "Is it a UCI engine, and does it flush its output?") from None
    finally:
        process.kill()
    name = next((decode(found[1]) for line in lines if (found := _ID_NAME.match(line))), "") or program.name
    declared = [(option, line) for line in lines if (option := parse_option(line))]
    options = {name_key(option.name): option for option, _ in declared}
    option_lines = tuple(decode(line) for _, line in declared)
    return EngineInfo(command, name[:MAX_NAME_LENGTH], _sha256(program), options, option_lines, file_state)


def _handshake(process: EngineProcess, seconds: float) -> list[bytes]:
    process.send(b"uci\n")
    output = bytearray()
    for lines in process.read_until(b"uciok", seconds):
        output += lines
        if len(output) > _MAX_OUTPUT_BYTES:
            raise EngineFault(FaultReason.HANG, "printed without end")
        # Some engines echo their input. Only a program like cat also echoes a second command without answering.
        if lines and output == b"uci\n":
            process.send(b"isready\n")
        elif output == b"uci\nisready\n":
            raise EngineFault(FaultReason.HANG, "only repeated what it was told")
    return [line for line in bytes(output).splitlines() if b"name" in line]


def _program(command: EngineCommand) -> Path:
    if _INTERPRETER.fullmatch(command.path.name.lower()):
        files = ((command.folder or Path()) / argument for argument in command.arguments)
        return next(filter(os.path.isfile, files), command.path)
    return command.path


def _file_state(path: Path) -> tuple[int, ...]:
    try:
        state = path.stat()
    except OSError:
        return ()
    return state.st_ino, state.st_size, state.st_mtime_ns


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise EngineError(f"{path} can't be read for its SHA-256: {error.strerror}.") from None
