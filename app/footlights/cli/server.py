"""Run a gateway under uvicorn, and let its tasks end before the process does."""

import errno
import gc
import ipaddress
import logging
import os
import signal
import socket
from collections.abc import Callable
from types import FrameType

import uvicorn

from footlights.adk.warming import warm_up
from footlights.errors import ConfigError
from footlights.server.gateway import Gateway
from footlights.settings import Settings

logger = logging.getLogger(__name__)

_LAST_BYTES_SECONDS = 3  # After draining, how long clients have to read the ends of their streams.


def listen(settings: Settings) -> socket.socket:
    host, port = settings.host, settings.port
    try:
        addresses = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
        family, *_, address = min(addresses, key=lambda each: each[0] != socket.AF_INET)
        _refuse_exposure(str(address[0]), settings)
        listener = socket.create_server(address, family=family, backlog=2048)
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


def _refuse_exposure(address: str, settings: Settings) -> None:
    if ipaddress.ip_address(address).is_loopback or settings.insecure:
        return
    if settings.dev:
        raise ConfigError(
            f"With --dev, anyone who reaches {address} sees what is hidden. To allow it, add --insecure."
        )
    if not settings.has_authentication:
        raise ConfigError(
            f"Anyone who reaches {address} could use your models and read every conversation. "
            "Set FOOTLIGHTS_API_KEYS or another kind of authentication, or add --insecure."
        )


def origin_of(listener: socket.socket) -> str:
    """An origin that reaches the listener from this machine."""
    host, port, *_ = listener.getsockname()
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def run(gateway: Gateway, settings: Settings, listener: socket.socket, on_ready: Callable[[], None]) -> None:
    _Server(gateway, settings, on_ready).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, gateway: Gateway, settings: Settings, on_ready: Callable[[], None]) -> None:
        super().__init__(
            uvicorn.Config(
                gateway,
                lifespan="off",
                log_config=None,
                timeout_graceful_shutdown=_LAST_BYTES_SECONDS,
                # It would replace the peer's address, by which a trusted proxy is known.
                proxy_headers=not settings.proxy_header,
            )
        )
        self._gateway = gateway
        self._on_ready = on_ready

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        # Entered here, because uvicorn would turn a `ConfigError` at start-up into a traceback.
        async with self._gateway.lifespan():
            await warm_up()
            # What is loaded by now stays. Walking ADK's modules would stall every full collection.
            gc.collect()
            gc.freeze()
            gc.set_threshold(10_000)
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
