"""A referee for tests. `python fake_referee.py LOG [MISBEHAVIOUR [TIMES]]` misbehaves at its first TIMES requests.

It appends each request to LOG. The side with the higher `Margin` wins both games.
"""

import json
import os
import shlex
import sys
import time
from pathlib import Path


def fake_referee(log, misbehaviour="", times=10**9):
    return shlex.join([sys.executable, "-S", __file__, str(log), misbehaviour, str(times)])


def requests(log):
    return [json.loads(line) for line in log.read_text().splitlines()]


def _misbehave(how):
    print("the deck is empty", file=sys.stderr, flush=True)
    if how == "crash":
        sys.exit(3)
    if how == "hang":
        time.sleep(60)
    while how == "spin":
        print("still thinking", file=sys.stderr)
    print(how, flush=True)


def _serve(log, how, times):
    for line in sys.stdin:
        pair = json.loads(line)
        with log.open("a") as file:
            print(json.dumps(pair | {"environment": [name for name in os.environ if "THETATUNE" in name]}), file=file)
        if how == "flood":
            sys.stderr.write("x" * 1_000_000)
        elif how and len(requests(log)) <= times:
            _misbehave(how)
            continue
        plus, minus = pair["plus"]["Margin"], pair["minus"]["Margin"]
        print(json.dumps({"games": [(1 + (plus > minus) - (plus < minus)) / 2] * 2}), flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
