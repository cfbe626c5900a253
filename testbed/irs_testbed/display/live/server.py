"""The page's server. The cycle only leaves its result here; all other work is done on the browser's behalf."""

import json
import threading
import time
from collections import deque
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from irs_drivers.errors import InputError
from irs_testbed.control.cycle.results import Cycle
from irs_testbed.display.live.state import LiveState
from irs_testbed.display.summary import curves_of, line_of
from irs_testbed.files.bench import Config

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_HISTORY, _FRESH_S = 400, 0.1


class LiveView(ThreadingHTTPServer):
    def __init__(self, config: Config, port: int = 0) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(
                f"Cannot serve the live view on port {port}: {error.strerror}. Choose another --port."
            ) from None
        self.address = f"http://127.0.0.1:{self.server_port}/"
        self.files = {
            f"/{path.relative_to(_STATIC).as_posix()}": path for path in _STATIC.rglob("*") if path.suffix in _TYPES
        }
        self._scene, self._history = LiveState(config), deque[tuple[int, dict[str, float]]](maxlen=_HISTORY)
        self._latest: tuple[Cycle, dict[str, str], float] | None = None
        self._lock, self._sent, self._sent_at = threading.Lock(), b"{}", 0.0
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def __exit__(self, *exception: Any) -> None:
        self.shutdown()
        self.server_close()

    def publish(self, cycle: Cycle, health: dict[str, str]) -> None:
        self._history.append((cycle.number, curves_of(line_of(cycle))))
        self._latest = cycle, health, time.monotonic()

    def state(self) -> bytes:
        """Built at most ten times a second, however many browsers ask."""
        with self._lock:
            if self._latest and time.monotonic() > self._sent_at + _FRESH_S:
                cycle, health, published = self._latest
                more = {"history": list(self._history), "health": health, "age_s": time.monotonic() - published}
                self._sent, self._sent_at = (json.dumps(self._scene.state(cycle) | more).encode(), time.monotonic())
            return self._sent


class _Handler(BaseHTTPRequestHandler):
    server: LiveView
    timeout = 10

    def handle(self) -> None:
        try:
            super().handle()
        except ConnectionError:  # a closed tab
            self.close_connection = True

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        # Any port, so that an SSH tunnel works; but no name that a foreign page could have pointed here.
        if self.headers.get("Host", "").lower().partition(":")[0] not in ("127.0.0.1", "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN, "This page is served only as 127.0.0.1 or localhost")
        elif path == "/state":
            self._send(self.server.state(), "application/json")
        elif file := self.server.files.get("/index.html" if path == "/" else path):
            self._send(file.read_bytes(), _TYPES[file.suffix])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not worth a line each."""
