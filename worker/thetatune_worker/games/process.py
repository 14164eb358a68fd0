"""A game process: it takes assignments on standard input, and answers each on standard output.

The end of its input means that the worker is done with it, or dead. Either way it ends its engines and exits.
"""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from contextlib import suppress
from typing import NoReturn

import psutil

from thetatune.errors import ThetatuneError
from thetatune_worker.engine.process import STOP_SIGNALS
from thetatune_worker.games.messages import PairError, PairRequest, PairResult
from thetatune_worker.games.pair_player import Interrupted, PairPlayer
from thetatune_worker.system.child_processes import descendants, kill_all

_CLEAR_SECONDS = 1.0


class GameProcess:
    def __init__(self) -> None:
        self._assignments: queue.SimpleQueue[PairRequest | None] = queue.SimpleQueue()
        self._playing = False
        self._speaking = threading.Lock()
        self._replies = os.fdopen(sys.stdout.fileno(), "wb")  # buffered even under PYTHONUNBUFFERED, so written whole

    def run(self) -> NoReturn:
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: _exit())
        threading.Thread(target=self._listen, daemon=True).start()
        try:
            self._play()
        except (Interrupted, BrokenPipeError):
            pass
        except Exception:
            traceback.print_exc()
        _exit()

    def _play(self) -> None:
        table, terms = PairPlayer(), None
        while assignment := self._assignments.get():
            terms = assignment.terms or terms
            assert terms is not None
            try:
                reply: PairResult | PairError = table.play(terms, assignment)
            except ThetatuneError as error:
                reply = PairError(str(error))
            with self._speaking:
                self._playing = False
                pickle.dump(reply, self._replies)
                self._replies.flush()
        table.clear()

    def _listen(self) -> NoReturn:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                assignment = pickle.load(sys.stdin.buffer)
                self._playing = True
                self._assignments.put(assignment)
        self._speaking.acquire()  # for good: a game that we cut short must not be reported as a crash
        if not self._playing:
            self._assignments.put(None)
            threading.main_thread().join(_CLEAR_SECONDS)
        _exit()


def _exit() -> NoReturn:
    engines = psutil.Process().children()
    kill_all(descendants(os.getpid()))
    psutil.wait_procs(engines, timeout=_CLEAR_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    GameProcess().run()
