import hashlib
import os
import sys

import pytest

from tests.commands import as_json, invoke, refusal, succeed
from thetatune.formats.params import read_params
from thetatune_cli.client.http import Client

COMMIT = "a" * 40


@pytest.fixture
def create(tmp_path):
    params = tmp_path / "eval.txt"
    params.write_text("Margin, int, 100, 0, 400, 20, 0.002\nScale, float, 0.5, 0, 1, 0.05, 0.02\n")
    return ["run", "create", "--engine", "engine", "--params", params, "--pairs", 20, "--depth", 1]


def larger_margin_wins(pair):
    return (1, 1) if pair["plus"][0] > pair["minus"][0] else (0, 0)


@pytest.mark.slow
def test_create_passes_on_every_setting(api, create):
    flags = "--option Hash=4 --algorithm rspsa --seed 7 --sprt 0,5 --verify 30 --variant Three-check --resign 4,500"
    flags += " --draw off --margin 50 --alpha 0.7 --gamma 0.2 -A 3 --max-pairs-out 9 --priority 2 --weight 0.5"
    settings = as_json(*create, *flags.split(), "--name", "mine")["settings"]
    expected = {"name": "mine", "algorithm": "rspsa", "seed": 7, "verify": 30, "variant": "3check", "margin_ms": 50}
    expected |= {"alpha": 0.7, "gamma": 0.2, "A": 3, "max_pairs_out": 9, "priority": 2, "weight": 0.5}
    assert {name: settings[name] for name in expected} == expected
    assert settings["engine"]["options"] == {"Hash": 4}
    assert settings["sprt"]["elo1"] == 5
    assert (settings["adjudication"]["resign_score"], settings["adjudication"]["draw_moves"]) == (500, 0)


def test_a_book_is_uploaded_once_and_played(api, create, tmp_path, monkeypatch):
    book = tmp_path / "one.epd"
    book.write_text("rnbqkbnr/pppppppp/8/8/8/7P/PPPPPPP1/RNBQKBNR b KQkq -\n")
    succeed(*create, "--book", book)
    monkeypatch.delattr(Client, "upload")
    succeed(*create, "--book", book)
    assert api.lease()["pairs"][0]["opening"].startswith("rnbqkbnr/pppppppp/8/8/8/7P/")


@pytest.mark.skipif(os.name == "nt", reason="needs /dev/fd")
def test_a_book_may_come_from_a_pipe_but_a_binary_may_not(api, create):
    opening = "rnbqkbnr/pppppppp/8/8/8/7P/PPPPPPP1/RNBQKBNR b KQkq - 0 1"
    reading, writing = os.pipe()
    with os.fdopen(reading):
        with os.fdopen(writing, "w") as pipe:
            pipe.write(opening)
        assert "is a pipe" in refusal(*create, "--binary", f"linux-x86_64=/dev/fd/{reading}")
        succeed(*create, "--book", f"/dev/fd/{reading}")
    assert api.lease()["pairs"][0]["opening"] == opening


@pytest.mark.parametrize(("pairs", "shown"), [(3, False), (20, True)])
def test_a_few_pairs_of_verification_claim_no_gain(api, create, pairs, shown):
    run = as_json(*create, "--verify", pairs)["id"]
    api.play_out(games=(1, 1))
    assert as_json("run", "show", run)["verification"]["wins"] == 2 * pairs
    for text in succeed("run", "show", run), succeed("run", "list"):
        assert ("too few pairs" in text, " to +" in text) == (not shown, shown)


