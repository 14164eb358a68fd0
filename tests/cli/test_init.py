"""`init` writes a file that fits the repository, and converts OpenBench's."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from tests.commands import as_json, invoke, refusal, succeed
from thetatune.protocol.run_state import RunKind
from thetatune_cli.project.file import FILE_NAME, find_project_file, parse_project_file
from thetatune_cli.project.precedence import under_flags

OPENBENCH = {
    "private": True,
    "nps": 850000,
    "source": "https://example.org/team/mine",
    "build": {"path": "", "compilers": ["g++"], "cpuflags": []},
    "test_presets": {
        "default": {
            "base_branch": "dev",
            "book_name": "absent.epd",
            "test_bounds": "[0.00, 3.00]",
            "test_confidence": "[0.1, 0.05]",
            "win_adj": "movecount=3 score=400",
            "draw_adj": "None",
        },
        "STC": {"both_options": "Threads=1 Hash=8 Minimal=true", "both_time_control": "8.0+0.08", "workload_size": 32},
        "STC Simplify": {"both_time_control": "N=25000", "test_bounds": "[-3.00, 1.00]", "base_options": "Hash=1"},
        'Fixed "games"\n[tune]': {"test_max_games": 4000, "both_time_control": "never", "book_name": "here.pgn"},
    },
    "tune_presets": {
        "default": {"win_adj": "movecount=3 score=400", "spsa_iterations": 5000, "spsa_A_ratio": 0.2},
        "STC": {"dev_options": "Threads=1 Hash=16", "dev_time_control": "8.0+0.08"},
    },
    "datagen_presets": {"default": {"workload_size": 128}},
}


def settings(kind, preset):
    return under_flags(find_project_file().layers(RunKind(kind), preset), {}, RunKind(kind))


def test_init_describes_the_repository_and_overwrites_nothing(project, monkeypatch):
    monkeypatch.chdir("src")
    assert as_json("init")["presets"] == ["stc", "ltc"]
    build = {"engine": "Tiny", "engine-path": "./src/tiny", "git": project.origin, "base": "main", "make-dir": "src"}
    assert settings("test", "stc") == build | {"tc": "10+0.1", "options": {"Hash": 16}, "sprt": "0,5"}
    assert settings("tune", None).items() >= {"algorithm": "adaptive", "check-share": 0.1}.items()
    assert "--force" in refusal("init")
    path = project.folder / FILE_NAME
    every_example = re.sub(r"^# (?=[\w-]+ = )", "", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    assert {"book", "reference-nps", "options"} <= parse_project_file(every_example, path).tables[()].keys()


def test_init_keeps_secrets_out_and_finds_a_target_where_the_default_only_helps(project, monkeypatch):
    monkeypatch.setenv("THETATUNE_TOKEN", "secret")
    project.git("remote", "set-url", "origin", "https://me:secret@example.org/team/Fish.git")
    Path("src/Makefile").write_text("EXE = fish\nhelp:\n\t@echo\nbuild: net\n")
    succeed("init", "--server", "http://127.0.0.1:9/")
    text = Path(FILE_NAME).read_text(encoding="utf-8")
    found = tomllib.loads(text)
    assert (found["git"], found["make-target"]) == ("https://example.org/team/Fish.git", "build")
    assert "secret" not in text
    assert as_json("trust", "--show")["permissions"] == {"send your token to http://127.0.0.1:9": True}


def test_init_works_outside_a_repository(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "no git repository" in invoke("init", "--engine", 'A "b" \\ é').err
    assert settings("test", "ltc") == {"engine": 'A "b" \\ é', "tc": "60+0.6", "sprt": "0,5"}


def test_an_openbench_file_is_converted_and_all_the_rest_is_listed(project):
    Path("Mine.json").write_text(json.dumps(OPENBENCH), encoding="utf-8-sig")
    Path("here.pgn").touch()
    outcome = invoke("init", "--from-openbench", "Mine.json")
    assert outcome.code == 0, outcome.err
    shared = {"engine": "Mine", "engine-path": "./src/tiny", "git": OPENBENCH["source"], "base": "dev"}
    shared |= {"reference-nps": 850000, "resign": "3,400", "tc": "8.0+0.08", "require-compiler": ["g++"]}
    options = {"Threads": 1, "Hash": 8, "Minimal": True}
    assert settings("test", "STC") == shared | {
        "draw": "off",
        "sprt": "0.0,3.0,0.05,0.1",
        "options": options,
        "book": "absent.epd",
    }
    tune = {"algorithm": "adaptive", "pairs": 40_000, "a-ratio": 0.2, "options": {"Threads": 1, "Hash": 16}}
    assert settings("tune", "stc") == shared | tune | {"check-share": 0.1}
    simplify, fixed = settings("test", "stc-simplify"), settings("test", "fixed-games-tune")
    assert (simplify["sprt"], simplify["tc"], simplify["base-options"]) == ("-3.0,1.0,0.05,0.1", "N=25000", {"Hash": 1})
    assert (fixed["pairs"], fixed["book"], "sprt" in fixed) == (2000, "here.pgn", False)
    for name in ("private", "workload_size", "datagen_presets", "one-sided", "never"):
        assert name in outcome.err
        assert name in Path(FILE_NAME).read_text(encoding="utf-8").partition("# Left out")[2]


def test_openbenchs_requirements_tablebases_odds_and_uploads_are_converted(project):
    build = {"compilers": ["g++>=11.0.0", "clang++"], "cpuflags": ["AVX2", "SSE41"], "systems": ["Linux", "Darwin"]}
    presets = {
        "default": {"dev_time_control": "16+0.16", "base_time_control": "8+0.08", "syzygy_adj": "OPTIONAL"},
        "Odds": {"syzygy_wdl": "6-MAN", "syzygy_adj": "5-MAN", "upload_pgns": "COMPACT"},
        "Even": {"both_time_control": "10+0.1", "syzygy_wdl": "DISABLED", "upload_pgns": "FALSE"},
    }
    Path("Mine.json").write_text(json.dumps({"build": build, "test_presets": presets}))
    assert "syzygy_adj: tablebases are never optional" in invoke("init", "--from-openbench", "Mine.json").err
    required = {
        "require-compiler": build["compilers"],
        "require-cpu": build["cpuflags"],
        "require-system": build["systems"],
    }
    odds = {"tc": "16+0.16", "base-tc": "8+0.08", "tablebases": 6, "tablebase-adjudication": 5, "keep-games": True}
    assert settings("test", "odds").items() >= (required | odds).items()
    assert (
        settings("test", "even").items()
        >= {"tc": "10+0.1", "base-tc": "none", "tablebases": 0, "keep-games": False}.items()
    )


@pytest.mark.parametrize(
    ("content", "named"), [('{\n"nps": 1,,}', "line 2"), ("[]", "no engine's file"), (None, "read")]
)
def test_another_file_is_refused_and_nothing_is_written(tmp_path, monkeypatch, content, named):
    monkeypatch.chdir(tmp_path)
    if content:
        Path("given.json").write_text(content)
    assert named in refusal("init", "--from-openbench", "given.json")
    assert not Path(FILE_NAME).exists()
