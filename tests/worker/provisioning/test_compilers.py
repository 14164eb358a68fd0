import pytest

from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.machines import missing_cpu_flags
from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.compilers import installed_compilers, with_required_compiler
from thetatune_worker.system.cpu_flags import cpu_flags

ANSWERS = {
    "g++": ("g++ (Ubuntu 9.4.0-1ubuntu1~20.04.2) 9.4.0", "9.4.0"),
    "g++-13": ("g++-13 (Homebrew GCC 13.2.0) 13.2.0", "13.2.0"),
    "g++-14": ("g++-14 (Debian 14.2.0-19) 14.2.0", "14.2.0"),
    "clang": ("Apple clang version 15.0.0 (clang-1500.3.9.4)", "15.0.0"),
    "cargo": ("cargo 1.83.0-nightly (80d82ca22 2024-09-27)", "1.83.0"),
    "go": ("go version go1.22.2 linux/amd64", "1.22.2"),
    "java": ('openjdk version "21" 2023-09-19', "21"),
}


def test_compilers_are_found_with_their_versions_and_the_volunteers_choice_first(tmp_path, monkeypatch):
    scripts = {name: f"echo '{answer}'" for name, (answer, _) in ANSWERS.items()}
    for name, script in (
        scripts | {"rustc": "echo rustup 1.27.1 has no toolchain; exit 1", "other-1": "echo 1.0"}
    ).items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CXX", "g++-13")
    found = installed_compilers()
    assert found == {name: version for name, (_, version) in ANSWERS.items()}
    assert [name for name in found if "++" in name] == ["g++-13", "g++", "g++-14"]


def test_a_build_uses_the_first_compiler_that_meets_the_requirement():
    def variables(*required, **own):
        engine = EngineSpec(name="e", git={"url": "file:///e", "commit": "a" * 40, "variables": own})
        return with_required_compiler(engine, required, {name: v for name, (_, v) in ANSWERS.items()}).git.variables

    assert variables("g++") == {"CXX": "g++"}
    assert variables("clang++", "g++>=13.2") == {"CXX": "g++-13"}
    assert variables("g++>=15", "clang>=15.0.0", TUNE="1") == {"TUNE": "1", "CC": "clang"}
    assert variables("cargo>=1.9") == variables() == {}
    assert variables("g++", COMP="gcc") == {"COMP": "gcc"}
    with pytest.raises(Unplayable, match="compiler go>=1"):
        variables("go>=1.23")


def test_a_processor_has_the_flags_that_all_its_cores_have(tmp_path):
    (info := tmp_path / "cpuinfo").write_text(
        "flags\t: avx2 sse4_1 avx512f\nvmx flags\t: ept\n\nflags\t: sse4_1 avx2\n"
    )
    assert cpu_flags(info) == ["avx2", "sse4_1"]
    without_linux = " ".join(cpu_flags(tmp_path / "absent"))
    assert len(missing_cpu_flags(["SSE2", "NEON"], without_linux)) == 1
