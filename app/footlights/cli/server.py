"""Run a gateway under uvicorn, and let its tasks end before the process does."""

import errno
import logging
import os
import signal
import socket
from collections.abc import Callable
from types import FrameType

import uvicorn

from footlights.errors import ConfigError
from footlights.server.gateway import Gateway

logger = logging.getLogger(__name__)

_LAST_BYTES_SECONDS = 3  # After draining, how long clients have to read the ends of their streams.


def listen(host: str, port: int) -> socket.socket:
    try:
        addresses = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        family, *_, address = min(addresses, key=lambda each: each[0] != socket.AF_INET)
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise ConfigError(f"Port {port} is in use on {host}. Choose another with --port.") from error
        why = getattr(error, "strerror", error)
        raise ConfigError(
            f"Cannot listen on {host!r}, port {port}: {why}. Check --host and --port."
        ) from error
    # Connections inherit this. asyncio sets it only on sockets of its own making, and tokens would lag.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def origin_of(listener: socket.socket) -> str:
    """An origin that reaches the listener from this machine."""
    host, port, *_ = listener.getsockname()
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def run(gateway: Gateway, listener: socket.socket, on_ready: Callable[[], None]) -> None:
    _Server(gateway, on_ready).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, gateway: Gateway, on_ready: Callable[[], None]) -> None:
        super().__init__(
            uvicorn.Config(
                gateway, lifespan="off", log_config=None, timeout_graceful_shutdown=_LAST_BYTES_SECONDS
            )
        )
        self._gateway = gateway
        self._on_ready = on_ready

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        # Entered here, because uvicorn would turn a `ConfigError` at start-up into a traceback.
        async with self._gateway.lifespan():
            await super().serve(sockets)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Still listening, so that a client can resume or cancel and a load balancer sees /readyz fail.
        logger.info("Stopping once running tasks have ended. Press Ctrl-C to stop at once.")
        await self._gateway.drain()
        await super().shutdown(sockets)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if self.should_exit and sig == signal.SIGINT:
            # Not an exception, which would wait for tools in threads. The next start ends the open tasks.
            os._exit(128 + sig)
        self.should_exit = True
