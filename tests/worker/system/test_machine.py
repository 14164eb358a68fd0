import os

import pytest

from thetatune_worker.system.machine import games_at_once, usable_cores, usable_memory_mb

MB = 2**20
VERSION_2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"


@pytest.fixture(autouse=True)
def _big_machine(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


def lay_out(root, groups, mounts, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def test_without_cgroups_the_affinity_decides_and_without_that_the_core_count(tmp_path, monkeypatch):
    assert usable_cores(tmp_path) == 64
    monkeypatch.delattr(os, "sched_getaffinity")
    assert usable_cores(tmp_path) == os.cpu_count()


def test_the_tightest_limit_above_a_version_2_cgroup_binds(tmp_path):
    files = {
        "pod/cpu.max": "350000 100000",
        "pod/worker/cpu.max": "max 100000",
        "pod/memory.max": "max",
        "pod/worker/memory.max": 300 * MB,
        "other/cpu.max": "100000 100000",
    }
    root = lay_out(tmp_path, "0::/pod/worker", VERSION_2, files)
    assert (usable_cores(root), usable_memory_mb(root)) == (3, 300)


def test_a_version_1_container_finds_its_limits_at_the_top_of_its_mounts(tmp_path):
    mounts = (
        "1 0 0:1 /docker/abc /sys/fs/cgroup/cpu,cpuacct ro master:1 - cgroup cgroup rw,cpu,cpuacct\n"
        "2 0 0:2 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory"
    )
    files = {
        "cpu,cpuacct/cpu.cfs_quota_us": 200000,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": 256 * MB,
    }
    root = lay_out(tmp_path, "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc", mounts, files)
    assert (usable_cores(root), usable_memory_mb(root)) == (2, 256)
    (root / "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us").write_text("-1\n")
    assert usable_cores(root) == 64


def test_half_a_core_still_plays_one_game(tmp_path):
    assert usable_cores(lay_out(tmp_path, "0::/", VERSION_2, {"cpu.max": "50000 100000"})) == 1


def test_a_slurm_allocation_binds_even_where_nothing_enforces_it(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    assert usable_cores(tmp_path) == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert (usable_cores(tmp_path), usable_memory_mb(tmp_path)) == (4, 400)


def test_games_at_once_fit_both_cores_and_memory():
    assert games_at_once(threads=4, cores=16, memory_mb=8192) == 4
    assert games_at_once(hash_mb=1024, cores=16, memory_mb=8192) == 3
    assert games_at_once(threads=32, cores=16, memory_mb=8192) == 1
