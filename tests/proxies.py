"""A company's proxies, on loopback. Whatever host is asked for, they connect to one port of 127.0.0.1."""

import base64
import select
import socket
import socketserver
import subprocess
import threading
from contextlib import contextmanager, suppress

from tests.system import require


@contextmanager
def listening(handle):
    """Calls `handle` with each connection, in a thread of its own. Yields the port."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                handle(self.request)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def http_proxy(port, credentials=None):
    def handle(client):
        head = client.recv(65536)
        if credentials and b"Basic " + base64.b64encode(credentials.encode()) not in head:
            client.sendall(b"HTTP/1.1 407 Proxy Authentication Required\r\nContent-Length: 0\r\n\r\n")
        elif head.startswith(b"CONNECT"):
            client.sendall(b"HTTP/1.1 200 Connection established\r\n\r\n")
            _relay(client, port)
        else:
            _relay(client, port, head)

    return listening(handle)


def socks_proxy(port, credentials=None):
    def handle(client):
        client.recv(100)
        client.sendall(b"\x05\x02" if credentials else b"\x05\x00")
        if credentials:
            expected = b"\x01" + b"".join(bytes([len(part)]) + part for part in credentials.encode().split(b":", 1))
            client.sendall(b"\x01\x00" if client.recv(600) == expected else b"\x01\x01")
        client.recv(300)
        client.sendall(b"\x05\x00\x00\x01" + bytes(6))
        _relay(client, port)

    return listening(handle)


def tls_front(port, context):
    """Ends TLS in front of a plain server."""

    def handle(client):
        with context.wrap_socket(client, server_side=True) as secured:
            _relay(secured, port)

    return listening(handle)


def make_certificate(folder, name):
    """A self-signed certificate for `name` and 127.0.0.1, alone in a folder that OpenSSL can use as a trust store."""
    openssl, store, key = require("openssl"), folder / "store", folder / "key.pem"
    store.mkdir()
    subject = ["-subj", f"/CN={name}", "-addext", f"subjectAltName=DNS:{name},IP:127.0.0.1"]
    new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key]
    subprocess.run(
        [openssl, "req", "-x509", *subject, *new_key, "-out", store / "a.pem"], check=True, capture_output=True
    )
    subprocess.run([openssl, "rehash", store], check=True)
    return store / "a.pem", key


def _relay(client, port, first=b""):
    with socket.create_connection(("127.0.0.1", port)) as server:
        server.sendall(first)
        while True:
            for source in select.select([client, server], [], [])[0]:
                if not (data := source.recv(65536)):
                    return
                (server if source is client else client).sendall(data)
