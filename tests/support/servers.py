"""Real servers on loopback: in a thread, or as the installed command."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import uvicorn

COMMAND = str(Path(sys.executable).with_name("footlights"))


def eventually(check, seconds=20):
    """Wait for a function to return something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(app):
    """Serve an ASGI app in a thread, and give its origin."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=2))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        eventually(lambda: server.started or not thread.is_alive())
        assert server.started
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


class Process:
    """`footlights ARGS --port N`, ready to take requests inside a `with` block."""

    def __init__(self, *args, cwd, env=None, command=COMMAND, port=None):
        port = port or free_port()
        self.origin = f"http://127.0.0.1:{port}"
        self._log = Path(cwd) / f"server-{port}.log"
        with self._log.open("w") as log:
            self.popen = subprocess.Popen(
                [command, *map(str, args), "--port", str(port)],
                cwd=cwd,
                env=os.environ | (env or {}),
                stdout=log,
                stderr=subprocess.STDOUT,
            )

    @property
    def output(self):
        return self._log.read_text()

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def _ready(self):
        assert self.popen.poll() is None, self.output
        try:
            return httpx.get(f"{self.origin}/readyz", trust_env=False).is_success
        except httpx.TransportError:
            time.sleep(0.1)
            return False

    def __enter__(self):
        try:
            eventually(self._ready, 90)
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
