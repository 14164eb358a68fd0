"""An engine's process: sends it lines, reads its lines, and notices when it dies."""

import errno
import os
import re
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from thetatune.engine_protocols import PROTOCOLS
from thetatune.engine_protocols.uci import Uci
from thetatune.errors import ThetatuneError
from thetatune.games import FaultReason
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.engine.pipes import StreamTail, open_pipes
from thetatune_worker.engine.uci import code_page_of, decode, find_reply
from thetatune_worker.system.child_processes import ChildProcess
from thetatune_worker.system.exit_status import describe_exit, is_stop, start_advice
from thetatune_worker.system.shared_files import append_whole

DEFAULT_START_SECONDS = 60.0
POLL_SECONDS = 0.5  # the longest wait between two checks on an engine
_ANY = b""
_MAX_LINE_BYTES = 2**20  # the rest of a longer one is dropped
_USUAL_LINE = re.compile(rb"\s*(id|option|info(?! string)|bestmove|readyok|u(ci|si|cci)ok)\b")


class EngineError(ThetatuneError):
    """An engine can't start."""


class EngineFault(Exception):
    """An engine did something that loses the game. The message completes the sentence "The engine …"."""

    def __init__(self, reason: FaultReason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class NoReply(EngineFault):
    """It took too long to answer."""


class EngineProcess:
    def __init__(
        self, command: EngineCommand, log: Path | None = None, label: str = "", protocol: Uci = PROTOCOLS["uci"]
    ) -> None:
        self._as_uci = protocol.as_uci
        self._code_page = protocol.code_page
        self._last_reads: deque[bytes] = deque(maxlen=16)
        pipe = subprocess.PIPE
        try:
            self._child = ChildProcess(
                command.argv, cwd=command.folder, stdin=pipe, stdout=pipe, stderr=pipe, confinement=command.confinement
            )
        except OSError as error:
            raise EngineError(
                f"{command} can't be started: {_explain(error, command)}.{command.sandbox_hint(str(error))}"
            ) from None
        popen = self._child.popen
        assert popen.stdin and popen.stdout and popen.stderr
        self._pipes = open_pipes(popen.stdin, popen.stdout)
        self._stderr = StreamTail(popen.stderr)
        self._partial = b""
        self._log = log
        self._label = f"{label}[{popen.pid}]".encode(errors="replace")

    @property
    def alive(self) -> bool:
        return self._child.popen.poll() is None

    @property
    def stopped_from_outside(self) -> bool:
        return is_stop(self.exit_status)

    @property
    def exit_status(self) -> int | None:
        return self._child.popen.returncode

    @property
    def unfinished_line(self) -> bytes:
        """What it has printed since its last line break."""
        return self._partial

    def cpu_seconds(self) -> float:
        return self._child.cpu_seconds()

    def send(self, lines: bytes) -> None:
        if self._log:
            self._record(self._log, b"<", lines)
        self._pipes.send(lines)

    def read(self, seconds: float, awaited: bytes) -> bytes:
        """Return the whole lines so far in UCI's words, after `seconds` or once a line has the awaited word."""
        try:
            # Don't wait for the word if part of it may have arrived already, or if the log needs each line's time.
            data = self._pipes.receive(seconds, _ANY if self._partial or self._log else awaited)
        except EOFError:
            if not self._partial:
                raise self._crash() from None
            data = b"\n"
        if not data:
            if self.alive:
                return b""
            if not (data := self._remaining_output()):  # the engine is dead, but a child of it holds the pipe open
                raise self._crash()
        if self._partial or not data.endswith(b"\n"):
            end = data.rfind(b"\n") + 1
            if not end:
                self._partial += data[: max(0, _MAX_LINE_BYTES - len(self._partial))]
                return b""
            data, self._partial = self._partial + data[:end], data[end:]
        if self._log:
            self._record(self._log, b">", data)
        self._last_reads.append(data)
        return self._as_uci(data)

    def read_until(self, reply: bytes, seconds: float) -> Iterator[bytes]:
        """Yield the output as it arrives, up to and including the batch of lines that holds the reply."""
        deadline = time.monotonic() + seconds
        while True:
            lines = self.read(min(seconds, POLL_SECONDS), reply)
            yield lines
            if find_reply(lines, reply) >= 0:
                return
            if time.monotonic() > deadline:
                raise NoReply(FaultReason.HANG, f"didn't say {reply.decode()} within {seconds:g} s")

    def stderr_lines(self) -> list[str]:
        """Return the last few lines of the engine's standard error."""
        return self._as_lines(self._stderr.last_bytes(0 if self.alive else POLL_SECONDS))[-10:]

    def stdout_lines(self) -> list[str]:
        """Return what it last printed besides the protocol's own lines. Many engines report their errors there."""
        lines = b"".join([*self._last_reads, self._partial]).splitlines()
        said = [line for line in lines if line.strip() and not _USUAL_LINE.match(line)]
        return self._as_lines(b"\n".join(said[-10:]))

    def _as_lines(self, output: bytes) -> list[str]:
        code_page = code_page_of(output, self._code_page)
        return [text[-300:] for line in output.splitlines() if (text := decode(line, code_page))]

    def record_descendants(self) -> None:
        """Call this before a command that may end the engine, so that `kill` still finds the processes it started."""
        self._child.record_descendants()

    def ask_to_quit(self, seconds: float) -> None:
        self.record_descendants()
        self.send(b"quit\n")
        with suppress(subprocess.TimeoutExpired):
            self._child.popen.wait(seconds)

    def end_input(self, seconds: float) -> None:
        """Close its standard input, and give it this long to exit."""
        self.record_descendants()
        self._pipes.end_input()
        with suppress(subprocess.TimeoutExpired):
            self._child.popen.wait(seconds)

    def kill(self) -> None:
        self._child.kill()
        self._pipes.close()

    def _remaining_output(self) -> bytes:
        with suppress(EOFError):
            return self._pipes.receive(0, _ANY)
        return b""

    def _crash(self) -> EngineFault:
        try:
            status = self._child.popen.wait(POLL_SECONDS)
        except subprocess.TimeoutExpired:
            return EngineFault(FaultReason.CRASH, "closed its output")
        return EngineFault(FaultReason.CRASH, describe_exit(status))

    def _record(self, log: Path, arrow: bytes, lines: bytes) -> None:
        """Log a batch with one write, so that processes that share the file don't split each other's lines."""
        prefix = b"%.6f %b %b " % (time.time(), self._label, arrow)
        with suppress(OSError), log.open("ab", buffering=0) as file:  # a full disk shouldn't lose a game
            append_whole(file, b"".join(prefix + line + b"\n" for line in lines.splitlines() if line))


def _explain(error: OSError, command: EngineCommand) -> str:
    if error.errno == errno.ENOEXEC:
        script = "Name a script's interpreter before it" if sys.platform == "win32" else "A script needs a #! line"
        return f"it is no program for this machine. {script}"
    if error.errno == errno.ENOENT and os.path.exists(command.path) and error.filename != command.folder:  # noqa: PTH110
        return "the interpreter that it names is missing. Check its #! line, which must not end in CRLF"
    return (error.strerror or str(error)).rstrip(".")


def start_failure(command: EngineCommand, process: EngineProcess, fault: EngineFault, advice: str) -> EngineError:
    """Return a one-line error that says why an engine didn't become ready."""
    streams = {"stdout": process.stdout_lines()[-5:], "stderr": process.stderr_lines()[-3:]}
    said = "; ".join(f"{name}: {' / '.join(lines)}" for name, lines in streams.items() if lines)
    if known_cause := start_advice(process.exit_status):
        advice = known_cause
    elif fault.reason is FaultReason.CRASH and command.folder is None:
        advice += " If it reads files from its own folder, give --engine-dir."
    elif isinstance(fault, NoReply):
        advice += " If it is only slow to load, raise --start-seconds."
    advice += command.sandbox_hint(f"{fault} {said}")
    return EngineError(f"{command} {fault} while starting{f' ({said})' if said else ''}. {advice}")
