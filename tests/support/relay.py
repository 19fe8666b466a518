"""A TCP relay on loopback that cuts connections, and can be pointed at another server."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        self.allowance = None
        with suppress(OSError), socket.create_connection(("127.0.0.1", urlsplit(self.server.to).port)) as far:
            threading.Thread(target=self._upstream, args=(far,), daemon=True).start()
            while data := far.recv(65536):
                if self.allowance is not None:
                    if len(data) > self.allowance:
                        self.server.cuts += 1
                        self.request.sendall(data[: self.allowance])
                        return
                    self.allowance -= len(data)
                self.request.sendall(data)

    def _upstream(self, far):
        with suppress(OSError):
            while data := self.request.recv(65536):
                if data.startswith((b"GET ", b"POST ")):
                    line = data.partition(b" HTTP/")[0].decode()
                    self.server.requests.append(line)
                    self.allowance = self.server.allow(line)
                far.sendall(data)
            far.shutdown(socket.SHUT_RDWR)


@contextmanager
def relay(to, allow=lambda request: None):
    """`allow("GET /path")` gives how many bytes of the response pass before the cut, or `None` for all."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Connection) as server:
        server.daemon_threads, server.block_on_close = True, False
        server.to, server.allow, server.requests, server.cuts = to, allow, [], 0
        server.url = f"http://127.0.0.1:{server.server_address[1]}/pipelines/main"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
