import pytest

from tests.fake_engine import fake_engine
from tests.system import wait_until
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.provisioning.bench import Bench, read_bench


def test_the_time_control_is_scaled_by_the_reference_over_the_measured_speed(scripted_server, run_worker, tmp_path):
    fake = fake_engine(tmp_path, log=tmp_path / "log")
    (wrapper := tmp_path / "engine").write_text(f'#!/bin/sh\n[ "$1" ] || exec {fake}\necho 5 nodes 2000 nps\n')
    wrapper.chmod(0o755)
    server = scripted_server(pairs=1, engine={"name": "fake", "reference_nps": 3000}, limit={"tc": "100"})
    with run_worker(server, engines={"fake": EngineCommand(wrapper)}):
        wait_until(lambda: server.results)
    assert "go wtime 150000 btime 150000" in (tmp_path / "log").read_text()
    assert server.seen("results")[0].body["engine"]["nps"] == 2000


@pytest.mark.parametrize(
    "output",
    [
        "4712 nodes 900 nps",
        "info depth 9 nodes 5 nps 7 time 1\nTotal time (ms) : 3\nNodes searched  : 4712\nNodes/second    : 900\n\n",
        "[# 1] 12 cp 55 nodes 66 nps\r\nOVERALL:   4712 nodes   900 nps\r\n",
        "Time  : 12ms\nNodes : 4712\nNPS   : 900",
        "bench: nodes 4712 nps 900",
        "info depth 13 nodes 4712 time 5 nps 900",
        "Bench: 4712 nodes in 5.2 s, 900 nps",
        "Nodes: 4,712\nNodes/sec: 900",
        "4,712 nodes, 900 nodes/s",
    ],
)
def test_a_bench_is_read_in_the_forms_that_engines_print(output):
    assert read_bench(output) == Bench(nodes=4712, nps=900)
