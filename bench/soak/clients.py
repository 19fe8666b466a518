"""Clients that drop their connections, resume, and send their messages again."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass, field

import httpx

from tests.support.wire import read_frames, task_body
from tests.tasks.cluster.support import outcomes, task_path

DROP_CHANCE = 0.05  # After each frame.
HASTE_CHANCE = 0.1  # Of leaving a POST at once, whether or not it has arrived.


@dataclass
class Order:
    """One message, and all that its client was given."""

    name: str
    pipeline: str
    context: str
    frames: list = field(default_factory=list)
    arrivals: list = field(default_factory=list)
    """When each frame came."""
    replay: list = field(default_factory=list)


class Clients:
    """Each request goes to any replica, as from a balancer with no sticky routing and no health check."""

    def __init__(self, http, replicas, random, counts):
        self._http, self._replicas, self._random, self._counts = http, replicas, random, counts

    async def follow(self, order, replica=None):
        """Send a message, if given to that replica, and read until its task has an outcome."""
        while not outcomes(order.frames):
            try:
                await self._read(order, replica)
            except httpx.ConnectError:
                await asyncio.sleep(0.1)
            except httpx.TransportError:
                self._counts["streams broken"] += 1
            replica = None

    async def replay(self, order):
        while not order.replay:
            with suppress(httpx.TransportError):
                response = await self._http.get(self._url(order, f"{task_path(order.frames)}/stream"))
                if await self.is_stream(response):
                    order.replay = list(read_frames(response.text.split("\n")))

    def _url(self, order, path, replica=None):
        return f"{(replica or self._random.choice(self._replicas)).origin}/pipelines/{order.pipeline}/{path}"

    async def _read(self, order, replica):
        headers = {"Last-Event-ID": order.frames[-1].id} if order.frames else {}
        if order.frames and self._random.random() < 0.7:
            url = self._url(order, f"{task_path(order.frames)}/stream")
            await self._take(order, self._http.stream("GET", url, headers=headers))
            return
        self._counts["POSTs"] += 1
        url, body = self._url(order, "tasks", replica), task_body(order.name, order.context)
        request = self._http.stream("POST", url, json=body, headers=headers | {"Idempotency-Key": order.name})
        is_hasty = not replica and self._random.random() < HASTE_CHANCE
        with suppress(TimeoutError):
            async with asyncio.timeout(self._random.uniform(0.005, 0.05) if is_hasty else None):
                await self._take(order, request)

    async def _take(self, order, request):
        async with request as response:
            if not await self.is_stream(response):
                return
            lines = []
            async for line in response.aiter_lines():
                lines.append(line)
                if line:
                    continue
                for frame in read_frames(lines):
                    order.frames.append(frame)
                    order.arrivals.append(time.time())
                lines.clear()
                if self._random.random() < DROP_CHANCE and not outcomes(order.frames):
                    self._counts["streams dropped"] += 1
                    return

    async def is_stream(self, response):
        if response.status_code == 200:
            return True
        self._counts["replies of 503" if response.status_code == 503 else "unexpected replies"] += 1
        if response.status_code != 503:
            print(f"{response.url}: {response.status_code} {await response.aread()!r}")
        await asyncio.sleep(0.2)
        return False
