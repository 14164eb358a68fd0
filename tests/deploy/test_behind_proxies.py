"""The manual's configurations for Caddy, nginx and PgBouncer, run with the real programs on loopback."""

import os
import re
import socket
import ssl
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import psycopg
import pytest
from sqlalchemy import text

from tests.deploy.manual import block
from tests.proxies import make_certificate
from tests.serving import ADMIN_TOKEN, quick_server
from tests.system import free_port, require, wait_until
from thetatune.errors import ThetatuneError
from thetatune_server.settings import sqlite_url
from thetatune_server.storage.connections import open_engine, reading, writing
from thetatune_server.storage.transfer import back_up

SBIN = ("/usr/sbin",)


@contextmanager
def running(command, port, **options):
    def listens():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(command, **options) as process:
        try:
            wait_until(listens)
            yield
        finally:
            process.terminate()


def caddy(folder, port, upstream, certificate, key):
    """Its own certificate stands in for the one that Caddy would get from an authority."""
    program, file = require("caddy"), folder / "Caddyfile"
    file.write_text(block("operating", "reverse_proxy"))
    subprocess.run([program, "adapt", "--config", file], check=True, capture_output=True)
    site = f"127.0.0.1:{port} {{\nbind 127.0.0.1\ntls {certificate} {key}"
    local = block("operating", "reverse_proxy", {"tune.example.org {": site, "127.0.0.1:8000": upstream})
    file.write_text("{\nadmin off\nauto_https off\ngrace_period 1ms\n}\n" + local)
    return [program, "run", "--config", file]


def nginx(folder, port, upstream, certificate, key):
    location = block("operating", "proxy_pass", {"127.0.0.1:8000": upstream})
    folders = "".join(f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    tls = f"listen 127.0.0.1:{port} ssl; ssl_certificate {certificate}; ssl_certificate_key {key};"
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}"
        f"http {{ access_log off; {folders} server {{ {tls} {location} }} }}"
    )
    return [require("nginx", "nginx-light", SBIN), "-e", "stderr", "-c", folder / "nginx.conf"]


@pytest.mark.parametrize("proxy", [caddy, nginx])
def test_a_server_behind_tls_sees_each_visitor_and_takes_large_uploads(tmp_path, proxy, caplog):
    (certificate, key), port = make_certificate(tmp_path, "localhost"), free_port()
    trust, url = ssl.create_default_context(cafile=certificate), f"https://127.0.0.1:{port}"
    caplog.set_level("INFO", "thetatune.requests")
    with (
        quick_server(sqlite_url(tmp_path), access_log=True) as api,
        running(proxy(tmp_path, port, api.url.removeprefix("http://"), certificate, key), port),
        httpx.Client(base_url=url, transport=httpx.HTTPTransport(trust, local_address="127.0.0.2")) as visitor,
    ):
        form = {"csrf": re.search(r'name="csrf" value="(.*?)"', visitor.get("/login").text)[1], "token": ADMIN_TOKEN}
        assert "Secure" in visitor.post("/login", data=form, headers={"Origin": url}).headers["Set-Cookie"]
        visitor.headers.update({"Authorization": f"Bearer {ADMIN_TOKEN}", "X-Forwarded-For": "192.0.2.1"})
        assert visitor.post("/api/v1/invitations").json()["link"].startswith(f"{url}/invitations/")
        assert visitor.post("/api/v1/files", content=bytes(3 << 20), timeout=60).json()["size"] == 3 << 20
    assert {record.fields["client"] for record in caplog.records if record.name == "thetatune.requests"} == {
        "127.0.0.2"
    }


@contextmanager
def pgbouncer(postgresql, mode, sessions):
    """Yields the URL of an empty database. PgBouncer refuses to run as root, so its files are in an open folder."""
    program, port, name = require("pgbouncer", folders=SBIN), free_port(), postgresql.new_database().rpartition("/")[2]
    with tempfile.TemporaryDirectory() as place:
        (folder := Path(place)).chmod(0o755)
        (folder / "userlist.txt").write_text('"thetatune" "secret"\n')
        changes = {"/etc/pgbouncer": folder, "= 6432": f"= {port}", "=5432": f"={postgresql.port} dbname={name}"}
        settings = block("operating", "pool_mode", changes | {"= transaction": f"= {mode}"})
        (folder / "ini").write_text(f"{settings}\ndefault_pool_size = {sessions}\nunix_socket_dir =\n")
        with running([program, "-q", folder / "ini"], port, user="nobody" if os.geteuid() == 0 else None):
            yield f"postgresql://thetatune:secret@127.0.0.1:{port}/thetatune"


def test_two_servers_finish_a_run_behind_pgbouncer_in_transaction_mode(postgresql, tmp_path):
    with pgbouncer(postgresql, "transaction", 3) as url, quick_server(url) as one, quick_server(url) as other:
        run, apis = one.launch(pairs=60), [one, other, one.account("ann"), other.account("bob")]
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda api: api.play_out(pairs=2), apis))
        assert other.run(run)["status"] == "finished"
        one.assert_replays(run)
        assert back_up(url, tmp_path / "backup.db")["runs"] == 1


def test_our_settings_hold_in_each_transaction_and_reach_no_other_client_of_pgbouncer(postgresql):
    state = "SELECT current_setting('lock_timeout'), (SELECT count(*) FROM pg_prepared_statements)"
    with pgbouncer(postgresql, "transaction", 1) as url, psycopg.connect(url, autocommit=True) as neighbour:
        engine = open_engine(url)
        for begin in (writing, reading):
            with begin(engine) as db:
                assert db.scalar(text(state)) == "30s"
            assert neighbour.execute(state).fetchone() == ("0", 0)
            neighbour.execute("DISCARD ALL")
        engine.dispose()


def test_pgbouncers_statement_mode_is_named_at_the_start(postgresql):
    with pgbouncer(postgresql, "statement", 1) as url, pytest.raises(ThetatuneError, match="pool_mode to transaction"):
        quick_server(url).__enter__()
