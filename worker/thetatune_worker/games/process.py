"""A game process: reads each `PairRequest` from standard input, and writes its reply to standard output.

The end of its input means that the worker is finished with it, or is dead. Either way it ends its engines and exits.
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
from thetatune_worker.games.messages import PairError, PairRequest, RefereeConfig
from thetatune_worker.games.pair_player import Interrupted, PairPlayer
from thetatune_worker.games.referee import RefereePlayer
from thetatune_worker.system.child_processes import descendants, kill_all
from thetatune_worker.system.exit_status import STOP_SIGNALS

_EXIT_SECONDS = 1.0


class GameProcess:
    def __init__(self) -> None:
        self._requests: queue.SimpleQueue[PairRequest | None] = queue.SimpleQueue()
        self._playing = False
        self._reply_lock = threading.Lock()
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
        player, referee, config = PairPlayer(), RefereePlayer(), None
        while request := self._requests.get():
            config = request.config or config
            assert config is not None
            try:
                if isinstance(config, RefereeConfig):
                    player.stop_engines()
                    reply = referee.play(config, request)
                else:
                    referee.stop()
                    reply = player.play(config, request)
            except ThetatuneError as error:
                reply = PairError(str(error))
            with self._reply_lock:
                self._playing = False
                pickle.dump(reply, self._replies)
                self._replies.flush()
        player.stop_engines()
        referee.stop()

    def _listen(self) -> NoReturn:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                request = pickle.load(sys.stdin.buffer)
                self._playing = True
                self._requests.put(request)
        self._reply_lock.acquire()  # never released: a game that we cut short must not be reported as a crash
        if not self._playing:
            self._requests.put(None)
            threading.main_thread().join(_EXIT_SECONDS)
        _exit()


def _exit() -> NoReturn:
    engines = psutil.Process().children()
    kill_all(descendants(os.getpid()))
    psutil.wait_procs(engines, timeout=_EXIT_SECONDS)
    os._exit(0)


if __name__ == "__main__":
    GameProcess().run()
