"""The share of the server's CPU that the estimated gain takes: python -m benchmarks.gain_cost [--pairs N]

One server plays two like runs in turns. One of them has no estimate, like a run that release 0.1.0 began.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.load import Bench
from benchmarks.load_servers import floor, product
from benchmarks.tables import print_header, print_row
from thetatune_server.storage.connections import open_engine, writing
from thetatune_server.storage.schema import runs

ROUNDS = 10


def _share(bench: Bench, parameters: int, lease_pairs: int, pairs: int) -> float:
    ids = {name: bench.server.launch(name, parameters) for name in ("with", "without")}
    for name in ids:
        bench.play(name, lease_pairs, pairs=lease_pairs)
    engine = open_engine(bench.database_url)
    with writing(engine) as db:
        db.execute(runs.update().where(runs.c.id == ids["without"]).values(gain_state=None))
    engine.dispose()
    rounds = [[bench.play(name, lease_pairs, pairs=pairs // ROUNDS) for name in ids] for _ in range(ROUNDS)]
    for run in ids.values():
        bench.stop(run)
    with_gain, without = (
        sum(speed.cpu_seconds for speed in speeds) / sum(speed.timings.pairs for speed in speeds)
        for speeds in zip(*rounds, strict=True)
    )
    return 1 - without / with_gain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pairs", type=int, default=100_000, help="in leases of 32; a twentieth of it in leases of 1")
    pairs = parser.parse_args().pairs
    print_header("parameters", "pairs in a lease", "pairs in the run", "share of the server's CPU")
    with tempfile.TemporaryDirectory() as folder:
        url = f"sqlite:///{folder}/thetatune.db"
        with product(url) as server, floor(Path(folder)) as baseline:
            bench = Bench(server, baseline, url, seconds=600, connections=8, workers=0, period=0)
            for case in ((10, 1, pairs // 20), (100, 32, pairs)):
                print_row(*(f"{number:,}" for number in case), f"{_share(bench, *case):.0%}")


if __name__ == "__main__":
    main()
