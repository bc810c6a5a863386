"""The service's read-only HTTP server."""

import contextlib
import ipaddress
import socket
import socketserver
import threading
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import urlsplit

from momdist.errors import UsageError
from momdist.service.publishing import Publisher

_TEXT = "text/plain; charset=utf-8"


class StatusServer(socketserver.ThreadingTCPServer):
    """Listens from the start, so that a taken port is reported before the store is touched."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64
    publisher: Publisher

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host.strip("[]"), port), _Handler)
        except OSError as error:
            raise UsageError(
                f"cannot listen on {host}:{port}: {error.strerror}. Choose another --host or --port"
            ) from None

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    @property
    def is_private(self) -> bool:
        return _is_loopback(self.socket.getsockname()[0])

    @contextlib.contextmanager
    def serving(self, publisher: Publisher) -> Iterator[None]:
        self.publisher = publisher
        threading.Thread(target=self.serve_forever, args=(0.2,), daemon=True).start()
        try:
            yield
        finally:
            self.shutdown()


class _Handler(BaseHTTPRequestHandler):
    server: StatusServer
    timeout = 20

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # a browser that has gone away
            super().handle()

    def do_GET(self) -> None:
        status, kind, text = self._answer()
        body = text.encode(errors="backslashreplace")
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Allow", "GET, HEAD")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Probes and scrapes would fill the journal."""

    def _answer(self) -> tuple[HTTPStatus, str, str]:
        publisher = self.server.publisher
        if self.command not in ("GET", "HEAD"):
            return HTTPStatus.METHOD_NOT_ALLOWED, _TEXT, "this service is read-only\n"
        # Any web page could otherwise read unpublished results, by pointing its own name here.
        if self.server.is_private and not _names_loopback(self.headers.get("Host", "localhost")):
            return HTTPStatus.FORBIDDEN, _TEXT, "ask for localhost, or start with --host\n"
        healthy, health = publisher.health()
        status = HTTPStatus.OK if healthy else HTTPStatus.SERVICE_UNAVAILABLE
        match self.path.partition("?")[0]:
            case "/":
                return status, "text/html; charset=utf-8", publisher.page()
            case "/status.json":
                return status, "application/json", publisher.json()
            case "/healthz":
                return status, _TEXT, f"{health}\n"
            case "/metrics":
                return (
                    HTTPStatus.OK,
                    "text/plain; version=0.0.4; charset=utf-8",
                    publisher.metrics(),
                )
        return HTTPStatus.NOT_FOUND, _TEXT, "there are /, /status.json, /healthz and /metrics\n"


def _names_loopback(host_header: str) -> bool:
    try:
        host = urlsplit(f"//{host_header}").hostname or ""
        return host == "localhost" or _is_loopback(host)
    except ValueError:
        return False


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback
