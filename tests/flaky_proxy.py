"""A load balancer on loopback that drops, delays and repeats requests, and records the acknowledged results."""

import json
import random
import threading
import time
from collections import Counter
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

MISHAPS = {"none": 80, "request lost": 5, "reply lost": 5, "delayed": 5, "repeated": 5}


class FlakyProxy(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, upstreams, seed):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.upstreams = upstreams
        self.random = random.Random(seed)
        self.client = httpx.Client(timeout=60, verify=False, trust_env=False)
        self.mishaps = Counter()
        self.ks = {}  # pair id -> k
        self.acknowledged = []  # (lease id, its results, how many of them counted)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self.client.close()

    def forward(self, method, path, headers, body):
        reply = self.client.request(method, self.random.choice(self.upstreams) + path, headers=headers, content=body)
        assert reply.status_code != 500, reply.text
        if reply.status_code == 201 and path.endswith("/leases"):
            self.ks.update((pair["id"], pair["k"]) for pair in reply.json()["pairs"])
        if reply.status_code == 200 and path.endswith("/results"):
            self.acknowledged.append((int(path.split("/")[-2]), json.loads(body)["results"], reply.json()["counted"]))
        if reply.status_code == 200 and path.endswith("/sync"):
            answer = reply.json()
            self.ks.update((pair["id"], pair["k"]) for pair in (answer.get("lease") or {}).get("pairs", []))
            for report, receipt in zip(json.loads(body).get("reports", []), answer["receipts"], strict=True):
                if receipt:
                    self.acknowledged.append((report["lease"], report.get("results", []), receipt["counted"]))
        return reply

    def handle_error(self, *_):
        self.mishaps["unexpected"] += 1
        super().handle_error(*_)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        proxy = self.server
        [mishap] = proxy.random.choices(list(MISHAPS), list(MISHAPS.values()))
        proxy.mishaps[mishap] += 1
        # A dead server closes the worker's connection, and a killed worker ours.
        with suppress(httpx.TransportError, ConnectionError):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if mishap == "request lost":
                return
            for _ in range(2 if mishap == "repeated" else 1):
                reply = proxy.forward(self.command, self.path, {"Authorization": self.headers["Authorization"]}, body)
            if mishap == "reply lost":
                return
            if mishap == "delayed":
                time.sleep(proxy.random.uniform(0, 1.5))
            self.send_response(reply.status_code)
            for name, value in reply.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.content)

    do_GET = do_POST

    def log_message(self, *_):
        pass
