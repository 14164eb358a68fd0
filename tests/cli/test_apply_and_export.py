import json
import os
import subprocess

import pytest

from tests.commands import as_json, invoke, refusal, succeed
from tests.serving import quick_server
from tests.system import require
from thetatune_server.settings import sqlite_url

PARAMS = "Margin, int, 100, 0, 400, 20, 0.002\n" + "".join(f"Idle{n}, int, 50, 0, 100, 5, 0.02\n" for n in range(5))
MARGIN = b"// Gr\xf6\xdfe: 100\r\n\tKNOB(Margin, %d, 100, 400);\r\n"
IDLE = b"".join(b"int Idle%d = 50;\n" % n for n in range(5))


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A server whose run 1 is a finished tune in which only Margin matters."""
    with quick_server(sqlite_url(tmp_path_factory.mktemp("data"))) as api:
        run = api.launch(params=PARAMS, pairs=300)
        api.play_out(lambda pair: (1, 1) if pair["plus"][0] > pair["minus"][0] else (0, 0))
        yield api, api.run(run)


@pytest.fixture
def api(served, tmp_path, monkeypatch):
    monkeypatch.setenv("THETATUNE_SERVER", served[0].url)
    monkeypatch.setenv("THETATUNE_TOKEN", served[0].token)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "margin.h").write_bytes(MARGIN % 100)
    (tmp_path / "idle.h").write_bytes(IDLE)
    return served[0]


@pytest.fixture
def tuned(served):
    return {p["name"]: int(p["value"] + 0.5) for p in served[1]["params"]}


def test_apply_writes_through_links_and_keeps_the_mode(api, tuned, tmp_path):
    (tmp_path / "link.h").symlink_to("margin.h")
    (tmp_path / "margin.h").chmod(0o640)
    printed = as_json("run", "apply", 1, "link.h", "margin.h", "idle.h")
    assert tuned["Margin"] > 100
    assert (tmp_path / "margin.h").read_bytes() == MARGIN % tuned["Margin"]
    assert (tmp_path / "idle.h").read_text() == "".join(f"int Idle{n} = {tuned[f'Idle{n}']};\n" for n in range(5))
    assert (tmp_path / "margin.h").stat().st_mode & 0o777 == 0o640
    assert sorted(path.name for path in tmp_path.iterdir()) == ["idle.h", "link.h", "margin.h"]
    change = {"name": "Margin", "file": "link.h", "line": 2, "before": "100", "after": str(tuned["Margin"])}
    assert printed["written"] and printed["changes"][0] == change
    assert "already has its tuned value" in invoke("run", "apply", 1, "margin.h", "idle.h").err


def test_a_dry_run_prints_a_diff_that_git_applies(api, tuned, tmp_path):
    source = tmp_path / "margin.h"
    source.write_bytes(b"\tKNOB(Margin, 100, 100, 400);")
    diff = succeed("run", "apply", 1, "margin.h", "idle.h", "--dry-run")
    assert (tmp_path / "idle.h").read_bytes() == IDLE
    subprocess.run([require("git"), "apply"], input=diff.encode(), check=True)
    assert source.read_text() == f"\tKNOB(Margin, {tuned['Margin']}, 100, 400);"


def git(*arguments, **options):
    subprocess.run([require("git"), *arguments], check=True, **options)


@pytest.mark.parametrize("is_a_clone", [True, False])
def test_git_applies_the_diff_of_files_outside_the_working_folder(api, tuned, tmp_path, monkeypatch, is_a_clone):
    if is_a_clone:
        git("init", "-q")
    (tmp_path / "build").mkdir()
    source = (tmp_path / "margin.h").rename(tmp_path / "the margin.h")
    source.write_bytes(b"KNOB(Margin, 100, 100, 400);\n")
    monkeypatch.chdir("build")
    printed = invoke("run", "apply", 1, "../the margin.h", tmp_path / "idle.h", "--dry-run")
    assert "git apply" in printed.err
    git("apply", input=printed.out.encode(), cwd=tmp_path)
    assert source.read_text() == f"KNOB(Margin, {tuned['Margin']}, 100, 400);\n"


def test_git_applies_a_diff_in_the_subfolder_where_it_was_made(api, tuned, tmp_path, monkeypatch):
    git("init", "-q")
    (tmp_path / "src").mkdir()
    source = tmp_path / "src" / "a.h"
    source.write_bytes(IDLE + b"int Margin = 100;\n")
    monkeypatch.chdir("src")
    git("apply", input=succeed("run", "apply", 1, "a.h", "--dry-run").encode())
    assert f"Margin = {tuned['Margin']};" in source.read_text()


def test_a_folder_stands_for_its_tracked_code_and_the_data_that_this_names(api, tuned, tmp_path):
    (tmp_path / "src").mkdir()
    source = (tmp_path / "margin.h").rename(tmp_path / "src" / "margin.h")
    (tmp_path / "src" / "spsa.txt").write_text(PARAMS)
    (tmp_path / "src" / "net.inc").write_bytes(b"\0\1\2\0\0\0\7")
    (tmp_path / "src" / "defaults.txt").write_text("".join(f"Idle{n}, 50\n" for n in range(5)))
    (tmp_path / "build.zig").write_text('const defaults = @embedFile("src/defaults.txt");')
    git("init", "-q")
    git("add", ".")
    (tmp_path / "src" / "copy.h").write_bytes(MARGIN % 100)
    changes = as_json("run", "apply", 1, "src")["changes"]
    assert {os.path.split(change["file"]) for change in changes} == {("src", "margin.h"), ("src", "defaults.txt")}
    assert source.read_bytes() == MARGIN % tuned["Margin"]


def test_a_folder_outside_git_stands_for_all_its_code(api, tuned, tmp_path):
    succeed("run", "apply", 1, ".")
    assert (tmp_path / "margin.h").read_bytes() == MARGIN % tuned["Margin"]


def test_values_are_final_once_the_last_pair_is_in_even_if_their_verification_is_paused(api):
    run = api.launch(params=PARAMS, pairs=2, verify=2)
    apply = ("run", "apply", run["id"], "margin.h", "idle.h", "--dry-run")
    assert "aren't final" in invoke(*apply).err
    api.report(api.lease(pairs=2))
    assert api.act(run, "pause")["status"] == "paused"
    assert "aren't final" not in invoke(*apply).err
    api.act(run, "stop")


def test_json_is_printed_when_nothing_can_be_written(api, tmp_path):
    (tmp_path / "other.h").write_text("int other = 1;")
    refused = invoke("run", "apply", 1, "other.h", "--partial", "--json")
    printed = json.loads(refused.out)
    assert (refused.code, printed["written"], printed["changes"], len(printed["refused"])) == (1, False, [], 6)


def test_a_file_keeps_its_owner_and_its_other_names(api, tuned, tmp_path):
    source = tmp_path / "idle.h"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        os.chown(source, 1234, 5678)
    (tmp_path / "twin.h").hardlink_to("margin.h")
    before = source.stat()
    succeed("run", "apply", 1, "margin.h", "idle.h")
    assert source.read_bytes() != IDLE and (source.stat().st_uid, source.stat().st_gid) == (
        before.st_uid,
        before.st_gid,
    )
    assert (tmp_path / "twin.h").read_bytes() == MARGIN % tuned["Margin"]


def test_every_refusal_is_named_and_nothing_is_written_unless_asked(api, tuned, tmp_path):
    (tmp_path / "idle.h").write_bytes(IDLE.replace(b"Idle0 = 50", b"Idle0 = 999").replace(b"Idle1", b"Other"))
    refused = invoke("run", "apply", 1, "margin.h", "idle.h")
    assert (refused.code, refused.out) == (1, "")
    assert '"Idle0" is 999 at idle.h, line 1' in refused.err and '"Idle1" is not declared' in refused.err
    assert "--partial" in refused.err
    assert (tmp_path / "margin.h").read_bytes() == MARGIN % 100
    written = as_json("run", "apply", 1, "margin.h", "idle.h", "--partial")
    assert [each["name"] for each in written["refused"]] == ["Idle0", "Idle1"]
    assert (tmp_path / "margin.h").read_bytes() == MARGIN % tuned["Margin"]


def test_lean_values_are_applied_and_exported_alike(api, served, tuned):
    lean = {p["name"]: int(p["lean_value"] + 0.5) for p in served[1]["params"]}
    assert lean != tuned and lean["Margin"] == tuned["Margin"]
    changes = as_json("run", "apply", 1, "margin.h", "idle.h", "--lean")["changes"]
    assert {c["name"]: int(c["after"]) for c in changes} == {n: v for n, v in lean.items() if v != 50}
    assert succeed("run", "export", 1, "--lean", "-f", "values") == "".join(f"{n}, {v}\n" for n, v in lean.items())


def test_a_piped_openbench_export_has_no_last_newline(api):
    assert succeed("run", "export", 1).endswith(", 5, 0.02")


def test_apply_names_what_is_wrong_with_its_arguments(api, tmp_path):
    assert "Can't read absent.h" in refusal("run", "apply", 1, "absent.h")
    (tmp_path / "empty").mkdir()
    assert "has no source files" in refusal("run", "apply", 1, "empty")
    assert "is a test" in refusal("run", "apply", api.launch_test()["id"], "margin.h")
    assert "--lean" in refusal("run", "apply", api.launch(params=PARAMS)["id"], "margin.h", "--lean")
