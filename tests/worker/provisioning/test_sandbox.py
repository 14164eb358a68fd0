"""Small scripts stand in for engines and Makefiles, and try things on files, processes and ports made here."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from tests.system import require, thetatune, wait_until
from tests.worker.conftest import TINY_BENCH
from tests.worker.provisioning.test_provisioner import build_settings, failure_of, git_run, sha256
from thetatune.errors import ThetatuneError
from thetatune_cli.client.worker_profile import WorkerProfile, profile_path
from thetatune_worker.provisioning.downloads import this_platform
from thetatune_worker.provisioning.sandbox_policy import SandboxPolicy
from thetatune_worker.provisioning.toolchains import confined_environment
from thetatune_worker.settings import Consent, SandboxMode, WorkerSettings
from thetatune_worker.system.child_processes import ChildProcess, child_environment
from thetatune_worker.system.sandbox import support
from thetatune_worker.system.sandbox.readable import public_parts, without
from thetatune_worker.system.scratch import remove_abandoned_scratch, scratch_folder, temporary_root

TRY_EACH = """
import json, os, resource, socket, sys
from pathlib import Path
def succeeds(statement):
    try:
        exec(statement)
    except (OSError, KeyError, AssertionError):
        return False
    return True
print(json.dumps([name for name, statement in json.loads(sys.argv[1]).items() if succeeds(statement)]))
"""
SETTINGS = WorkerSettings("http://localhost", "token", consent=Consent(downloads=True, repositories=("file:///",)))


@pytest.fixture(autouse=True)
def _full_sandbox():
    found = support.build_support()
    if found.missing or found.gaps:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the whole sandbox: {found}")


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A home folder with a secret, which also holds the worker's settings and cache."""
    home = tmp_path / "home"
    for name in ("secret", "tablebases/KQK", ".cache/thetatune/engines/entry/network", ".config/thetatune/worker.json"):
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text("secret")
    monkeypatch.setenv("HOME", str(home))
    for variable in ("XDG_CONFIG_HOME", "XDG_CACHE_HOME", "CARGO_HOME", "RUSTUP_HOME"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("SOME_SERVICE_KEY", "secret")
    return home


@pytest.fixture
def attempts(home):
    """Python statements by name: those that every program may run, those for builds too, and those for neither."""
    with ExitStack() as stack:
        other = stack.enter_context(subprocess.Popen(["cat"], stdin=subprocess.PIPE)).pid
        tcp = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()
        (udp := stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))).bind(("127.0.0.1", 0))
        neighbour = stack.enter_context(scratch_folder())
        (agent := stack.enter_context(socket.socket(socket.AF_UNIX))).bind(f"{neighbour}/agent")
        stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)).bind(f"{neighbour}/log")
        agent.listen()
        network = home / ".cache/thetatune/engines/entry/network"
        everyone = {
            "read the system": "Path('/etc/passwd').read_text(); os.listdir('/usr/lib'); open('/proc/cpuinfo')",
            "read about itself": "open('/proc/self/maps')",
            "read its network": f"open('{network}')",
            "read an allowed path": f"os.listdir('{home}/tablebases'); open('{home}/tablebases/KQK')",
            "use devices": "open('/dev/null', 'w').write('x'); open('/dev/urandom', 'rb').read(1)",
            "write its own folder": "assert not os.system('mkdir a && touch a/b && mv a/b c && rm -r a c')",
            "signal itself": "os.kill(os.getpid(), 0)",
        }
        builds = {
            "connect by TCP": f"socket.create_connection({tcp})",
            "send by UDP": f"socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', {udp.getsockname()})",
            "make a program": "open('program', 'w'); os.chmod('program', 0o755)",
        }
        nobody = {
            "list the home folder": f"os.listdir('{home}')",
            "read the home folder": f"open('{home}/secret')",
            "read through a link": f"os.symlink('{home}/secret', 'link'); open('link')",
            "read through a hard link": f"os.link('{home}/secret', 'hard'); open('hard')",
            "write the home folder": f"open('{home}/new', 'w')",
            "empty a file": f"os.truncate('{home}/secret', 0)",
            "change a mode": f"os.chmod('{home}/secret', 0o666)",
            "change a time": f"os.utime('{home}/secret', (1, 1))",
            "read the token": f"open('{home}/.config/thetatune/worker.json')",
            "inherit a secret": "os.environ['SOME_SERVICE_KEY']",
            "read an environment": f"open('/proc/{other}/environ').read()",
            "read a command line": f"open('/proc/{other}/cmdline').read()",
            "signal a process": f"os.kill({other}, 0)",
            "limit a process": f"resource.prlimit({other}, resource.RLIMIT_CORE, (0, 0))",
            "change the cache": f"open('{network}', 'a')",
            "change a mode in the cache": f"f = open('{network}'); os.fchmod(f.fileno(), 0o700); "
            "assert os.fstat(f.fileno()).st_mode & 0o100",
            "add to the cache": f"os.mkdir('{network.parent}/more')",
            "write an allowed path": f"open('{home}/tablebases/KQK', 'a')",
            "write another's scratch": f"open('{neighbour}/new', 'w')",
            "connect to a Unix socket": f"socket.socket(socket.AF_UNIX).connect('{agent.getsockname()}')",
            "send to a Unix socket": f"socket.socketpair(type=socket.SOCK_DGRAM)[0].sendto(b'x', '{neighbour}/log')",
        }
        yield everyone, builds, nobody


