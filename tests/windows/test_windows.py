"""The command line and the worker on a Windows CPython under Wine. Servers run on Linux, except that of `tune`."""

import hashlib
import json
import re
import time

import httpx
import pytest

from tests.serving import quick_server
from tests.system import wait_until
from tests.windows import wine
from tests.windows.wine import SECONDS, windows_path
from tests.worker.conftest import TINY_BENCH

THETATUNE = ("-m", "thetatune_cli")
PAWN = [{"name": "Pawn", "type": "int", "start": 100, "min": 0, "max": 400, "c_end": 20, "r_end": 0.002}]


@pytest.fixture
def api(tmp_path):
    with quick_server(f"sqlite:///{tmp_path}/server.db") as api:
        yield api


def worker_command(api, **engines):
    named = [word for name, command in engines.items() for word in ("--engine", f"{name}={command}")]
    return [*THETATUNE, "worker", "--server", api.url, "--token", api.token, "--concurrency", 1, *named]


def with_fault(engine, fault):
    return f'"{windows_path(engine)}" {fault}'


def waits_at_gate(run):
    time.sleep(0.5)  # polling takes processor time from Wine
    return run["pairs_done"] == 2 and run["pairs_out"]


def closing_console(start, *arguments):
    """Start Python with these arguments. Its console closes once the file `close` exists."""
    return start(wine.HERE / "close_console.py", "close", windows_path(wine.PYTHON), *arguments)


def test_a_worker_plays_a_named_engine_and_a_download_and_scores_a_crash_and_a_hang(api, start, engine, tmp_path):
    binary = engine.read_bytes()
    api.post("/files", content=binary).raise_for_status()
    upload = {"name": "up", "binaries": {"windows-x86_64": hashlib.sha256(binary).hexdigest()}, "bench": TINY_BENCH}
    engines = [{"name": "named"}, upload, {"name": "crash"}, {"name": "hang"}]
    runs = [api.launch(engine=spec, params=PAWN, pairs=1) for spec in engines]
    commands = {"crash": with_fault(engine, "crash"), "hang": with_fault(engine, "hang")}
    command = worker_command(api, named=windows_path(engine.with_suffix("")), **commands)
    worker = start(*command, "--allow-downloads", "--hang-seconds", 2, "--exit-when-idle", 0, "--pgn", "games.pgn")
    worker.output()
    ends = [(run["status"], run["faults"]) for run in map(api.run, runs)]
    assert ends == [("finished", 0), ("finished", 0), ("finished", 2), ("finished", 2)], worker.log()
    assert "died of an access violation" in json.dumps(api.show(runs[2], "events"))
    assert "Sandbox: none, since the sandbox needs Linux, and this is Windows" in worker.log()
    assert (tmp_path / "games.pgn").read_text().count("[Result ") == 8
    assert not wine.processes_in(tmp_path)


def test_closing_the_console_gives_the_leases_back_and_scores_no_crash(api, start, engine, tmp_path):
    (tmp_path / "gate").touch()
    run = api.launch(params=PAWN, pairs=20)
    worker = closing_console(start, *worker_command(api, engine=with_fault(engine, "gate")))
    wait_until(lambda: worker.poll() is not None or waits_at_gate(api.run(run)), SECONDS)
    (tmp_path / "close").touch()
    worker.output()
    assert [api.run(run)[field] for field in ("pairs_done", "pairs_out", "faults")] == [2, 0, 0]
    wait_until(lambda: not wine.processes_in(tmp_path))


def test_a_tune_whose_console_closed_is_resumed_by_the_line_that_it_printed(start, engine, tmp_path):
    (tmp_path / "gate").touch()
    (tmp_path / "params.txt").write_text("Pawn, int, 100, 0, 400, 20, 0.002")
    flags = ["--engine", with_fault(engine, "gate"), "--params", "params.txt", "--depth", 1, "--pairs", 4]
    flags += ["--verify", 0, "--concurrency", 1, "--hang-seconds", 600, "--port", 0, "--data", "Ann's data"]
    flags += ["--check-share", 0]  # or the gate would come after a check pair
    tune = closing_console(start, *THETATUNE, "tune", *flags, "--json")
    page = wait_until(lambda: re.search(r"Dashboard: (\S+)\n", tune.log()) or tune.poll() is not None, SECONDS)
    assert tune.poll() is None, tune.log()
    address = page[1].replace("/runs/", "/api/v1/runs/")
    wait_until(
        lambda: waits_at_gate(httpx.get(address, trust_env=False, verify=False, timeout=SECONDS).json()), SECONDS
    )
    (tmp_path / "close").touch()
    paused = json.loads(tune.output())
    assert (paused["status"], paused["pairs_out"]) == ("paused", 0)

    (tmp_path / "gate").unlink()
    (tmp_path / "resume.bat").write_text(f"@{tune.log().splitlines()[-1].strip()} --json\r\n")
    run = json.loads(start("/c", "resume.bat", program="cmd").output())
    assert (run["id"], run["status"], run["pairs_done"], run["faults"]) == (paused["id"], "finished", 4, 0)


