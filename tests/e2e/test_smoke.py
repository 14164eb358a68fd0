"""A quick use of every dependency. `make test-lowest` runs this file on the lowest versions that are allowed."""

import json

import pytest
import typer

from tests.commands import as_json, succeed
from tests.serving import PASSWORD, Server, quick_server
from tests.system import wait_until
from tests.visiting import Visitor
from thetatune_cli.commands import demo
from thetatune_cli.main import build_app


def walk(command, path=()):
    yield path, command
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from walk(subcommand, (*path, name))


COMMANDS = dict(walk(typer.main.get_command(build_app())))


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_help_describes_the_command_and_every_flag_and_argument(path):
    command = COMMANDS[path]
    printed = "".join(succeed(*path, "--help").split())
    for described in (command, *command.params):
        assert described.help, described.name
        assert "".join(described.help.split()) in printed


def test_a_flag_is_read_from_the_environment(monkeypatch):
    monkeypatch.setenv("THETATUNE_TOKEN", "from the environment")
    assert COMMANDS["run", "list"].make_context("list", []).params["token"] == "from the environment"


def test_a_small_tune_finishes_and_its_values_are_exported(tmp_path):
    (book := tmp_path / "book.pgn").write_text("1. e4 e5 *\n\n1. d4 d5 *\n")
    flags = ["--engine", demo.ENGINE, "--params", demo.POOR_WEIGHTS, "--book", book, "--pgn", tmp_path / "games.pgn"]
    flags += ["--algorithm", "adaptive", "--depth", 1, "--concurrency", 1, "--port", 0, "--data", tmp_path]
    run = as_json("tune", *flags, "--pairs", 3, "--verify", 1)
    assert (run["status"], run["pairs_done"], run["verification"]["pairs"], run["faults"]) == ("finished", 3, 1, 0)
    assert (tmp_path / "games.pgn").read_text().count("[Result ") == 2 * (3 + 1 + run["check"]["pairs"])
    assert succeed("run", "export", run["id"], "--data", tmp_path).startswith("Knight Value, int, ")


def test_a_run_is_played_and_changed_through_dashboard_forms(new_database):
    with quick_server(new_database()) as api, Visitor(api.url) as visitor:
        api.ok("POST", "/accounts", {"name": "author", "password": PASSWORD, "role": "admin"})
        run = api.launch()
        api.play_out()
        visitor.log_in("author").submit(visitor.open(f"/runs/{run['id']}/extend"), {"pairs": 5})
        assert (api.run(run)["pairs_done"], api.run(run)["pairs"]) == (20, 25)
        api.assert_replays(run)
        assert "thetatune_" in api.get(f"{api.url}/metrics").text
        assert "/api/v1/runs" in api.get(f"{api.url}/openapi.json").json()["paths"]


@pytest.mark.parametrize(("trusted", "client"), [("127.0.0.0/24", "127.9.9.9"), ("127.0.1.0/24", "127.0.0.1")])
def test_only_a_proxy_within_the_trusted_range_can_name_the_client(tmp_path, monkeypatch, trusted, client):
    monkeypatch.setenv("FORWARDED_ALLOW_IPS", trusted)
    with Server(tmp_path, "--access-log", "--json-logs") as server:
        server.api.get("/runs", headers={"X-Forwarded-For": "127.9.9.9"})
        (line,) = wait_until(lambda: [line for line in server.log.read_text().splitlines() if "/runs" in line])
    assert json.loads(line)["client"] == client


def test_a_parameter_file_in_a_legacy_code_page_is_read(tmp_path):
    name = "Безопасность короля в середине игры"
    (tmp_path / "params.txt").write_text(f"{name}, int, 5, 0, 10, 1, 0.002\n", encoding="cp1251")
    assert as_json("params", "check", tmp_path / "params.txt")["params"][0]["name"] == name


def test_a_simulation_is_plotted(tmp_path):
    succeed("simulate", "untuned", "--pairs", 100, "--replicas", 1, "--processes", 1, "--plot", tmp_path / "elo.png")
    assert (tmp_path / "elo.png").read_bytes().startswith(b"\x89PNG")
