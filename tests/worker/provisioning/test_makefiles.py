import pytest

from thetatune_worker.errors import Unplayable
from thetatune_worker.provisioning.makefiles import compiler_variable, validate_variables


@pytest.mark.parametrize(
    "assignment",
    ["SHELL=bash", "MAKEFLAGS=-i", "EXE=x", "EVALFILE=x", "CC=make", "CXX=g++ -wrapper x", "LD_PRELOAD=x.so", "PATH=.",
     "BASH_ENV=x", "RUSTC_WRAPPER=x", "CFLAGS=-fplugin=x.so", "CFLAGS=-B.", "LDFLAGS=-Wl,-plugin,x", "TOOL=sh",
     "TOOL=x -c y", "ARGS=SHELL=x", "OUT=.."],
)  # fmt: skip
def test_a_make_variable_that_could_run_another_program_is_refused(assignment):
    with pytest.raises(Unplayable, match="don't pass"):
        validate_variables(dict([assignment.split("=", 1)]))


def test_the_make_variables_that_engines_use_are_accepted():
    flags = "-DTUNE -DWIDTH=256 -O3 -march=native -flto -std=c++20"
    validate_variables({"TUNE": "yes", "SPSA": "1", "ARCH": "x86-64-avx2", "CXX": "clang++-17", "EXTRACXXFLAGS": flags})


@pytest.mark.parametrize(
    ("files", "makefile", "chosen"),
    [
        ("a.c b.c tool.cpp", "", {"CC": "gcc"}),
        ("a.cpp b.cpp probe.c", "CC = g++", {"CXX": "g++"}),
        ("a.cpp", "CXX ?= clang++", {"CXX": "clang++"}),
        ("a.cpp", "CXX := clang++-99", {"CXX": "g++"}),
        ("a.rs b.rs probe.c", "", {}),
    ],
)
def test_the_compiler_follows_the_sources_and_the_makefile_s_default(tmp_path, monkeypatch, files, makefile, chosen):
    for name in (*files.split(), "gcc", "g++", "clang++"):
        (tmp_path / name).touch(0o755)
    (tmp_path / "Makefile").write_text(makefile)
    for variable in ("PATH", "CC", "CXX"):
        monkeypatch.setenv(variable, str(tmp_path) if variable == "PATH" else "")
    assert compiler_variable(tmp_path, tmp_path, {}) == chosen
