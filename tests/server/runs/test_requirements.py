"""Runs that need something of a worker's machine, and time odds."""

import pytest

from tests.serving import FEATURES

MACHINE = {
    "platform": "linux-x86_64",
    "cpu_flags": "pni sse4_1 sse4a abm popcnt avx2 fma avx512_vnni",
    "compilers": {"g++": "12.2.0", "clang++-16": "16.0.6", "cargo": "1.70"},
    "tablebases": 4,
    "wdl_tablebases": 5,
}


@pytest.mark.parametrize(
    "setting",
    [
        {"require_cpu": ["SSE41", "SSE4A", "AVX512VNNI", "sse4.1", "SSE3", "lzcnt", "avx512-vnni"]},
        {"require_compiler": "g++ >= 13, clang++>=16.0.0"},
        {"require_compiler": ["cargo>=1.70.0"]},
        {"require_system": ["Windows", "Linux"]},
        {"tablebases": 4, "tablebase_adjudication": 5},
        {"keep_games": True},
        {"base_tc": "5+0.05"},
    ],
)
def test_a_worker_that_has_it_plays_and_no_released_one_does(api, setting):
    api.launch_test(**setting)
    released = [name for name in FEATURES if name not in ("requirements", "tablebases", "keep_games", "base_tc")]
    assert "needs a newer worker" in api.idle_reason(features=released, **MACHINE)
    assert api.lease(**MACHINE)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ({"require_cpu": "avx2,BMI2,avx512f"}, "the processor flags BMI2, avx512f."),
        ({"require_compiler": "g++>=12.10"}, "the compiler g++>=12.10 (it has g++ 12.2.0)"),
        ({"require_compiler": "odin"}, "workers look only for g++"),
        (
            {"require_system": "macos,linux-arm64", "require_cpu": "neon"},
            "(it is linux-x86_64); the processor flag neon",
        ),
        ({"tablebases": 5}, "tablebases for 5 pieces, WDL and DTZ"),
        ({"tablebase_adjudication": 6}, "WDL tablebases for 6 pieces"),
    ],
)
def test_the_idle_worker_and_the_waiting_run_say_what_is_missing(api, setting, said):
    run = api.launch(**setting)
    assert said in api.idle_reason(**MACHINE)
    assert said in api.run(run)["stuck"]["text"]


def test_the_list_of_workers_says_what_they_have(api):
    api.lease(**MACHINE)
    assert api.ok("GET", "/workers")[0].items() >= MACHINE.items()
    assert "avx2 avx512vnni, g++ 12.2.0, cargo 1.70, tablebases for 5" in api.get(f"{api.url}/workers").text


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ({"require_compiler": "g++>13"}, "g++>=13"),
        ({"require_cpu": "<b>"}, "require_cpu"),
        ({"tablebases": 2}, "3 to 7"),
        ({"tablebases": 3, "variant": "atomic"}, "not for atomic"),
        ({"tablebase_adjudication": 3, "quiet_plies": 120}, "fifty-move"),
        ({"tablebases": 3, "base": {"name": "engine", "options": {"syzygypath": "/x"}}}, "each worker sets"),
        ({"base_tc": "5+0.05", "limit": {"depth": 3}}, "need a clock"),
    ],
)
def test_a_mistake_is_refused_at_the_launch(api, setting, said):
    with pytest.raises(AssertionError) as refusal:
        api.launch_test(**setting)
    assert "422" in str(refusal.value)
    assert said in str(refusal.value)


def test_time_odds_keep_their_ratio_at_another_limit(api):
    run = api.launch_test(base_tc="5+0.05")

    def base_tc(**changes):
        return api.act(run, "fork", changes)["base_tc"]

    assert (base_tc(), base_tc(limit={"tc": "60+0.6"})) == ("5+0.05", "30+0.3")
    assert base_tc(limit={"tc": "60+0.6"}, base_tc="1+0.01") == "1+0.01"
    assert base_tc(base_tc="10.0+0.10") is base_tc(reset=["base_tc"], limit={"depth": 3}) is None
    assert "only a test" in api.post(f"/runs/{api.launch()['id']}/fork", json={"base_tc": "1"}).text