def successes(statements, confinement, folder, environment=None):
    argv = [sys.executable, "-I", "-c", TRY_EACH, json.dumps(statements)]
    child = ChildProcess(argv, cwd=folder, env=environment, confinement=confinement)
    try:
        return set(json.loads(child.popen.communicate()[0]))
    finally:
        child.kill()


def policy_and_network(home):
    settings = replace(SETTINGS, allowed_paths=(home / "tablebases",))
    return SandboxPolicy(settings), [home / ".cache/thetatune/engines/entry/network"]


def test_without_the_sandbox_every_attempt_succeeds(attempts, tmp_path):
    everything = attempts[0] | attempts[1] | attempts[2]
    assert successes(everything, None, tmp_path) == everything.keys()


def test_an_engine_reads_the_system_and_its_own_files_and_writes_only_its_scratch(attempts, home):
    policy, network = policy_and_network(home)
    everyone, builds, nobody = attempts
    assert successes(everyone | builds | nobody, policy.for_engine(network, built=True), home) == everyone.keys()


@pytest.mark.parametrize("namespaces", [True, False])
def test_a_build_also_has_its_folder_and_the_network(attempts, home, namespaces):
    policy, network = policy_and_network(home)
    everyone, builds, nobody = attempts
    folder = home / ".cache/thetatune/engines/build"
    environment = confined_environment(child_environment(), folder / "home")
    confinement = replace(policy.for_build(folder, network), namespaces=namespaces)
    gaps = set() if namespaces else {"change a mode", "change a time", "change a mode in the cache"}
    assert successes(everyone | builds | nobody, confinement, folder, environment) == {*everyone, *builds, *gaps}


def test_allowing_the_whole_disk_still_hides_the_token_and_command_lines(attempts, home):
    confinement = SandboxPolicy(replace(SETTINGS, allowed_paths=(Path("/"),))).for_engine([], built=False)
    tried = {name: attempts[2][name] for name in ("read the home folder", "read the token", "read a command line")}
    assert successes(tried, confinement, home) == {"read the home folder"}


def test_private_things_are_cut_out_of_a_folder_that_is_allowed(tmp_path):
    for name in ("open/a", "mixed/a", "mixed/key", "closed/a"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "link").symlink_to(tmp_path / "closed")
    for name, mode in {".": 0o755, "mixed/key": 0o600, "closed": 0o700}.items():
        (tmp_path / name).chmod(mode)
    expected = {tmp_path / "open", tmp_path / "mixed/a"}
    assert set(public_parts(tmp_path)) == expected
    assert set(without([tmp_path], [tmp_path / "closed", tmp_path / "mixed/key"])) == expected


