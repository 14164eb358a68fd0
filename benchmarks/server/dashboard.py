"""How quickly a run's page opens in Chromium, and what keeping it live costs.

    python -m benchmarks.server.dashboard [--chromium PATH]

Playing a million pairs would take too long, so each run's history is a random walk, recorded with the server's own
functions. The results that cause the live updates are leased and reported over HTTP, as a worker's are.
"""

import argparse
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
from playwright.sync_api import Browser, Page, Response, sync_playwright
from sqlalchemy import Connection

from thetatune.optimisers.spsa import Spsa
from thetatune_server.runs import history
from thetatune_server.runs.config import optimiser_of
from thetatune_server.runs.run import read_run
from thetatune_server.serving import background
from thetatune_server.settings import Settings, sqlite_url
from thetatune_server.storage.connections import open_engine, writing

TOKEN = "the-admin-token-of-a-benchmark"
SIZES = ((30, 30_000), (1_000, 1_000_000), (50_000, 1_000_000))  # parameters and pairs; the first is the baseline
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
OPENINGS = 3
REPEATS = 20
MATCH_VARIANCE = 0.6


@dataclass(frozen=True)
class Figures:
    points: int
    lines: int
    seconds: float
    update_bytes: int
    update_ms: float
    unchanged_ms: float


def walk(db: Connection, run_id: int, pairs: int) -> None:
    """Leaves the run as if it had played these pairs, with a pull on one parameter in ten."""
    run, random = read_run(db, run_id), np.random.default_rng(1)
    optimiser = optimiser_of(db, run)
    assert isinstance(optimiser, Spsa)
    space = optimiser.space
    stride = history.stride(pairs, len(space))
    pull = random.normal(size=len(space)) * (np.arange(len(space)) % 10 == 0) * 4 / np.sqrt(pairs / stride)
    for done in range(stride, pairs + 1, stride):
        spread = optimiser.step_ratio(done) * optimiser.probe_width(done) * np.sqrt(MATCH_VARIANCE * stride)
        optimiser.theta = space.clip(optimiser.theta + spread * (pull + random.normal(size=len(space))))
        optimiser.squared_steps = optimiser.squared_steps + spread**2
        history.add_sample(db, run_id, optimiser, done, time.time() - (pairs - done) / 10)
    run.pairs_done = run.next_k = pairs
    run.state = optimiser.dump()


def launch(client: httpx.Client, database_url: str, parameters: int, pairs: int) -> int:
    lines = "\n".join(f"Weight{index}, int, 500, 0, 1000, 20, 0.002" for index in range(parameters))
    body = {"name": "benchmark", "engine": {"name": "engine"}, "limit": {"depth": 1}, "pairs": pairs + 10_000}
    run_id: int = client.post("/api/v1/runs", json=body | {"params": lines}).raise_for_status().json()["id"]
    engine = open_engine(database_url)
    with writing(engine) as db:
        walk(db, run_id, pairs)
    engine.dispose()
    return run_id


def play_a_pair(client: httpx.Client) -> None:
    offer = {"worker": {"name": "benchmark", "engines": ["engine"]}, "pairs": 1}
    lease = client.post("/api/v1/leases", json=offer).raise_for_status().json()
    results = [{"id": pair["id"], "games": [1, 0.5]} for pair in lease["pairs"]]
    client.post(f"/api/v1/leases/{lease['id']}/results", json={"results": results}).raise_for_status()


def wait_for_chart(page: Page, pairs: int) -> None:
    page.wait_for_selector(f"#trajectory-chart[data-pairs='{pairs}']")
    page.evaluate("new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)))")


def seconds_to_open(browser: Browser, url: str, pairs: int) -> float:
    """The time from the request, with nothing cached, until the trajectories are on the screen."""
    with browser.new_context() as context:
        page = context.new_page()
        began = time.perf_counter()
        page.goto(url, wait_until="commit")
        wait_for_chart(page, pairs)
        return time.perf_counter() - began


def server_ms(request: Callable[[], object]) -> float:
    """The median. The server is in this process, so its CPU time is that of all the other threads."""
    marks = [time.process_time() - time.thread_time()]
    for _ in range(REPEATS):
        request()
        marks.append(time.process_time() - time.thread_time())
    return 1000 * float(np.median(np.diff(marks)))


def measure(browser: Browser, client: httpx.Client, run_id: int, pairs: int) -> Figures:
    url = str(client.base_url.join(f"/runs/{run_id}"))
    seconds = statistics.median(seconds_to_open(browser, url, pairs) for _ in range(OPENINGS))
    with browser.new_context() as context:
        page = context.new_page()
        page.set_default_timeout(120_000)
        page.goto(url)
        wait_for_chart(page, pairs)
        replies: list[Response] = []
        page.on("response", lambda reply: replies.append(reply))
        play_a_pair(client)
        wait_for_chart(page, pairs + 1)
        last_panels = max(
            place for place, reply in enumerate(replies) if "/curves" not in reply.url and reply.status == 200
        )
        update = [reply for reply in replies[last_panels:] if reply.status == 200]
        urls, size = [reply.url for reply in update], sum(len(reply.body()) for reply in update)
        lines = int(page.get_attribute("#trajectory-chart", "data-lines") or 0)
    known = {"version": ""}

    def ask_again() -> None:
        known["version"] = client.get(f"/live/runs/{run_id}", params=known).headers["Thetatune-Version"]

    kept = client.get(f"/api/v1/runs/{run_id}/history", params={"parameter": "Weight0"}).json()["pairs"]
    return Figures(
        points=len(kept),
        lines=lines,
        seconds=seconds,
        update_bytes=size,
        update_ms=server_ms(lambda: [client.get(address).raise_for_status() for address in urls]),
        unchanged_ms=server_ms(ask_again),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--chromium", default=shutil.which("chromium"), help="by default, the one on the PATH")
    if (chromium := parser.parse_args().chromium) is None:
        parser.error("chromium is not on the PATH. Install it, or give --chromium.")
    print("| parameters | pairs | points kept | lines drawn | page usable | against the first row ", end="")
    print("| live update | its server CPU | when unchanged |\n" + "| ---: " * 9 + "|")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        settings = Settings(sqlite_url(Path(folder)), TOKEN)
        browser = playwright.chromium.launch(executable_path=chromium, args=[*QUIET, "--no-first-run"])
        headers, baseline = {"Authorization": f"Bearer {TOKEN}"}, 0.0
        with (
            background(settings) as url,
            httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False) as client,
        ):
            for parameters, pairs in SIZES:
                run_id = launch(client, settings.database_url, parameters, pairs)
                found = measure(browser, client, run_id, pairs)
                client.post(f"/api/v1/runs/{run_id}/stop").raise_for_status()
                baseline = baseline or found.seconds
                print(
                    f"| {parameters:,} | {pairs:,} | {found.points} | {found.lines:,} | {found.seconds:.2f} s "
                    f"| {found.seconds / baseline:.1f}× | {found.update_bytes / 1000:.0f} kB "
                    f"| {found.update_ms:.1f} ms | {found.unchanged_ms:.1f} ms |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