def test_engines_and_their_children_end_with_a_killed_game_process(start, engine, tmp_path):
    script = """if True:
        import os, time
        from pathlib import Path
        from thetatune_worker.system.child_processes import ChildProcess
        child = ChildProcess(["cmd", "/c", "tiny.exe", "stay"])
        while not Path("end").exists():
            time.sleep(0.05)
        os.kill(os.getpid(), 9)
    """
    (tmp_path / "tiny.exe").symlink_to(engine)
    process = start("-c", script)
    wait_until(
        lambda: any(found.name() == "tiny.exe" for found in wine.processes_in(tmp_path)) or process.poll() is not None,
        SECONDS,
    )
    (tmp_path / "end").touch()
    process.output(status=9)
    wait_until(lambda: not wine.processes_in(tmp_path), 30)


def test_a_failed_start_is_named_and_commands_and_the_affinity_are_read(start, engine, tmp_path):
    (gone := tmp_path / "gone.c").write_text("int gone(void) { return 0; }")
    library = wine.compile_c(gone, tmp_path / "gone.dll", "-shared")
    (needy := tmp_path / "needy.c").write_text("int gone(void); int main(void) { return gone(); }")
    wine.compile_c(needy, tmp_path / "needy.exe", library)
    library.unlink()
    (tmp_path / "O'Neil").symlink_to(engine.parent)
    script = """if True:
        import sys, psutil
        from thetatune.errors import ThetatuneError
        from thetatune_worker.engine.command import EngineCommand
        from thetatune_worker.engine.probe import probe
        from thetatune_worker.system.machine import usable_cores
        for text in sys.argv[1:]:
            command = EngineCommand.parse(text)
            assert EngineCommand.parse(str(command)) == command
            try:
                print(probe(command).name)
            except ThetatuneError as error:
                print(error)
        psutil.Process().cpu_affinity(psutil.Process().cpu_affinity()[:1])
        print(usable_cores())
    """
    lines = start("-c", script, r"O'Neil\tiny none", "needy", with_fault(engine, "instruction")).output().splitlines()
    assert lines[0] == "Tiny with no network"
    assert "died of a missing DLL" in lines[1]
    assert "died of an illegal instruction" in lines[2]
    assert "UCI" not in lines[1] + lines[2]
    assert lines[3] == "1"


def test_processes_that_share_a_pgn_file_lose_nothing(start, tmp_path):
    script = """if True:
        import sys, time
        from pathlib import Path
        from thetatune_worker.games.pgn_file import PgnFile
        games = PgnFile(Path("games.pgn"))
        Path(sys.argv[1]).touch()
        while not (Path("a").exists() and Path("b").exists()):
            time.sleep(0.001)
        for number in range(300):
            games.append(f"{sys.argv[1]}{number}\\n")
    """
    for writer in [start("-c", script, name) for name in "ab"]:
        writer.output()
    assert sorted((tmp_path / "games.pgn").read_text().split()) == sorted(f"{n}{i}" for n in "ab" for i in range(300))


def test_a_worker_runs_without_a_console(api, start, engine):
    run = api.launch(params=PAWN, pairs=1)
    command = [*worker_command(api, engine=windows_path(engine)), "--exit-when-idle", 0, "--json"]
    # Started so, as by a shortcut or the task scheduler, Python has None for its three streams.
    script = "import subprocess as s, sys; sys.exit(s.call(sys.argv[1:], creationflags=s.DETACHED_PROCESS))"
    start("-c", script, windows_path(wine.PYTHON.with_name("pythonw.exe")), *command).output()
    assert api.run(run)["status"] == "finished"


def test_a_pipe_that_closes_early_gives_no_traceback(start):
    script = """if True:
        import subprocess, sys
        command = subprocess.Popen([sys.executable, *sys.argv[1:]], stdout=subprocess.PIPE)
        command.stdout.close()
        command.wait()
    """
    process = start("-c", script, *THETATUNE, "--help")
    process.output()
    assert process.log() == ""