def test_an_engine_leaves_no_scratch_and_no_daemon():
    confinement = SandboxPolicy(SETTINGS).for_engine([], built=False)
    child = ChildProcess(["sh", "-c", "setsid sleep 100 >/dev/null & echo $! $PWD"], confinement=confinement)
    pid, scratch = child.popen.communicate()[0].decode().split()
    daemon = psutil.Process(int(pid))
    wait_until(lambda: daemon.name() == "sleep")
    remove_abandoned_scratch()
    assert Path(scratch).is_dir()
    child.kill()
    assert not Path(scratch).exists()
    wait_until(lambda: not daemon.is_running() or daemon.status() == psutil.STATUS_ZOMBIE)


def test_the_scratch_of_a_killed_process_is_removed():
    (abandoned := temporary_root() / f"scratch-{os.getpid()}").mkdir()
    remove_abandoned_scratch()
    assert not abandoned.exists()


def uploaded_run(scripted_server, binary, **engine):
    engine |= {"name": "x", "binaries": {this_platform(): sha256(binary)}}
    server = scripted_server(pairs=2, names=["Pawn"], engine=engine)
    server.answers["files"] = lambda _: (200, binary)
    return server


@pytest.mark.slow
@pytest.mark.parametrize("sandbox", [SandboxMode.AUTO, SandboxMode.OFF])
def test_a_download_that_tries_the_home_folder_plays_and_manages_nothing(scripted_server, run_worker, home, sandbox):
    (source := home / "tries.c").write_text(f"""#include "{Path(__file__).parent.parent}/c_engine/tiny.c"
        __attribute__((constructor)) static void try_home(int count, char **arguments) {{
            if (fopen("{home}/secret", "r")) puts("id name Tiny with the secret");
            fopen(count > 1 ? "{home}/from-bench" : "{home}/from-game", "w");
        }}""")
    subprocess.run([require("gcc"), "-DTUNE", source, "-o", home / "upload"], check=True)
    server = uploaded_run(scripted_server, (home / "upload").read_bytes(), bench=TINY_BENCH)
    with run_worker(server, engines={}, consent=Consent(downloads=True), sandbox=sandbox):
        wait_until(lambda: len(server.results) == 2 or server.problems())
    assert not any(result.get("faults") for result in server.results.values())
    managed = ["secret" in server.seen("results")[0].body["engine"]["name"]]
    managed += [(home / name).exists() for name in ("from-game", "from-bench")]
    assert managed == [sandbox is SandboxMode.OFF] * 3


def test_a_failure_in_the_sandbox_names_the_flags(scripted_server, run_worker, home):
    server = uploaded_run(scripted_server, f"#!/bin/sh\ncat {home}/tablebases/KQK\n".encode())
    message = failure_of(server, run_worker, engines={}, consent=Consent(downloads=True))
    assert all(words in message for words in ("Permission denied", "--allow-path", "--no-sandbox"))


