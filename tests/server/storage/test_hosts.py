"""A SQLite file in a folder that several hosts share."""

import os
import socket
import time
from types import SimpleNamespace

import psutil
import pytest

from tests.commands import refusal, succeed
from tests.serving import quick_server
from tests.system import wait_until
from thetatune.errors import ThetatuneError
from thetatune_server.settings import sqlite_url
from thetatune_server.storage import hosts
from thetatune_server.storage.hosts import one_host_only


def test_no_command_on_a_second_host_opens_a_file_that_is_in_use(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "node/1")
    with quick_server(sqlite_url(tmp_path)) as api:
        api.launch(name="shared")
        assert "shared" in succeed("run", "list", "--data", tmp_path)
        monkeypatch.setattr(socket, "gethostname", lambda: "node2")
        for command in (("run", "list"), ("db", "backup", tmp_path / "copy.db")):
            assert "in use on the host node/1" in refusal(*command, "--data", tmp_path)
    assert "shared" in succeed("run", "list", "--data", tmp_path)
    assert not list(tmp_path.glob("*in-use*"))


def test_a_host_that_crashed_is_forgotten_and_one_that_lives_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(hosts, "TOUCH_SECONDS", 0.01)
    long_ago = (time.time() - 2 * hosts.STALE_SECONDS,) * 2
    crashed = tmp_path / ".thetatune.db.in-use-on.node1+another-kernel+0"
    crashed.touch()
    with pytest.raises(ThetatuneError, match="node1"), one_host_only(sqlite_url(tmp_path)):
        pass
    os.utime(crashed, long_ago)
    if kernel := hosts._kernel_id():
        (tmp_path / f".thetatune.db.in-use-on.killed-container+{kernel}+0").touch()
    with one_host_only(sqlite_url(tmp_path)):
        (own,) = tmp_path.iterdir()
        os.utime(own, long_ago)
        wait_until(lambda: own.stat().st_mtime > time.time() - hosts.STALE_SECONDS)


@pytest.mark.parametrize(("kind", "warned"), [("nfs4", True), ("fuse.sshfs", True), ("lustre", True), ("ext4", False)])
def test_a_network_file_system_is_warned_of(tmp_path, monkeypatch, caplog, kind, warned):
    mounts = [("/", "nfs"), (tmp_path, "autofs"), (tmp_path, kind), (tmp_path / "other", "cifs")]
    partitions = [SimpleNamespace(mountpoint=str(place), fstype=fstype) for place, fstype in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: partitions)
    hosts.warn_of_network_file_system(sqlite_url(tmp_path))
    assert ("network file system" in caplog.text) == warned
