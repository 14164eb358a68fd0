import pytest

from tests.fake_engine import fake_engine
from tests.system import wait_until
from thetatune_worker.engine.command import EngineCommand
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.bench import Bench, BenchSummary, read_bench


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("output", "nps"),
    [
        ("4712 nodes 1000000.25 nps", 1_000_000),
        ("4712 nodes 1.23457e+06 nps\r\n", 1_234_570),
        ("4.712e3 nodes 1E6 nps", 1_000_000),
        ("4712 nodes 1000000,25 nps", 1_000_000),
        ("4,712 nodes 1,234,567.8 nps", 1_234_568),
        ("4712 nodes 1.234.567,8 nps", 1_234_568),
        ("4\u202f712 nodes 1\xa0234\xa0567 nps", 1_234_567),
        ("Nodes: 4712.\nNodes/second: 1234567.000000", 1_234_567),
        ("4712 nodes 1.25 Mnps", 1_250_000),
        ("4712 nodes 1250 kN/s", 1_250_000),
        ("4712 nodes in 3 ms, 1.25M nodes/s", 1_250_000),
        ("Nodes: 4712\nkNPS: 1250.5", 1_250_500),
        ("\x1b[32m4712\x1b[0m nodes \x1b[1m900\x1b[0m nps", 900),
        ("4712 nodes inf nps", None),
    ],
)
def test_a_speed_is_read_with_its_fraction_exponent_and_unit(output, nps):
    assert read_bench(output) == Bench(nodes=4712, nps=nps)


@pytest.mark.parametrize(("nps", "words"), [(25, "40,000 times longer"), (10**9, "1,000 times shorter")])
def test_an_absurd_scale_is_refused_with_both_speeds(nps, words):
    with pytest.raises(Unplayable, match=f"1,000,000 nps, but .* {nps:,} here.* {words}"):
        BenchSummary(frozenset(), nps).time_scale(1_000_000)
    assert BenchSummary(frozenset(), 100_000).time_scale(1_000_000) == 10
