"""A TCP proxy on loopback between a server and its database, which a test can cut."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from select import select
from urllib.parse import urlsplit


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        cable, near = self.server, self.request
        cuts, deaf = cable.cuts, False
        with suppress(OSError), socket.create_connection(cable.target) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not cable.is_cut and cable.cuts == cuts:
                for source in select([near, far], [], [], 0.05)[0]:
                    if not (data := source.recv(65536)):
                        return
                    if source is near and cable.trigger and cable.trigger in data:
                        deaf = cable.delivers
                        if not deaf:
                            cable.cut()
                    elif source is far and deaf:
                        cable.cut()
                    if not cable.is_cut and cable.cuts == cuts:
                        (far if source is near else near).sendall(data)
            if cable.swallows:
                cable.ended.wait()  # Neither end hears any more of the other, not even that it has closed.


class Cable(socketserver.ThreadingTCPServer):
    daemon_threads, block_on_close, request_queue_size = True, False, 64

    def __init__(self, url, swallows):
        super().__init__(("127.0.0.1", 0), _Connection)
        parts = urlsplit(url)
        self.target = (parts.hostname, parts.port)
        self.url = url.replace(f":{parts.port}", f":{self.server_address[1]}", 1)
        self.swallows, self.ended = swallows, threading.Event()
        self.cuts, self.is_cut, self.trigger, self.delivers, self.lasts = 0, False, None, False, True

    def cut(self):
        """The connections that are open now never work again, nor do those made before `mend`."""
        self.trigger, self.is_cut = None, self.lasts
        self.cuts += 1

    def mend(self):
        self.is_cut = False

    def blink_at(self, message, *, delivers):
        """Cut for an instant when the client next sends this, or with `delivers` when it is answered."""
        self.lasts, self.delivers, self.trigger = False, delivers, message


@contextmanager
def cable(url, *, swallows=False):
    """A cut closes its connections, unless it `swallows` what they send."""
    with Cable(url, swallows) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
            server.cut()
            server.ended.set()