@pytest.mark.slow
def test_a_makefile_uses_a_toolchain_at_home_but_sees_no_credential(
    scripted_server, run_worker, repository, home, monkeypatch
):
    files = {
        "tools/zig-1/bin/zig": '#!/bin/sh\ncat "$(dirname "$(realpath "$0")")/../lib/std"\n',
        "tools/zig-1/lib/std": "the library\n",
        ".local/share/keyring": "secret",
        ".git-credentials": "secret",
        ".gitconfig": f'[url "{repository.folder.parent.as_uri()}/"]\ninsteadOf = file:///needs-my-settings/\n',
        ".cargo/credentials.toml": "secret",
        ".cargo/config.toml": '[registry]\ntoken = "secret"\ndefault = "mirror"\n',
    }
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
        (home / name).chmod(0o755)
    (home / ".local/bin").mkdir()
    (home / ".local/bin/zig").symlink_to(home / "tools/zig-1/bin/zig")
    monkeypatch.setenv("PATH", f"{home}/.local/bin:{home}:{os.environ['PATH']}")
    for variable in ("GITHUB_TOKEN", "SSH_AUTH_SOCK", "CARGO_REGISTRY_TOKEN"):
        monkeypatch.setenv(variable, "secret")
    recipe = [
        "zig; cat $$CARGO_HOME/config.toml; env | grep secret",
        *(f"cat {home}/{name}" for name, text in files.items() if "secret" in text),
        f"echo changed > {home}/tools/zig-1/lib/std; chmod 0 {home}/tools/zig-1/bin/zig",
        f"ln -sf {home}/.git-credentials ../../../log",
    ]
    repository.commit(f"all:\n\t@{'; '.join(recipe)}; echo done >> /dev/stderr; false\n")
    server = git_run(scripted_server, repository.source(url="file:///needs-my-settings/tiny"))
    message = failure_of(server, run_worker, engines={}, consent=SETTINGS.consent)
    assert all(words in message for words in ("the library", 'default = "mirror"', "--no-sandbox"))
    assert "secret" not in message
    assert subprocess.check_output([home / ".local/bin/zig"]) == b"the library\n"


@pytest.mark.slow
def test_cargo_builds_in_the_sandbox(scripted_server, run_worker, repository):
    if not shutil.which("cargo") or subprocess.run(["cargo", "--version"], capture_output=True).returncode:
        pytest.skip("needs Rust")
    (repository.folder / "src/Cargo.toml").write_text(
        '[package]\nname = "x"\nversion = "0.1.0"\n[[bin]]\nname = "x"\npath = "x.rs"\n'
    )
    (repository.folder / "src/x.rs").write_text('fn main() { println!("made by Cargo"); }')
    repository.commit("all:\n\tcargo run --quiet --offline\n")
    server = git_run(scripted_server, repository.source())
    assert "made by Cargo" in failure_of(server, run_worker, **build_settings(repository))


@pytest.fixture
def landlock_version(monkeypatch):
    """Pretends that the kernel is older."""
    yield lambda version: (monkeypatch.setattr(support, "landlock_version", lambda: version), forget_support())
    forget_support()


def forget_support():
    support.engine_support.cache_clear()
    support.build_support.cache_clear()


@pytest.mark.parametrize(
    ("version", "words"),
    [(0, "Landlock is missing"), (1, "builds are not confined"), (4, "engines can still signal your other processes")],
)
def test_an_old_kernel_is_named_and_refused_only_on_request(landlock_version, version, words):
    landlock_version(version)
    policy = SandboxPolicy(SETTINGS)
    assert words in policy.describe()
    assert (policy.for_engine([], built=False) is None) == (version == 0)
    with pytest.raises(ThetatuneError, match=f"--require-sandbox can't be met: .*{words}"):
        SandboxPolicy(replace(SETTINGS, sandbox=SandboxMode.REQUIRED))


@pytest.mark.slow
def test_the_worker_says_what_is_confined_and_remembers_the_flags(scripted_server, home):
    profile_path().unlink()
    line = ("worker", "--server", scripted_server(pairs=0).url, "--token", "t", "--allow-downloads")
    started = thetatune(*line, "--require-sandbox", "--allow-path", "tablebases", "--exit-when-idle", 0, cwd=home)
    assert started.stderr.count("Sandbox: engines from the server are confined") == 1
    settings = WorkerProfile.model_validate_json(profile_path().read_text()).settings()
    assert (settings.sandbox, settings.allowed_paths) == (SandboxMode.REQUIRED, (home / "tablebases",))
    assert "Sandbox: off" in thetatune("worker", "--no-sandbox", "--exit-when-idle", 0).stderr
