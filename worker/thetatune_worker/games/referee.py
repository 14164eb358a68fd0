"""Plays pairs through a referee: a program that reads a line of JSON for each pair, and answers with two scores."""

import json
import time
from contextlib import suppress

from thetatune.games import FaultReason
from thetatune_worker.engine.process import POLL_SECONDS, EngineFault, EngineProcess
from thetatune_worker.games.messages import PairError, PairRequest, PairResult, RefereeConfig
from thetatune_worker.games.pair_player import Interrupted

_BUSY_FACTOR = 15  # a referee that is computing gets this many times as long as one that is idle
_SLOWEST_FACTOR = 10  # and at least this many times its slowest pair
_BUSY_SHARE = 0.02  # of one core; a runtime's own timers take less
_SIGNAL_SECONDS = 0.1
_EXIT_SECONDS = 0.2
_QUOTED_LENGTH = 300
_EXAMPLE = '{"games": [1, 0.5]}'


class _Malformed(Exception):
    """The message completes the sentence "The referee …"."""


class RefereePlayer:
    """Keeps one referee running from pair to pair, and starts it again after a failure."""

    def __init__(self) -> None:
        self._process: EngineProcess | None = None
        self._program: object = None
        self._slowest = 0.0

    def play(self, config: RefereeConfig, request: PairRequest) -> PairResult | PairError:
        """Raises `ThetatuneError` if the referee can't be started."""
        process, started = self._running(config), time.perf_counter()
        try:
            if unasked := _lines(process.read(0, b"") + process.unfinished_line):  # it would pass for the answer
                raise _Malformed(f"printed {_quoted(unasked[0])} unasked. Only answers may go to its standard output")
            process.send(_request_line(config, request))
            scores = _scores(self._answer(process, config.hang_seconds))
        except (EngineFault, _Malformed) as failure:
            return self._failed(process, request, failure)
        seconds = time.perf_counter() - started
        self._slowest = max(self._slowest, seconds)
        return PairResult(scores, (None, None), 0, seconds, "", None, 0)

    def stop(self) -> None:
        if self._process:
            self._process.end_input(_EXIT_SECONDS)
            self._kill()

    def _kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process = None

    def _running(self, config: RefereeConfig) -> EngineProcess:
        if self._program != (program := (config.command, config.sha256)):
            self.stop()
            self._program, self._slowest = program, 0.0
        if self._process is None or not self._process.alive:
            self._kill()
            self._process = EngineProcess(config.command)
        return self._process

    def _answer(self, process: EngineProcess, hang_seconds: float) -> list[bytes]:
        """Wait for its next lines. It has hung once it has been idle for `hang_seconds`, or busy for far longer."""
        busy_limit = max(_BUSY_FACTOR * hang_seconds, _SLOWEST_FACTOR * self._slowest)
        waited = idle = cpu_seconds = 0.0
        checked, poll = time.monotonic(), min(POLL_SECONDS, hang_seconds)
        while not (lines := _lines(process.read(poll, b""))):
            if (step := time.monotonic() - checked) < poll:
                continue
            checked, step = time.monotonic(), min(step, 2 * poll)  # time in which the machine stood still doesn't count
            before, cpu_seconds = cpu_seconds, process.cpu_seconds()
            waited, idle = waited + step, 0.0 if abs(cpu_seconds - before) > _BUSY_SHARE * step else idle + step
            if idle >= hang_seconds or waited >= busy_limit:
                advice = "It must flush each answer. If it is only slow, raise --hang-seconds"
                if process.unfinished_line:
                    advice = f"It printed {_quoted(process.unfinished_line)} without a line break"
                raise EngineFault(FaultReason.HANG, f"gave no answer in {waited:.1f} s. {advice}")
        return lines + _lines(process.unfinished_line)

    def _failed(self, process: EngineProcess, request: PairRequest, failure: EngineFault | _Malformed) -> PairError:
        if process.stopped_from_outside:
            raise Interrupted
        # A scheduler signals each process of a job in turn, so wait for our own signal. Its stderr catches up too.
        time.sleep(_SIGNAL_SECONDS)
        stderr = process.stderr_lines()
        self._kill()
        summary = f"In the pair with k {request.number - 1} and seed {request.seed}, the referee {failure}."
        message = "\n".join([summary, *(["The end of its stderr:", *stderr] if stderr else [])])
        hung = isinstance(failure, EngineFault) and failure.reason is FaultReason.HANG
        return PairError(message, attempts=3 if hung else 5)


def _request_line(config: RefereeConfig, request: PairRequest) -> bytes:
    fields = {
        "k": request.number - 1,
        "seed": request.seed,
        "opening": request.opening or None,
        "options": config.options,
        "plus": dict(zip(config.names, request.plus, strict=True)),
        "minus": dict(zip(config.names, request.minus, strict=True)),
    }
    return json.dumps(fields).encode() + b"\n"


def _lines(output: bytes) -> list[bytes]:
    return [line for line in output.splitlines() if line.strip()]


def _scores(lines: list[bytes]) -> tuple[float, float]:
    answer = None
    with suppress(ValueError, RecursionError):
        answer = json.loads(lines[0])
    match answer:
        case {"games": [first, second]}:
            if not all(type(score) in (int, float) and score in (0, 0.5, 1) for score in (first, second)):
                raise _Malformed(f"answered {_quoted(lines[0])}, but each score must be 0, 0.5 or 1")
            if len(lines) > 1:
                raise _Malformed(f"printed {_quoted(lines[1])} after its answer. Print one line for each pair")
            return float(first), float(second)
    raise _Malformed(f"answered {_quoted(lines[0])}, not a line like {_EXAMPLE}. Print anything else to stderr")


def _quoted(line: bytes) -> str:
    text = line.decode(errors="replace").strip()
    return f"`{text[:_QUOTED_LENGTH]}{'…' * (len(text) > _QUOTED_LENGTH)}`"
