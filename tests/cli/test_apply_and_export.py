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
    assert "is not a file" in refusal("run", "apply", 1, tmp_path)
    assert "is a test" in refusal("run", "apply", api.launch_test()["id"], "margin.h")
    assert "--lean" in refusal("run", "apply", api.launch(params=PARAMS)["id"], "margin.h", "--lean")
