"""The live page's server: on loopback, a thread for each request, and nothing for whoever lacks the token."""

import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from socketserver import ThreadingTCPServer
from threading import Thread
from urllib.parse import parse_qs

from feederlab.display import asset
from feederlab.live import view
from feederlab.live.desk import Desk

MAX_BODY_BYTES = 4096
_FILES = {  # each with its kind, and the shared file that goes before it
    "/": ("page.html", "text/html", None),
    "/page.css": ("page.css", "text/css", "style.css"),
    "/page.js": ("page.js", "text/javascript", "diagram.js"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _Server(ThreadingTCPServer):
    daemon_threads = True  # a stalled browser must not keep the command from ending
    request_queue_size = 64

    def __init__(self, desk: Desk, folder: Path) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.desk, self.folder, self.token = desk, folder, secrets.token_urlsafe(24)
        self.hosts = [f"{name}:{self.server_address[1]}" for name in ("127.0.0.1", "localhost")]


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with suppress(OSError):  # the browser has gone
            super().handle()

    def log_message(self, format: str, *args: object) -> None:
        """A log would hold the token."""

    def do_GET(self) -> None:
        if (path := self._admitted()) is None:
            return
        server = self.server
        if path in _FILES:
            name, kind, shared = _FILES[path]
            text = (asset(shared) if shared else "") + files(__package__).joinpath(name).read_text(
                encoding="utf-8"
            )
            self._reply(HTTPStatus.OK, text.replace("{token}", server.token), kind)
        elif path in ("/layout", "/state"):
            data = (view.layout if path == "/layout" else view.state)(server.desk, server.folder)
            self._reply(HTTPStatus.OK, json.dumps(data), "application/json")
        else:
            self._reply(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        if (path := self._admitted()) is None:
            return
        try:
            length = int(self.headers.get("Content-Length", 0))
            order = json.loads(self.rfile.read(length)) if 0 < length <= MAX_BODY_BYTES else None
            if path != "/act" or not isinstance(order, dict):
                raise ValueError('post a JSON object such as {"action": "cut"} to /act')
            self.server.desk.act(order.get("action"), order.get("household"))
        except (ValueError, RecursionError) as error:
            self._reply(HTTPStatus.BAD_REQUEST, f"Nothing was done: {error}.")
        else:
            self._reply(HTTPStatus.OK, "Done.")

    def _admitted(self) -> str | None:
        """The path; or None, and the request is refused. Checking the host defeats a rebound DNS name."""
        path, _, query = self.path.partition("?")
        host, token = self.headers.get("Host"), parse_qs(query).get("token", [""])[0]
        ours = host in self.server.hosts and self.headers.get("Origin") in (None, f"http://{host}")
        if ours and secrets.compare_digest(token.encode(errors="replace"), self.server.token.encode()):
            return path
        self._reply(HTTPStatus.FORBIDDEN, "Open the whole address that feederlab bench --live printed.")
        return None

    def _reply(self, status: HTTPStatus, text: str, kind: str = "text/plain") -> None:
        body = text.encode()
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def serve(desk: Desk, folder: Path) -> Iterator[str]:
    """Gives the page's URL, which holds the token."""
    with _Server(desk, folder) as server:
        Thread(target=server.serve_forever, args=(0.1,), name="feederlab-live", daemon=True).start()
        try:
            yield f"http://{server.hosts[0]}/?token={server.token}"
        finally:
            server.shutdown()
