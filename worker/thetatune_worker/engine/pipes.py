"""Writes to an engine and reads from it. Neither blocks past a timeout, whatever the engine does."""

import os
import queue
import select
import threading
from contextlib import suppress
from time import perf_counter, sleep
from typing import IO, Protocol

_CHUNK = 2**16
_STDERR_KEPT = 2000
_LINE_SECONDS = 20e-6
_CR_AS_LF = bytes.maketrans(b"\r", b"\n")
_NUL = b"\0"  # comes from an engine that writes a C string's whole buffer, or UTF-16


class Pipes(Protocol):
    def send(self, data: bytes) -> None:
        """Queue bytes for the engine. If the engine is gone, `receive` reports that."""

    def receive(self, seconds: float, awaited: bytes) -> bytes:
        """Return the output so far, after `seconds` or as soon as a line with the awaited word has arrived.

        Each CR becomes LF, so some lines are empty. NULs are removed. Raises EOFError at the end of the output.
        """

    def end_input(self) -> None:
        """After this, only `close` may be called."""

    def close(self) -> None:
        """Call this once the engine is dead."""


def open_pipes(stdin: IO[bytes], stdout: IO[bytes]) -> Pipes:
    return PolledPipes(stdin, stdout) if hasattr(select, "poll") else ThreadedPipes(stdin, stdout)


class PolledPipes:
    """The faster implementation: two system calls for each read, and no thread."""

    def __init__(self, stdin: IO[bytes], stdout: IO[bytes]) -> None:
        self._files = (stdin, stdout)
        self._input, self._output = stdin.fileno(), stdout.fileno()
        os.set_blocking(self._input, False)
        self._unsent = bytearray()
        self._readable, self._either = select.poll(), select.poll()
        self._readable.register(self._output, select.POLLIN)
        self._either.register(self._output, select.POLLIN)
        self._either.register(self._input, select.POLLOUT)

    def send(self, data: bytes) -> None:
        self._unsent += data
        try:
            del self._unsent[: os.write(self._input, self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent.clear()

    def receive(self, seconds: float, awaited: bytes) -> bytes:
        # An engine that answers each of 50,000 options stops reading until we read, so do both.
        if self._unsent:
            if self._either.poll(seconds * 1000):
                self.send(b"")
            seconds = 0
        # At short limits this loop is most of our cost for a move, so stay in it until the awaited line arrives.
        gathered = b""
        deadline = perf_counter() + seconds
        while self._readable.poll(seconds * 1000):
            if not (data := os.read(self._output, _CHUNK)):
                if gathered:
                    break
                raise EOFError
            gathered += data.translate(_CR_AS_LF, _NUL)
            if ((at := gathered.find(awaited)) >= 0 and gathered.find(b"\n", at) >= 0) or len(gathered) >= _CHUNK:
                break
            if not gathered.endswith(b"\n"):  # the engine writes word by word, and each word would wake us
                sleep(_LINE_SECONDS)
            if (seconds := deadline - perf_counter()) <= 0:
                break
        return gathered

    def end_input(self) -> None:
        self._files[0].close()

    def close(self) -> None:
        for file in self._files:
            file.close()


class ThreadedPipes:
    """For Windows, where pipes can't be polled."""

    def __init__(self, stdin: IO[bytes], stdout: IO[bytes]) -> None:
        self._outgoing: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._incoming: queue.Queue[bytes] = queue.Queue(maxsize=64)  # bounded, against an engine that floods
        self._closed = False
        threading.Thread(target=self._write, args=(stdin,), daemon=True).start()
        threading.Thread(target=self._read, args=(stdout,), daemon=True).start()

    def send(self, data: bytes) -> None:
        self._outgoing.put(data)

    def receive(self, seconds: float, awaited: bytes) -> bytes:
        try:
            data = self._incoming.get(timeout=seconds)
        except queue.Empty:
            return b""
        if data:
            return data.translate(_CR_AS_LF, _NUL)
        self._incoming.put(data)  # so that the next call sees the end too
        raise EOFError

    def end_input(self) -> None:
        self._outgoing.put(None)

    def close(self) -> None:
        self._closed = True
        self._outgoing.put(None)
        with suppress(queue.Empty):  # the reader may be waiting for room
            while True:
                self._incoming.get_nowait()

    def _write(self, stdin: IO[bytes]) -> None:
        with suppress(OSError), stdin:
            while (data := self._outgoing.get()) is not None:
                stdin.write(data)
                stdin.flush()

    def _read(self, stdout: IO[bytes]) -> None:
        with suppress(OSError), stdout:
            while not self._closed and (data := os.read(stdout.fileno(), _CHUNK)):
                self._incoming.put(data)
        self._incoming.put(b"")


class StreamTail:
    """Drains a stream, so that its writer never blocks, and keeps the last bytes."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._kept = b""
        self._thread = threading.Thread(target=self._drain, args=(stream,), daemon=True)
        self._thread.start()

    def last_bytes(self, wait: float = 0.0) -> bytes:
        """`wait` gives the reading thread time to finish, if the writer has just died."""
        self._thread.join(wait)
        return self._kept

    def _drain(self, stream: IO[bytes]) -> None:
        with suppress(OSError), stream:
            while data := os.read(stream.fileno(), _CHUNK):
                self._kept = (self._kept + data[-_STDERR_KEPT:])[-_STDERR_KEPT:]
