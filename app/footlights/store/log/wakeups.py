"""Tells other replicas at once that a context has news. They would find out by polling, so Redis may fail."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from urllib.parse import parse_qsl

from footlights.errors import ConfigError
from footlights.store.urls import redis as redis_urls

logger = logging.getLogger(__name__)

_CHANNEL = "footlights:wakeups"


class Wakeups:
    """Publishes and receives, through Redis, the keys of contexts that have changed."""

    def __init__(self, url: str, worker: str, on_news: Callable[[str], None]) -> None:
        try:
            from redis import RedisError
            from redis.asyncio import Redis
        except ImportError:
            raise ConfigError("Redis needs more packages. Install footlights[cluster].") from None
        try:
            url = redis_urls.read(url)
        except ValueError as error:
            raise ConfigError(f"FOOTLIGHTS_REDIS_URL: {error}.") from None
        try:
            self._redis = Redis.from_url(
                url,
                decode_responses=True,
                socket_connect_timeout=2,
                socket_timeout=5,
                health_check_interval=10,  # A subscriber sends nothing else, so would never see a dead peer.
            )
            self._redis.connection_pool.make_connection()  # type: ignore[no-untyped-call]  # Checks options.
        except (ValueError, TypeError, RedisError):
            names = ", ".join(name for name, _ in parse_qsl(url.partition("?")[2])) or "its address"
            raise ConfigError(
                f"FOOTLIGHTS_REDIS_URL: redis-py cannot use it. Check {names}. TLS options need rediss://."
            ) from None
        self._worker = worker
        self._on_news = on_news
        self._due: set[str] = set()
        self._has_due = asyncio.Event()
        self._healthy = True
        self._tasks = [asyncio.create_task(self._keep(job)) for job in (self._listen, self._publish)]

    def announce(self, keys: Iterable[str]) -> None:
        if self._healthy:
            self._due.update(keys)
            if self._due:
                self._has_due.set()

    async def close(self) -> None:
        while running := [task for task in self._tasks if not task.done()]:
            for task in running:
                task.cancel()
            await asyncio.wait(running, timeout=0.1)
        await self._redis.aclose()

    async def _keep(self, job: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                await job()
            except Exception as error:  # noqa: BLE001 - whatever it is, polling carries on meanwhile.
                if self._healthy:
                    logger.warning("Redis is unreachable, so streams from other replicas lag: %s", error)
                self._healthy = False
                await asyncio.sleep(1)

    async def _publish(self) -> None:
        await self._has_due.wait()
        self._has_due.clear()
        keys, self._due = self._due, set()
        await self._redis.publish(_CHANNEL, " ".join([self._worker, *keys]))

    async def _listen(self) -> None:
        async with self._redis.pubsub(ignore_subscribe_messages=True) as subscription:
            await subscription.subscribe(_CHANNEL)
            while True:
                message = await subscription.get_message(timeout=1)
                if not self._healthy:
                    logger.info("Redis is back.")
                self._healthy = True
                sender, *keys = message["data"].split(" ") if message else [self._worker]
                for key in keys if sender != self._worker else ():
                    self._on_news(key)
