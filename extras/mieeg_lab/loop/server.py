"""The page's server. It listens on loopback, and answers only its own page."""

import contextlib
import json
import queue
import secrets
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

_PAGE = Path(__file__).with_name("page")
_FILES = {
    "": ("index.html", "text/html"),
    "page.js": ("page.js", "text/javascript"),
    "page.css": ("page.css", "text/css"),
}
_POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'"
_LONGEST = 4096  # bytes in a message from the page


class Server(ThreadingHTTPServer):
    """Shows the newest state to the page, and collects what the page reports.

    Attributes
    ----------
    url : str
        It holds a secret, which no other site or user of this machine knows.
    messages : queue.SimpleQueue of dict
    """

    def __init__(self, port: int, clock: Callable[[], float]) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise OSError(
                f"Cannot listen on port {port} ({error}). Give another --port."
            ) from error
        self.clock = clock
        self.root = f"/{secrets.token_urlsafe(12)}/"
        self.url = f"http://127.0.0.1:{self.server_port}{self.root}"
        self.messages: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self.changed = threading.Condition()
        self.state: str | None = ""  # None once it is closed
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def show(self, state: dict[str, Any] | None) -> None:
        """Replace the state. A slow page misses the older ones, so nothing piles up."""
        with self.changed:
            self.state = None if state is None else json.dumps(state, allow_nan=False)
            self.changed.notify_all()

    def close(self) -> None:
        """End the page's stream of states, and stop listening."""
        self.show(None)
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # the tab was closed
            super().handle()

    def do_GET(self) -> None:
        name = self._asked_for()
        if name in _FILES:
            file, kind = _FILES[name]
            self._answer(kind, (_PAGE / file).read_bytes())
        elif name == "clock":
            self._answer("application/json", json.dumps(self.server.clock()).encode())
        elif name == "states":
            self._send_states()
        else:
            self.send_error(HTTPStatus.FORBIDDEN if name is None else HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        if self._asked_for() != "report":
            return self.send_error(HTTPStatus.FORBIDDEN)
        try:
            length = int(self.headers.get("Content-Length", 0))
            message = json.loads(self.rfile.read(length if 0 < length <= _LONGEST else 0))
        except (ValueError, RecursionError):
            message = None
        if not isinstance(message, dict):
            return self.send_error(HTTPStatus.BAD_REQUEST)
        self.server.messages.put(message)
        self._answer("application/json", b"{}")

    def log_message(self, *_: Any) -> None:
        """The terminal is for what concerns the EEG."""

    def _asked_for(self) -> str | None:
        """The name below the secret root, or None for a request that is not the page's own."""
        root, host = self.server.root, self.headers.get("Host", "")
        # Another site can point its name at this machine, but cannot forge these headers.
        is_local = host.rpartition(":")[0] in ("127.0.0.1", "localhost")
        is_own = self.headers.get("Origin", f"http://{host}") == f"http://{host}"
        knows_root = secrets.compare_digest(self.path[: len(root)].encode(), root.encode())
        return self.path[len(root) :] if is_local and is_own and knows_root else None

    def _answer(self, kind: str, content: bytes = b"") -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(content)

    def _send_states(self) -> None:
        self._answer("text/event-stream")
        server = self.server
        sent: str | None = ""
        while True:
            with server.changed:
                while server.state == sent:
                    server.changed.wait()
                sent = server.state
            if sent is None:
                return
            self.wfile.write(f"data: {sent}\n\n".encode())
