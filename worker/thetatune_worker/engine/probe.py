"""Starts an engine briefly, to learn its name and its options."""

import hashlib
import math
import os
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from thetatune.engine_protocols import PROTOCOLS
from thetatune.engine_protocols.uci import Uci
from thetatune.games import FaultReason
from thetatune.parameters import MAX_NAME_LENGTH, MAX_PARAMETERS, UNPRINTABLE, name_key
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.process import (
    DEFAULT_START_SECONDS,
    EngineError,
    EngineFault,
    EngineProcess,
    start_failure,
)
from thetatune_worker.engine.uci import Option, code_page_of, decode, find_reply, parse_option

_INTERPRETER = re.compile(r"(python|pypy|java|node|bun|deno|ruby|perl|lua|dotnet|mono|wine|(ba|da|z)?sh)[\d.]*(\.exe)?")
# `id name` is the first answer, so it may follow a byte-order mark, a colour code or a banner without a line end.
_ID_NAME = re.compile(rb"(?!\s*+(?:option|info)\s).{0,200}?(?:(?<![A-Za-z])|(?<=\dm))id\s+name\s(.*)")
_MAX_OUTPUT_BYTES = 500 * MAX_PARAMETERS  # bytes before `uciok`
_SILENT_SECONDS = 2.0  # after this long, the user is told what we wait for
_OTHER_GREETINGS_SECONDS = 1.0
_READY_SECONDS = 2.0
_QUIT_SECONDS = 0.5
_READ_SECONDS = 0.05


@dataclass(frozen=True)
class EngineInfo:
    command: EngineCommand
    name: str  # its `id name`, or else its file name
    sha256: str  # of its binary, or of the script that an interpreter runs
    options: Mapping[str, Option] = field(repr=False)  # by name_key
    option_lines: tuple[str, ...] = field(repr=False)
    file_state: tuple[int, ...] = field(repr=False, compare=False)
    other_lines: tuple[str, ...] = field(default=(), repr=False, compare=False)  # all else that it printed
    protocol: Uci = PROTOCOLS["uci"]
    start_seconds: float = DEFAULT_START_SECONDS  # how long it may take to start

    def option(self, name: str) -> Option | None:
        """Fairy-Stockfish writes the spaces of its names as underscores in some protocols."""
        return self.options.get(key := name_key(name)) or self.options.get(key.replace(" ", "_"))

    def replaced(self) -> bool:
        """Whether the file has changed since the probe."""
        return _file_state(_program(self.command)) != self.file_state


def probe(
    command: EngineCommand,
    seconds: float = DEFAULT_START_SECONDS,
    say: Callable[[str], object] = lambda _: None,
    protocol: str | None = "uci",
) -> EngineInfo:
    """`say` is told what is being waited for, if the program is slow to answer.

    Without a `protocol`, find one that the engine speaks.
    """
    program = _program(command)
    file_state = _file_state(program)
    spoken, *others = PROTOCOLS.values() if protocol is None else [PROTOCOLS[protocol]]
    process = EngineProcess(command, protocol=spoken)
    try:
        output = _handshake(process, spoken, others, seconds, lambda waiting: say(f"Waiting for {command} {waiting}"))
        output += _late_output(process)
    except _OtherProtocol as answer:
        return probe(command, seconds, say, answer.name)
    except EngineFault as fault:
        for other in others if process.exit_status == 0 else ():  # some engines leave at a greeting they don't know
            with suppress(EngineError):
                return probe(command, seconds, say, other.name)
        advice = f"Is it a {spoken.name.upper()} engine, and does it flush its output?"
        raise start_failure(command, process, fault, advice) from None
    finally:
        process.kill()
    lines, code_page = output.splitlines(), code_page_of(output, spoken.code_page)
    name = next((decode(found[1], code_page) for line in lines if (found := _ID_NAME.match(line))), "") or program.name
    parsed = [(parse_option(line, code_page), text) for line in lines if (text := decode(line, code_page))]
    options = {name_key(option.name): option for option, _ in parsed if option}
    for option in filter(None, map(parse_option, spoken.implied_options)):
        if name_key(option.name.partition("_")[2]) not in options:  # an engine that declares Hash ignores USI_Hash
            options.setdefault(name_key(option.name), option)
    option_lines = tuple(text for option, text in parsed if option)
    other_lines = tuple(text for option, text in parsed if not option)
    name, sha256, spoken = name[:MAX_NAME_LENGTH], _sha256(program), spoken.for_engine(name)
    return EngineInfo(command, name, sha256, options, option_lines, file_state, other_lines, spoken, seconds)