def test_binaries_and_networks_are_uploaded(api, create, tmp_path):
    file = tmp_path / "blob"
    file.write_bytes(content := bytes(range(256)) * 5000)
    sha256 = hashlib.sha256(content).hexdigest()
    run = as_json(*create, "--binary", f"linux-x86_64={file}", "--bench", 123)
    assert (run["engine"]["binaries"], run["engine"]["bench"]) == ({"linux-x86_64": sha256}, 123)
    lease = api.lease(platform="linux-x86_64", downloads=True)
    assert api.get(f"/leases/{lease['id']}/files/{sha256}").content == content

    file.write_bytes(b"weights")
    build = ["--git", "https://example.org/e.git", "--commit", COMMIT, "--make-dir", "src", "--make", "TUNE=1"]
    assert as_json(*create, *build, "--network", file)["engine"]["git"] == {
        "url": "https://example.org/e.git",
        "commit": COMMIT,
        "folder": "src",
        "variables": {"TUNE": "1"},
        "network": hashlib.sha256(b"weights").hexdigest(),
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--nodes", 5], "exactly one limit"),
        (["--git", "https://example.org/e.git"], "--commit"),
        (["--make", "A=1"], "--git"),
        (["--git", "https://example.org/e.git", "--commit", "a b"], "git.commit: give a branch, a tag"),
        (["--git", "./e", "--commit", COMMIT], "absolute path"),
        (["--git", "https://example.org/e.git", "--commit", COMMIT, "--make", "SHELL=x"], "Workers don't pass SHELL"),
        (["--binary", f"linux={sys.executable}"], "linux-x86_64"),
        (["--git", "https://example.org/e.git", "--commit", COMMIT, "--binary", f"a-b={sys.executable}"], "not both"),
        (["--binary", "linux-x86_64=/no/such/file"], "/no/such/file"),
        (["--book", "/no/such/book"], "/no/such/book"),
        (["--algorithm", "magic"], "spsa"),
        (["--name", "two\nlines"], "name"),
        (["--alpha", "nan"], "alpha"),
        (["--weight", 0], "weight"),
        (["--sprt", "0,2", "--verify", 0], "--verify"),
        (["--option", "Margin=3"], "Margin"),
    ],
)
def test_a_bad_launch_is_named_and_makes_no_run(api, create, flags, named):
    assert named in refusal(*create, *flags)
    assert api.ok("GET", "/runs")["total"] == 0


def test_show_gives_values_verdicts_and_advice(api):
    run = api.launch(pairs=300, params="Margin, int, 100, 0, 150, 20, 0.01\n[bold]Fixed[/], int, 5, 0, 9, 0, 0.002")
    api.play_out(larger_margin_wins, pairs=10)
    lines = succeed("run", "show", run["id"]).splitlines()
    margin, fixed = (next(line for line in lines if line.startswith(name)) for name in ("Margin", "[bold]Fixed[/]"))
    assert margin.split()[1:4] == ["100", "150", "+50"]
    assert margin.endswith("at a bound")
    assert fixed.endswith("held")
    assert any(line.startswith("Advice:") and "Margin" in line for line in lines)
    assert as_json("run", "show", run["id"]) == api.run(run)


def test_a_long_table_keeps_the_parameters_that_moved_most(api):
    held = "".join(f"P{number}, int, 5, 0, 9, 0, 0.002\n" for number in range(300))
    run = api.launch(params=f"{held}Last, int, 100, 0, 400, 20, 0.002")
    api.play_out(lambda pair: (1, 1) if pair["plus"][-1] > pair["minus"][-1] else (0, 0))
    short, whole = succeed("run", "show", run["id"]), succeed("run", "show", run["id"], "--all")
    assert "\nLast " in short
    assert "the other 101" in short
    assert whole.count("held") == 300


def test_a_run_is_paused_resumed_extended_stopped_archived_and_deleted(api):
    number = api.launch(name="first")["id"]
    api.launch(name="second")
    assert as_json("run", "pause", number)["status"] == "paused"
    assert [run["name"] for run in as_json("run", "list", "--status", "paused")["runs"]] == ["first"]
    assert "second" not in succeed("run", "list", "--search", "fir")
    assert "--offset 1" in invoke("run", "list", "--limit", 1).err
    assert as_json("run", "resume", number)["status"] == "active"
    assert as_json("run", "extend", number, "--pairs", 5)["pairs"] == 25
    assert "priority -3, weight 2" in succeed("run", "set", number, "--priority", -3, "--weight", 2)
    assert as_json("run", "stop", number)["status"] == "stopped"
    assert "Fork it" in refusal("run", "resume", number)
    succeed("run", "archive", number)
    assert "first" not in succeed("run", "list")
    assert "first" in succeed("run", "list", "--archived")
    assert not as_json("run", "unarchive", number)["archived"]
    assert "Extended by 5" in succeed("run", "log", number)
    assert as_json("run", "log", number)["events"][0]["kind"] == "launched"
    assert "--yes" in refusal("run", "delete", number)
    succeed("run", "delete", number, "--yes")
    assert str(number) in refusal("run", "show", number)


