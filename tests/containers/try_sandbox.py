"""Runs in a worker's container, and prints what a confined engine and a confined build can do there."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from thetatune_worker.provisioning.sandbox_policy import SandboxPolicy
from thetatune_worker.settings import WorkerSettings
from thetatune_worker.system.sandbox.confinement import Launch, confine
from thetatune_worker.system.scratch import scratch_folder

listener = socket.create_server(("127.0.0.1", 0))
(own_file := Path.home() / "own-file").touch()
ATTEMPTS = {
    "read the token": "open('/var/lib/thetatune-token/token')",
    "write outside": f"open('{own_file}', 'w')",
    "change modes": f"import os; os.chmod('{own_file}', 0o600)",
    "connect": f"import socket; socket.create_connection({listener.getsockname()})",
}


def succeeds(code, confinement):
    with ExitStack() as resources:
        launch = Launch([sys.executable, "-c", code], folder, {"PATH": "/usr/bin"})
        if confinement:
            launch = confine(launch, confinement, resources)
        options = {"cwd": launch.cwd, "env": launch.environment, "preexec_fn": launch.before_exec}
        return subprocess.run(launch.argv, capture_output=True, **options).returncode == 0


policy = SandboxPolicy(WorkerSettings(server="", token=""))
with scratch_folder() as folder:
    kinds = {"engine": policy.for_engine([], built=True), "build": policy.for_build(folder, [])}
    assert all(succeeds(code, None) for code in ATTEMPTS.values())
    assert all(succeeds("pass", confinement) for confinement in kinds.values())
    print(json.dumps({kind: [name for name in ATTEMPTS if succeeds(ATTEMPTS[name], kinds[kind])] for kind in kinds}))
