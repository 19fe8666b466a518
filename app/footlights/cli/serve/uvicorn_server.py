"""Run a gateway under uvicorn, and let its tasks end before the process does."""

import asyncio
import logging
import multiprocessing
import os
import signal
import socket
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import FrameType

import uvicorn

from footlights.adk.running.warm_up import warm_up
from footlights.blocking import collector
from footlights.server.gateway import Gateway
from footlights.settings import Settings

logger = logging.getLogger(__name__)

_LAST_BYTES_SECONDS = 3  # After draining, how long clients have to read the ends of their streams.


def run(gateway: Gateway, settings: Settings, listener: socket.socket, on_ready: Callable[[], None]) -> None:
    _Server(gateway, settings, on_ready).run([listener])


class _Server(uvicorn.Server):
    """A uvicorn server that opens the gateway itself, and drains it before it stops listening."""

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
        # ADK runs code executors there, and a few slow calls would fill asyncio's own.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(4096, "asyncio"))
        # Entered here, because uvicorn would turn a `ConfigError` at start-up into a traceback.
        async with self._gateway.lifespan():
            await warm_up()
            collector.tune()
            # Beside a busy thread the loop waits this long after every system call, and a token takes many.
            sys.setswitchinterval(0.001)
            collecting = asyncio.create_task(collector.collect_when_idle(self._is_idle))
            try:
                await super().serve(sockets)
            finally:
                collecting.cancel()

    def _is_idle(self) -> bool:
        """No request is being answered, and so no stream is open."""
        return not self.server_state.tasks

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Still listening, so that a client can resume or cancel and a load balancer sees /readyz fail.
        logger.info("Stopping once running tasks have ended. Press Ctrl-C to stop at once.")
        await self._gateway.drain()
        await super().shutdown(sockets)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if sig == signal.SIGINT and multiprocessing.parent_process():
            return  # The supervisor gets it too, and decides.
        if self.should_exit and sig == signal.SIGINT:
            # Not an exception, which would wait for tools in threads. The next start takes the tasks up.
            os._exit(128 + sig)
        self.should_exit = True