def test_exports_read_back_and_warn_on_standard_error(api, tmp_path):
    run = api.launch()
    api.play_out(larger_margin_wins)
    exported = read_params(succeed("run", "export", run["id"])).parameters
    assert [parameter.start for parameter in exported] == api.theta(run)
    assert [entry["value"] for entry in as_json("run", "export", run["id"])["params"]] == api.theta(run)
    fishtest = invoke("run", "export", run["id"], "--format", "fishtest", "--output", tmp_path / "out")
    assert (fishtest.out, '"Scale"' in fishtest.err) == ("", True)
    assert (tmp_path / "out").read_text().startswith("Margin,")
    assert succeed("run", "export", run["id"], "-f", "csv").startswith("pairs,Margin,Scale")
    assert "openbench" in refusal("run", "export", run["id"], "-f", "xml")
    assert "Can't write" in refusal("run", "export", run["id"], "-o", tmp_path)


def test_a_fork_starts_from_the_tuned_values_with_its_changes(api, tmp_path):
    git = {"url": "https://example.org/e.git", "commit": COMMIT, "folder": "src"}
    run = api.launch(engine={"name": "engine", "options": {"Hash": 4, "Threads": 2}, "git": git, "bench": 5})
    lease = api.lease(20, repositories=[git["url"]])
    api.report(lease, larger_margin_wins)
    (more := tmp_path / "more.txt").write_text("Extra, int, 1, 0, 9, 1, 0.002")
    changes = ["--add", more, "--drop", "Scale", "--bounds", "Margin=50,900", "--tc", "1+0.01", "--option", "hash=8"]
    fork = as_json("run", "fork", run["id"], *changes, "--commit", "b" * 40)
    margin, extra = fork["params"]
    assert (margin["start"], margin["max"], extra["name"]) == (api.theta(run)[0], 900, "Extra")
    assert (fork["limit"], fork["engine"]["options"]) == ({"tc": "1+0.01"}, {"hash": 8, "Threads": 2})
    engine = fork["engine"]
    assert (engine["git"]["commit"], engine["git"]["folder"], engine["bench"]) == ("b" * 40, "src", None)
    assert "NAME=MIN,MAX" in refusal("run", "fork", run["id"], "--bounds", "Margin=5")


def test_an_sprt_is_started_shown_and_cancelled(api):
    run = api.launch()
    api.play_out(larger_margin_wins)
    started = as_json("run", "verify", run["id"], "--sprt", "0,10", "--nodes", 99)["verification"]
    assert (started["limit"], started["sprt"]["decision"]) == ({"nodes": 99}, None)
    scores = iter([(1, 1), (1, 0.5), (1, 0), (0.5, 0)] * 5000)
    api.play_out(lambda _: next(scores))
    assert "H1 accepted" in succeed("run", "show", run["id"])
    second = as_json("run", "verify", run["id"], "--pairs", 10)["verification"]
    assert as_json("run", "verify", run["id"], "--cancel", second["id"])["verifications"][-1]["status"] == "cancelled"
    assert "--pairs" in refusal("run", "verify", run["id"])


def test_a_worker_is_purged_restored_and_blocked(api):
    run = api.launch()
    volunteer = api.account("visitor", scope="worker")
    volunteer.report(volunteer.lease(3, "shed"), larger_margin_wins)
    moved = api.theta(run)
    assert "shed" in succeed("run", "workers", run["id"])
    assert "set aside 3 results" in succeed("run", "purge", run["id"], "--account", "visitor")
    assert api.theta(run) == [100, 0.5]
    assert as_json("run", "workers", run["id"])["purges"][0]["results"] == 3
    assert as_json("run", "undo", run["id"])["restored"] == 3
    assert api.theta(run) == moved
    assert "no purge to undo" in refusal("run", "undo", run["id"])
    assert as_json("run", "replay", run["id"])["agrees"]
    assert "Say who" in refusal("run", "purge", run["id"])

    succeed("fleet", "block", "--worker", "shed")
    assert succeed("fleet", "list").splitlines()[1].endswith("blocked")
    succeed("fleet", "unblock", "--worker-id", as_json("fleet", "list")["workers"][0]["id"])
    assert not as_json("fleet", "list")["workers"][0]["blocked"]


def test_a_worker_that_left_is_shown_and_readmitted(api):
    run = api.launch()
    volunteer = api.account("visitor", scope="worker")
    problem = {"message": "no compiler \x1b[2J here", "blames_run": False}
    volunteer.ok("POST", f"/leases/{volunteer.lease(1, 'shed')['id']}/problem", problem)
    shown = succeed("run", "workers", run["id"])
    assert "visitor/shed has left: no compiler" in shown
    assert "\x1b" not in shown
    assert volunteer.lease(1, "shed") is None
    succeed("run", "readmit", run["id"], "--worker", "shed")
    assert volunteer.lease(1, "shed") is not None
