"""Write the small database, and what it shows, that every later release must still open.

    python scripts/make_release_case.py tests/cases/releases/0002

Run it once for each new schema revision, and never rewrite an older case.
"""

import gzip
import json
import random
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import chess
import httpx

from thetatune.optimisers import OPTIMISERS
from thetatune.protocol.features import Feature
from thetatune.protocol.saved_games import encode_games
from thetatune.variants import find_variant
from thetatune.variants.base import Ending, GameRecord
from thetatune_server.serving import background
from thetatune_server.settings import Settings, sqlite_url
from thetatune_server.storage.transfer import back_up

TOKEN = "the-admin-token-of-this-script"
PASSWORD = "the password of this case"
PARAMS = "Margin, int, 100, 0, 400, 20, 0.02\nScale, float, 0.5, 0, 1, 0.05, 0.02\nHeld, int, 7, 0, 9, 0, 0.002"


def fill(client: httpx.Client) -> dict[str, Any]:
    rng = random.Random(1)

    def call(path: str, body: Any = None, method: str = "POST") -> Any:
        return client.request(method, path, json=body).raise_for_status().json()

    def lease(run_id: int, worker: str) -> Any:
        offer: dict[str, Any] = {"name": worker, "engines": ["engine"], "downloads": True, "platform": "linux-x86_64"}
        offer["features"] = list(Feature)
        return call("/leases", {"worker": offer, "pairs": 5, "run_id": run_id})

    def play(run_id: int, worker: str) -> None:
        held = lease(run_id, worker)
        results = [
            {"id": p["id"], "games": [int(p["plus"] > p["minus"]), rng.choice([0, 0.5, 1])]} for p in held["pairs"]
        ]
        results[0]["faults"] = [{"game": 0, "reason": "time"}]
        sides = {side: held["pairs"][0][side] for side in ("plus", "minus")}
        results[0]["faults"][0]["record"] = sides | {"side": "plus", "moves": ["a2a3"], "go": "go depth 1"}
        for pair, result in zip(held["pairs"], results, strict=True) if held.get("keep_games") else ():
            result["saved_games"] = saved_games(pair["opening"], *result["games"])
        call(f"/leases/{held['id']}/results", {"results": results, "engine": {"name": "Engine", "sha256": "e" * 64}})

    board = chess.Board()
    fens = [board.fen() for move in ("e4", "e5", "Nf3", "Nc6") if board.push_san(move)]
    book = client.post("/books", content="\n".join(fens)).json()["sha256"]
    binary = client.post("/files", content=b"an engine").json()["sha256"]
    call("/accounts", {"name": "tuner", "password": PASSWORD, "role": "tuner", "maintainer": True})
    token = call("/tokens", {"name": "laptop", "account": "tuner", "scope": "full"})["token"]
    for content, default in ((b"a network", "true"), (b"retrained", "false")):
        query = {"engine": "engine", "name": "mine.nnue", "default": default}
        client.post("/networks", content=content, params=query).raise_for_status()
    cases = []
    for algorithm in OPTIMISERS:
        engine = {"name": "engine", "options": {"Hash": 4}, "binaries": {"linux-x86_64": binary}}
        settings = {"name": algorithm, "algorithm": algorithm, "engine": engine, "limit": {"tc": "10+0.1"}}
        run_id = call("/runs", settings | {"params": PARAMS, "pairs": 60, "verify": 5, "book": book, "seed": 1})["id"]
        for worker in ["good", "good", "bad"] * 4 + ["good"]:
            play(run_id, worker)
        call(f"/runs/{run_id}/extend", {"pairs": 20})
        purge = call(f"/runs/{run_id}/purges", {"worker": "bad"})
        play(run_id, "good")
        out = lease(run_id, "good")
        shown = {part: call(f"/runs/{run_id}{part}", method="GET") for part in ("", "/history", "/events", "/purges")}
        cases.append({"id": run_id, "shown": shown, "lease": out, "purge": purge["id"]})
    return {
        "other_runs": other_runs(call, play, book),
        "token": token,
        "password": PASSWORD,
        "binary": binary,
        "openings": fens,
        "runs": cases,
    }


def saved_games(opening: str, as_white: float, as_black: float) -> str | None:
    endings = (Ending(score, "Agreed") for score in (as_white, 1 - as_black))
    records = (GameRecord("test", "1", "One", "Two", "-", opening, False, [], [], [], ending) for ending in endings)
    return encode_games("".join(map(find_variant("chess").format_game, records)))


def other_runs(call: Callable[..., Any], play: Callable[[int, str], None], book: str) -> list[dict[str, Any]]:
    """A test with repeats and a tune with a check, both in mid-play."""
    shared = {"engine": {"name": "engine"}, "pairs": 40, "book": book, "seed": 1}
    test: dict[str, Any] = {"name": "test", "base": {"name": "engine", "options": {"Hash": 2}}, "limit": {"depth": 1}}
    test["keep_games"] = True
    tune = {"name": "checked", "params": PARAMS, "check_share": 0.2, "limit": {"movetime": 10}}
    cases = []
    for route, body in (("/tests", test), ("/runs", tune)):
        run_id = call(route, shared | body)["id"]
        for _ in range(4):
            play(run_id, "good")
        shown = {part: call(f"/runs/{run_id}{part}", method="GET") for part in ("", "/events", "/faults", "/checks")}
        cases.append({"id": run_id, "shown": shown})
    return cases


def main() -> None:
    target = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        url, copy = sqlite_url(Path(folder)), Path(folder, "copy.db")
        with background(Settings(url, TOKEN)) as address:
            case = fill(httpx.Client(base_url=f"{address}/api/v1", headers={"Authorization": f"Bearer {TOKEN}"}))
        back_up(url, copy)
        target.with_suffix(".db.gz").write_bytes(gzip.compress(copy.read_bytes(), mtime=0))
    target.with_suffix(".json").write_text(json.dumps(case) + "\n")


if __name__ == "__main__":
    main()
