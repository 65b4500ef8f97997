"""A scratch cache, and a server on the loopback address in place of the keepers' host."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from dyadic_econ.datasets import _sources

LOOPBACK = "127.0.0.1"


class Keeper(BaseHTTPRequestHandler):
    """Sends the server's body, or 404 without one. The headers are the test's to choose."""

    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        if server.body is None:
            self.send_error(404)
            return
        self.send_response(200)
        for name, value in server.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(server.body)
        server.may_hang_up.wait(10)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """No test here can fall through to a real address: there is none, nor a name lookup."""
    look_up = socket.getaddrinfo

    def only_loopback(host, *args, **options):
        if host != LOOPBACK:
            pytest.fail(f"A test tried to reach {host}")
        return look_up(host, *args, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setattr(socket, "getfqdn", lambda host: host)  # the server's own lookup
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer((LOOPBACK, 0), Keeper) as server:
        server.body, server.headers, server.asked = None, {}, []
        server.may_hang_up = threading.Event()
        server.may_hang_up.set()
        monkeypatch.setattr(_sources, "HOST", f"http://{LOOPBACK}:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=(0.002,), daemon=True).start()
        yield server
        server.may_hang_up.set()
        server.shutdown()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """A folder that does not exist yet."""
    folder = tmp_path / "user" / "cache"
    monkeypatch.setenv("DYADIC_ECON_CACHE", str(folder))
    return folder