def identify_referee(command: EngineCommand) -> EngineInfo:
    """A referee has no handshake and declares no options, so it is known by its file alone."""
    program = _program(command)
    name = UNPRINTABLE.sub("?", program.stem)[:MAX_NAME_LENGTH]
    return EngineInfo(command, name, _sha256(program), {}, (), _file_state(program))


class _OtherProtocol(Exception):
    def __init__(self, name: str) -> None:
        self.name = name


def _handshake(
    process: EngineProcess, protocol: Uci, others: list[Uci], seconds: float, say_waiting: Callable[[str], object]
) -> bytes:
    """If the engine doesn't answer promptly, it is also greeted in the `others`."""
    greeting, greeted = protocol.greeting + b"\n", protocol.greeted
    process.send(greeting)
    output = bytearray()
    say_at, greet_at = time.monotonic() + _SILENT_SECONDS, time.monotonic() + _OTHER_GREETINGS_SECONDS
    for lines in process.read_until(greeted, seconds):
        output += lines
        if len(output) > _MAX_OUTPUT_BYTES:
            raise EngineFault(FaultReason.HANG, "printed without end")
        # Some engines echo their input. Only a program like cat also echoes a second command without answering.
        if lines and output == greeting:
            process.send(b"isready\n")
        elif output == greeting + b"isready\n":
            raise EngineFault(FaultReason.HANG, "only repeated what it was told")
        if find_reply(lines, greeted) >= 0:
            if others and greet_at == math.inf:  # its answers to the other greetings would follow
                raise _OtherProtocol(protocol.name)
            break
        if answered := next((other for other in others if find_reply(lines, other.greeted) >= 0), None):
            raise _OtherProtocol(answered.name)
        if others and time.monotonic() > greet_at:
            greet_at = math.inf
            process.send(b"".join(other.greeting + b"\n" for other in others))
        if time.monotonic() > say_at:
            say_at = math.inf
            waiting = f"to answer `{protocol.name}` with `{greeted.decode()}`, for up to {seconds:g} s."
            say_waiting(f"{waiting} {_last_words(process, protocol, output)}")
    return bytes(output)


def _last_words(process: EngineProcess, protocol: Uci, output: bytearray) -> str:
    tail = bytes(output[-1000:]).strip()
    code_page = code_page_of(tail, protocol.code_page)
    if said := [decode(line, code_page) for line in tail.splitlines()] or process.stderr_lines():
        return f'Its last line was "{said[-1][:200]}".'
    return f"It has printed nothing. Is it a {protocol.name.upper()} engine?"


def _late_output(process: EngineProcess) -> bytes:
    """Return what the engine prints between `uciok` and its end. Some tuning builds declare their options there."""
    output = bytearray()
    process.record_descendants()
    process.send(b"isready\n")
    # An engine that never gets ready is refused before its first game, once it has its options.
    _read_for(process, _READY_SECONDS, output, until=b"readyok")
    process.ask_to_quit(0)
    _read_for(process, _QUIT_SECONDS, output)
    return bytes(output)


def _read_for(process: EngineProcess, seconds: float, output: bytearray, until: bytes = b"") -> None:
    """Add to `output` until the time is up, the engine has ended, or it has given the reply."""
    deadline = time.monotonic() + seconds
    with suppress(EngineFault):
        while len(output) < _MAX_OUTPUT_BYTES and time.monotonic() < deadline:
            output += (lines := process.read(_READ_SECONDS, until))
            if until and find_reply(lines, until) >= 0:
                return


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
