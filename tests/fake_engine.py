"""A scriptable UCI engine that can misbehave. It plays legal moves, chosen by a hash of the position, at any limit.

`fake_engine(folder, **script)` writes an executable and returns its path. The script's keys:

name, options     its `id name`, and more `option` lines
log, pids         files that get each command received, and each process id
start_delay       seconds before `uciok`; also setup_delay (for `position` and `ucinewgame`) and delay (for a move)
banner            printed before all else; also info (lines before each move) and after_move (lines after it)
score             centipawns for White, or None for no `info` at all
moves             the game's moves, for as long as they last
suffix            follows the move, as " ponder e2e4" does
repeats           before each answer, give the last one again
newline           its line end
stutter           seconds between the bytes of its answers
echo              answer each `setoption` with a line
flood             bytes of noise for each move on stderr; also long_line (the length of one `info string`)
fault             "crash", "hang", "spin" (a busy hang), "think" (busy for fault_seconds), "late" (asleep for
                  fault_seconds), "runaway" (searches on, reporting), "sigterm", or else the text after `bestmove`
fault_at          in its Nth search of a game (default 1), or on a command such as "uci" or "ucinewgame"
fault_if          only while this (option, value) is set
fault_once        only once among all the processes that share the executable

Text is written as Latin-1, so that it can hold any byte.
"""

import json
import os
import shlex
import signal
import sys
import time
import zlib
from pathlib import Path

OPTIONS = [
    "option name Hash type spin default 16 min 1 max 1024",
    "option name Alpha type spin default 50 min 0 max 100",
    "option name Beta type spin default 50 min 0 max 100",
    "option name Rate type string default 0.5",
    "option name Log File type string default <empty>",
    "option name Style type combo default Solid var Solid var Very Wild",
    "option name Ponder type check default true",
    "option name OwnBook type check default true",
    "option name UCI_Chess960 type check default false",
    "option name Threads type spin default 2 min 1 max 64",
]


def fake_engine(folder, **script):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"fake{len(list(folder.glob('fake*.json')))}"
    path.with_suffix(".json").write_text(json.dumps(script, default=str))
    command = shlex.join([sys.executable, __file__, str(path.with_suffix(".json"))])
    path.write_text(f"#!/bin/sh\nexec {command}\n")
    path.chmod(0o755)
    return path


class FakeEngine:
    def __init__(self, script_path):
        self.script_path = script_path
        self.script = json.loads(script_path.read_text())
        self.values = {}
        self.position = []
        self.searches = 0
        self.answer = None
        self.board, self.opening = None, None

    def run(self):
        self.note("pids", os.getpid())
        self.say(*self.script.get("banner", []))
        for line in sys.stdin:
            self.note("log", line.strip())
            command, *words = line.split() or [""]
            if self.is_due(command):
                self.misbehave()
            if command == "quit":
                return
            if handler := getattr(self, f"on_{command}", None):
                handler(words)

    def on_uci(self, _):
        self.pause("start_delay")
        self.say(f"id name {self.script.get('name', 'Fake 1.0')}", *OPTIONS, *self.script.get("options", []), "uciok")

    def on_isready(self, _):
        import chess.variant  # noqa: F401  (here, so that a probe is quick and no game waits for it)

        self.say("readyok")

    def on_setoption(self, words):
        name, _, value = " ".join(words[1:]).rpartition(" value ")
        self.values[name] = value
        if self.script.get("echo"):
            self.say(f"info string {name} is now {value}")

    def on_ucinewgame(self, _):
        self.pause("setup_delay")
        self.searches = 0

    def on_position(self, words):
        import chess.variant

        self.pause("setup_delay")
        opening, _, moves = " ".join(words).partition(" moves ")
        moves = moves.split()
        if opening != self.opening or moves[: len(self.position)] != self.position:
            fen = chess.STARTING_FEN if opening == "startpos" else opening.removeprefix("fen ")
            board_class = chess.variant.find_variant(self.values.get("UCI_Variant", "chess"))
            self.board = board_class(fen, chess960=self.values.get("UCI_Chess960") == "true")
            self.opening, self.position = opening, []
        for move in moves[len(self.position) :]:
            self.board.push_uci(move)
        self.position = moves

    def on_go(self, _):
        self.searches += 1
        self.pause("delay")
        if self.answer and self.script.get("repeats"):
            self.say(f"bestmove {self.answer}")
        move = self.answer = (self.is_due(self.searches) and self.misbehave()) or self.choose()
        if flood := self.script.get("flood"):
            sys.stderr.buffer.write(b"\xff noise\n" * (flood // 8))
        if length := self.script.get("long_line"):
            self.say("info string " + "x" * length)
        if (score := self.script.get("score", 0)) is not None:
            self.say(f"info depth 1 score cp {score if self.board.turn else -score} nodes 100 pv {move}")
        self.say(*self.script.get("info", []), f"bestmove {move}{self.script.get('suffix', '')}")
        self.say(*self.script.get("after_move", []))

    def choose(self):
        if planned := self.script.get("moves", [])[len(self.position) :]:
            return planned[0]
        moves = list(self.board.legal_moves)
        return moves[zlib.crc32(f"{self.board.occupied} {len(self.position)}".encode()) % len(moves)].uci()

    def is_due(self, moment):
        if "fault" not in self.script or moment != self.script.get("fault_at", 1):
            return False
        if (condition := self.script.get("fault_if")) and self.values.get(condition[0]) != str(condition[1]):
            return False
        if self.script.get("fault_once"):
            try:
                self.script_path.with_suffix(".spent").touch(exist_ok=False)
            except FileExistsError:
                return False
        return True

    def misbehave(self):
        """Returns the text to give as the move, if that is the fault."""
        fault = self.script["fault"]
        print(f"fake engine: about to {fault}", file=sys.stderr, flush=True)
        end = time.monotonic() + self.script.get("fault_seconds", 120)  # it never lingers for long after a failed test
        match fault:
            case "crash":
                os._exit(3)
            case "sigterm":
                os.kill(os.getpid(), signal.SIGTERM)
            case "hang" | "late":
                time.sleep(end - time.monotonic())
            case "spin" | "think":
                while time.monotonic() < end:
                    pass
            case "runaway":
                for step in range(1, 6000):
                    self.say(f"info depth {step} nodes {step * 100_000}")
                    time.sleep(0.02)
            case _:
                return fault
        return None

    def pause(self, key):
        if seconds := self.script.get(key):
            time.sleep(seconds)

    def say(self, *lines):
        newline = self.script.get("newline", "\n")
        data = "".join(line + newline for line in lines).encode("latin-1")
        in_pieces = "stutter" in self.script and self.searches
        for piece in [bytes([byte]) for byte in data] if in_pieces else [data]:
            sys.stdout.buffer.write(piece)
            sys.stdout.buffer.flush()
            self.pause("stutter")

    def note(self, key, text):
        if path := self.script.get(key):
            with Path(path).open("a") as file:
                file.write(f"{text}\n")


if __name__ == "__main__":
    FakeEngine(Path(sys.argv[1])).run()
