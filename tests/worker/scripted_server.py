"""A server with the routes that a worker uses. A test can replace any route's answer."""

import json
import re
import threading
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count

# Bare kings and a pawn each: games are over in a few moves.
OPENING = "4k3/4p3/8/8/8/8/4P3/4K3 w - - 94 60"


@dataclass
class Request:
    route: str  # the last word of its path
    path: str
    body: dict | None
    at: float


class ScriptedServer:
    """`answers[route]` replaces a route: it gets the Request, and returns (status, body[, headers]) or None."""

    def __init__(self, pairs=4, **lease):
        self.open = list(range(pairs))
        self.lease = {"run_id": 1, "engine": {"name": "fake"}, "limit": {"depth": 1}, "names": ["Alpha"]}
        self.lease |= {"seconds": 60, **lease}
        self.values = {"opening": OPENING, "plus": [60], "minus": [40]}
        self.answers = {}
        self.requests = []
        self.results = {}
        self.most_out = 0
        self._leased = 0
        self._held = {}  # by lease id: the pairs that have no result yet
        self._ids = count(1)
        self._lock = threading.Lock()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.scripted_server = self
        self._http.handle_error = lambda *_: None  # a worker that hangs up
        self.url = f"http://127.0.0.1:{self._http.server_port}"
        threading.Thread(target=self._http.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self._http.shutdown()
        self._http.server_close()

    def seen(self, route):
        return [request for request in self.requests if request.route == route]

    def problems(self):
        return [request.body for request in self.seen("problem")]

    def answer(self, request):
        self.requests.append(request)
        if request.route in self.answers and (answer := self.answers[request.route](request)):
            return answer
        with self._lock:
            if request.path == "/api/v1/leases":
                return self._grant(request.body["pairs"])
            held = self._held.get(int(request.path.split("/")[4]), set())
            match request.route:
                case "parameters":
                    return 200, [{"name": name, "type": "int", "min": 40, "max": 60} for name in self.lease["names"]]
                case "files":
                    return 404, {"detail": "There is no such file."}
                case "results":
                    self.results |= {result["id"]: result for result in request.body["results"]}
                    held.difference_update(self.results)
                case "release" | "problem":
                    held.clear()
            return 200, {"held": len(held)}

    def _grant(self, wanted):
        taken, self.open = self.open[:wanted], self.open[wanted:]
        if not taken:
            return 204, b""
        self._leased += len(taken)
        self.most_out = max(self.most_out, self._leased - len(self.results))
        expiry = datetime.now(UTC) + timedelta(seconds=self.lease["seconds"])
        pairs = [{"id": k, "k": k, **self.values} for k in taken]
        lease_id = next(self._ids)
        self._held[lease_id] = set(taken)
        return 201, {"id": lease_id, "expires_at": expiry.isoformat(), "pairs": pairs} | self.lease


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        route = re.sub(r"/[0-9a-f]{64}$|/[0-9]+$", "", self.path).rpartition("/")[2]
        request = Request(route, self.path, json.loads(sent) if sent else None, time.monotonic())
        status, body, *headers = self.server.scripted_server.answer(request)
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        kind = "text/html" if content.startswith(b"<") else "application/json"
        self.send_response(status)
        for name, value in {"Content-Type": kind, "Content-Length": len(content), **dict(*headers)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST

    def log_message(self, *_):
        pass
